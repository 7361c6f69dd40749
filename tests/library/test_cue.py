import csv
import io
import json
from pathlib import Path

import mutagen
import numpy as np
import pytest
import soundfile

from instrec import InstrecError, read_results
from instrec.library.cue import Track, find_albums, parse_sheet, read_sheet
from instrec.tags.write import read_instruments

SHEET = """REM GENRE Classical
TITLE "The album"
FILE "{file}" WAVE
  TRACK 01 AUDIO
    TITLE "{title}"
    INDEX 01 00:00:00
  TRACK 02 AUDIO
    PREGAP 00:02:00
    TITLE "Second"
    INDEX 00 00:00:40
    INDEX 01 00:00:45
    INDEX 02 00:01:00
"""


def sheet(file="album.wav", title="First"):
    return SHEET.format(file=file, title=title)


@pytest.fixture
def album(tag, found):
    """The two notes of `tag` in one file, beside a sheet for the WAV file that it once was."""
    notes, rates = zip(*(soundfile.read(f"music/{name}/0.wav") for name in "ab"), strict=True)
    soundfile.write("music/album.flac", np.concatenate(notes), rates[0])
    Path("music/disc.cue").write_text(sheet())
    return Path("music/album.flac")


def test_each_track_gets_the_answer_of_its_own_file(tag, album):
    status, output, _ = tag("--cue", "--timeline", "--format=json")
    first, *tracks, second = json.loads(output)
    assert status == 0 and "track" not in first
    assert [[each[key] for key in ("track", "title", "start", "end")] for each in tracks] == [
        [1, "First", 0, 0.6],
        [2, "Second", 0.6, 1.2],
    ]
    for track, alone in zip(tracks, (first, second), strict=True):
        assert (Path(track["path"]), track["duration"]) == (album, 0.6)
        assert track["scores"] == pytest.approx(alone["scores"], abs=0.001)
        assert track["timeline"][0]["start"] == 0
    assert len(json.loads(tag("--format=json")[1])) == 3


def test_tracks_are_in_each_format_and_a_file_gets_the_tags_of_all(tag, album, found):
    def run(*args):
        return tag("--cue", *args, paths=["music/disc.cue"])[1]

    assert "track 2 (Second): " in run("--labels=labels", "--write-tags")
    assert read_instruments(album) == "; ".join(found)
    assert f"0.6000\t1.2000\t{found[1]}" in Path("labels/album.flac.txt").read_text()
    [row] = csv.DictReader(io.StringIO(run("--format=csv", "--lead", found[1])))
    assert [row[key] for key in ("track", "title", "start", "end")] == ["2", "Second", "0.6", "1.2"]
    assert "Second\n#EXTVLCOPT:start-time=0.6\n#EXTVLCOPT:stop-time=1.2\n" in run("--format=m3u")


def test_resume_follows_the_album_and_its_sheet(tag, album):
    def titles(*args):
        errors = tag("--output=out.jsonl", "--resume", *args)[2]
        records = [each for each in read_results("out.jsonl") if each.path.endswith(".flac")]
        return "Skipping 3" in errors, [each.title for each in records]

    assert titles() == (False, [None])
    assert titles("--cue") == (False, ["First", "Second"])
    album.rename("music/disc.flac")
    assert titles("--cue") == (True, ["First", "Second"])
    Path("music/disc.cue").write_text(sheet(title="New"))
    assert titles("--cue") == (False, ["New", "Second"])


def test_a_track_beyond_the_end_gets_an_error_and_a_bad_sheet_a_warning(tag, album):
    Path("music/disc.cue").write_text(sheet() + "TRACK 03 AUDIO\nINDEX 01 10:00:00\n")
    status, output, _ = tag("--cue", "--format=json", paths=[album])
    *_, second, third = json.loads(output)
    assert (status, second["end"], third["track"]) == (1, 1.2, 3) and "1.2 s" in third["error"]
    Path("music/disc.cue").write_text(sheet().replace("00:00:45", "soon"))
    status, output, errors = tag("--cue", "--format=json", paths=[album])
    assert (status, len(json.loads(output))) == (0, 1) and "disc.cue, line 11" in errors


def test_a_sheet_may_be_in_the_tags(album):
    Path("music/disc.cue").unlink()
    (file := mutagen.File(album))["CUESHEET"] = sheet()
    file.save()
    [tracks] = find_albums([str(album), "music/a/0.wav", "gone.flac"]).values()
    assert tracks == [Track(1, "First", 0, 0.6), Track(2, "Second", 0.6)]


@pytest.mark.parametrize("in_the_name", [False, True])
@pytest.mark.parametrize(
    ("codec", "title"),
    [
        ("cp1252", "Prélude à l\u2019après-midi"),
        ("cp1251", "Времена года"),
        ("cp1251", "Зима"),
        ("cp1250", "Ślepy los, żółć"),
        ("cp932", "さくら変奏曲"),
        ("cp949", "아리랑"),
        ("gbk", "二泉映月"),
        ("utf-16", "Ελλάδα"),
        ("utf-8-sig", "Ελλάδα"),
    ],
)
def test_titles_are_read_in_their_code_page(tmp_path, codec, title, in_the_name):
    name = title if in_the_name else "album"
    (file := tmp_path / f"{name}.ape").touch()
    (tmp_path / "other.mp3").touch()
    text = sheet(f"D:\\Rips\\{name}.WAV", title).replace("\n", "\r\n")
    (tmp_path / "a.cue").write_bytes(text.encode(codec))
    assert read_sheet(tmp_path / "a.cue")[str(file)][0].title == title


def test_gaps_hidden_tracks_data_and_several_files():
    text = """file one.wav WAVE
        track 1 audio
        index 0 00:00:00
        index 1 01:00:00
        TRACK 02 AUDIO
        INDEX 00 100:00:00
        FILE "the other.wav" WAVE
        INDEX 01 00:00:15
        TRACK 03 MODE1/2352
        INDEX 01 00:30:00"""
    assert parse_sheet(text, "") == {
        "one.wav": [Track(0, None, 0, 60), Track(1, None, 60)],
        "the other.wav": [Track(2, None, 0.2, 30)],
    }
    for wrong, cause in (("", "no CUE"), ("TRACK 1 AUDIO", "no INDEX"), (sheet() * 2, "line 16")):
        with pytest.raises(InstrecError, match=cause):
            parse_sheet(wrong, "")
