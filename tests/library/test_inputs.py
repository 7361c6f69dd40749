import io
import os
import sys
from pathlib import Path
from urllib.parse import unquote, urljoin, urlsplit

import pytest

from instrec.errors import InstrecError
from instrec.inference.result import Result
from instrec.library.formats import write_results
from instrec.library.inputs import Inputs

SONGS = [os.path.normpath(name) for name in ("music/é #1.mp3", "music/b.flac")]


@pytest.fixture(autouse=True)
def _library(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for folder in ("music", "lists"):
        Path(folder).mkdir()
    for name in SONGS:
        Path(name).touch()


@pytest.fixture
def piped(monkeypatch):
    def files(data):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data)))
        return Inputs.of(["-"]).files

    return files


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(("slash", "end"), [("/", "\n"), ("\\", "\r\n")])
def test_a_playlist_is_read_from_its_own_folder(encoding, slash, end):
    text = "#EXTM3U\n#EXTINF:1,A\n../music/é #1.mp3\n\n../music/b.flac \n../music/b.flac"
    Path("lists/a.M3U").write_bytes(text.replace("/", slash).replace("\n", end).encode(encoding))
    assert Inputs.of(["lists/a.M3U"]).files == SONGS


def test_a_playlist_may_hold_uris_folders_playlists_and_what_is_missing():
    song, stream = Path(SONGS[0]).absolute(), "http://127.0.0.1:9/radio.m3u8"
    lines = [song.as_uri(), "music/e\u0301 #1.mp3", "a.m3u8", "music", "gone.mp3", stream]
    Path("a.m3u8").write_text("\n".join(lines), encoding="utf-8")
    assert Inputs.of(["a.m3u8"]).files == [str(song), *SONGS, "gone.mp3", stream]


def test_standard_input_takes_lines_or_nuls(piped):
    for end in ("\n", "\r\n", "\0"):
        assert piped(os.fsencode(end.join([*SONGS, "#2.wav", ""]))) == [*SONGS, "#2.wav"]
    assert piped(b"#EXTM3U\n#EXTINF:1,B\nmusic/b.flac\n") == SONGS[1:]


def test_audio_is_no_list_of_paths(piped, write_tone):
    data = write_tone(Path("a.wav")).rename("a.m3u").read_bytes()
    with pytest.raises(InstrecError, match="not the audio"):
        piped(data)
    with pytest.raises(InstrecError, match="not an M3U playlist"):
        Inputs.of(["a.m3u"])


def test_a_bad_entry_is_listed_for_its_error_record_and_the_others_stay(write_tone):
    write_tone(Path("a.wav")).rename("binary.m3u")
    lines = ["gone.m3u", "file:///a%00b/c.mp3", "binary.m3u", "music/%C3%A9%20%231.mp3"]
    Path("a.m3u").write_text("\n".join(lines))
    expected = ["gone.m3u", os.path.normpath("/a%00b/c.mp3"), "binary.m3u", SONGS[0]]
    assert Inputs.of(["a.m3u", "away.m3u"]).files == [*expected, "away.m3u"]


def test_playlists_may_nest_to_any_depth():
    for depth in range(last := sys.getrecursionlimit()):
        Path(f"{depth}.m3u").write_text(f"{depth + 1}.m3u")
    Path(f"{last}.m3u").write_text(SONGS[1])
    assert Inputs.of(["0.m3u"]).files == SONGS[1:]


@pytest.mark.parametrize(("name", "codec"), [("Зима.mp3", "cp1251"), ("さくら.mp3", "cp932")])
def test_the_file_on_the_disk_decides_a_playlists_code_page(name, codec):
    Path(name).touch()
    Path("a.m3u").write_bytes(f"{name}\r\n".encode(codec))
    assert Inputs.of(["a.m3u"]).files == [name]


@pytest.mark.parametrize("entry", ["music%2F%C3%A9%20%231.mp3", "music%5C%E9%20%231.mp3"])
def test_names_may_be_percent_encoded_or_quoted(entry):
    Path("a.m3u").write_text(f'{entry}\n"music/b.flac"\n')
    assert Inputs.of(["a.m3u"]).files == SONGS


@pytest.mark.skipif(sys.platform != "linux", reason="other systems forbid some of the names")
@pytest.mark.parametrize("playlist", ["a.m3u", "lists/a.m3u8", "link/a.m3u"])
def test_a_written_playlist_reads_back(playlist):
    Path("lists/deep").mkdir()
    Path("link").symlink_to("lists/deep")
    odd = ["#1.mp3", " a.mp3 ", "a\nb.mp3", "a%20b.mp3", "a b.mp3", "a\\b", "caf\udce9.mp3", '"q"']
    names = [*SONGS, *odd, "file:/a.mp3", str(Path("whole.mp3").absolute())]
    for name in names:
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).touch()
    results = [*(Result(name, 1) for name in names), Result("bad.mp3", error="empty")]
    with Path(playlist).open("w", encoding="utf-8") as file:
        write_results(file, "m3u", results, [], [], folder=Path(playlist).parent)
    read = Inputs.of([playlist]).files
    assert list(map(os.path.realpath, read)) == list(map(os.path.realpath, names))


@pytest.mark.skipif(sys.platform == "win32", reason="Windows forbids some of the names")
@pytest.mark.parametrize("name", ["No #5.mp3", "Who?.mp3", "a%20b.mp3", "Op:1.mp3", "100% é.mp3"])
def test_an_entry_means_the_same_as_a_path_and_as_an_address(name):
    write_results(text := io.StringIO(), "m3u", [Result(name, 1)], [], [])
    entry = text.getvalue().splitlines()[-1]
    address = urlsplit(urljoin(Path("a.m3u").absolute().as_uri(), entry))
    assert Path(unquote(address.path)) == Path(name).absolute()
    assert entry.startswith("file://") or Path(entry) == Path(name)
