import errno
import io
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import av
import mediafile
import numpy as np
import pytest
import taglib
from mutagen.apev2 import APEv2
from mutagen.flac import FLAC
from mutagen.id3 import ID3, TXXX
from mutagen.wave import WAVE

from instrec.audio import read
from instrec.audio.byte_range import ByteRange
from instrec.errors import InstrecError
from instrec.files import storage
from instrec.tags import fields
from instrec.tags.write import write_instruments

PNG = b"\x89PNG\r\n\x1a\n picture"
FOUND = ["voice", "bass_guitar"]
ID3V1 = b"TAG" + b"".join(text.ljust(30, b"\0") for text in (b"Old title", b"Artist", b"Album"))
ID3V1 += b"1959" + b"A comment".ljust(29, b"\0") + b"\x03\x08"


class Beets(mediafile.MediaFile):
    """With the field of the plugin in docs/tagging.md."""

    instruments = mediafile.MediaField(
        mediafile.MP3DescStorageStyle("INSTRUMENTS"),
        mediafile.MP4StorageStyle("----:com.apple.iTunes:INSTRUMENTS"),
        mediafile.StorageStyle("INSTRUMENTS"),
    )


def other_tags(path):
    tags = mediafile.MediaFile(path).as_dict()
    return tags | {"images": [image.data for image in tags["images"] or []]}


def id3(version, frames):
    """A tag made byte by byte, from frames shorter than 128 bytes."""
    flags, width = (b"", 3) if version == 2 else (b"\0\0", 4)
    raw = [name + len(data).to_bytes(width) + flags + data for name, data in frames]
    size = sum(map(len, raw))
    return b"ID3" + bytes([version, 0, 0, 0, 0, size >> 7, size & 127]) + b"".join(raw), raw


def refused(path, cause):
    before, files = path.read_bytes(), sorted(path.parent.iterdir())
    with pytest.raises(InstrecError, match=cause):
        write_instruments(path, FOUND)
    assert (path.read_bytes(), sorted(path.parent.iterdir())) == (before, files)


@pytest.mark.parametrize("bare", [False, True])
def test_the_field_is_set_changed_and_removed_and_all_else_stays(song, form, bare):
    path = song(form, bare)
    path.chmod(0o640)
    tags, samples = other_tags(path), read(path, 48000)
    for instruments, text in ((FOUND, "voice; bass_guitar"), (["箏"], "箏"), ([], None)):
        assert write_instruments(path, instruments)
        assert Beets(path).instruments == text and other_tags(path) == tags
        np.testing.assert_array_equal(read(path, 48000), samples)
        state = storage.file_state(path)
        assert not write_instruments(path, instruments) and storage.file_state(path) == state
    assert list(path.parent.iterdir()) == [path] and path.stat().st_mode & 0o777 == 0o640


def test_the_content_decides_the_format(song, form):
    path = song(form)
    wrong = path.rename(path.with_suffix(".flac" if form == "mp3" else ".mp3"))
    assert write_instruments(wrong, FOUND)
    assert Beets(wrong.rename(path)).instruments == "voice; bass_guitar"


@pytest.mark.parametrize("version", [3, 4])
def test_an_mp3_keeps_its_id3_version_and_every_byte_of_its_other_tags(song, version):
    path = song("mp3", bare=True)
    (ape := APEv2())["MP3GAIN_UNDO"] = "+001,+001,N"
    ape.save(path)
    rest = path.read_bytes() + ID3V1
    odd = {b"TCON": b"\0(17)", b"TSOP": b"\0Sort", b"TDRC": b"\0Spring", b"XYZW": b"private"}
    tag, frames = id3(version, [*odd.items(), (b"TXXX", b"\0Instruments\0kazoo")])
    path.write_bytes(tag + rest)
    write_instruments(path, FOUND)
    data = path.read_bytes()
    assert data[3] == version and data.endswith(rest)
    assert [frame in data for frame in frames] == [True] * 4 + [False]
    with av.open(str(path)) as container:
        assert container.metadata["INSTRUMENTS"] == "voice; bass_guitar"


def test_older_id3_tags_are_carried_into_version_2_3(song):
    sound = (path := song("mp3", bare=True)).read_bytes()
    for data in (
        sound + ID3V1,
        id3(2, [(b"TT2", b"\0Old title"), (b"TYE", b"\x001959")])[0] + sound,
    ):
        path.write_bytes(data)
        write_instruments(path, FOUND)
        tags = ID3(path, load_v1=False, translate=False)
        assert (tags.version, tags["TIT2"], tags["TYER"]) == ((2, 3, 0), "Old title", "1959")
    path.write_bytes(id3(2, [(b"XYZ", b"private")])[0] + sound)
    refused(path, "ID3v2.2")


def test_a_comment_that_mutagen_would_garble_is_noticed(song):
    path = song("flac")
    path.write_bytes(path.read_bytes().replace("Æ".encode(), "Æé".encode("latin-1")))
    refused(path, "would not stay")


def test_a_copy_with_other_sound_is_noticed(song, form, monkeypatch):
    write_instruments(other := song(form, gain=0.5), FOUND)
    data = other.read_bytes()
    for field in fields.FIELDS.values():
        monkeypatch.setattr(type(field), "write", lambda _, __, to, ___: to.write(data))
    refused(song(form), "would not stay")


@pytest.mark.parametrize("stated", [0, 1000, 0xFFFFFFFF - 36])
def test_a_wav_with_wrong_sizes_is_left_alone(song, stated):
    data = (path := song("wav", bare=True)).read_bytes()
    riff, size = ((each).to_bytes(4, "little") for each in (stated + 36, stated))
    path.write_bytes(data[:4] + riff + data[8:40] + size + data[44:])
    refused(path, "sizes in its header")


def test_an_mp4_with_an_index_of_fragments_is_left_alone(song):
    path = song("m4a")
    path.write_bytes(path.read_bytes() + b"\0\0\0\x18mfra\0\0\0\x10mfro\0\0\0\0\0\0\0\x18")
    refused(path, "fragmented")


def test_other_formats_are_left_alone(song):
    refused(path := song("au", bare=True), "not an MP3")
    assert not write_instruments(path, [])


def test_links_and_read_only_files(song, tmp_path):
    (link := tmp_path / "link.flac").symlink_to(path := song("flac"))
    path.chmod(0o444)
    refused(link, "read-only")
    path.chmod(0o644)
    os.link(path, hard := tmp_path / "hard.flac")
    refused(link, "hard links")
    hard.unlink()
    os.utime(path, (1, 1))
    assert write_instruments(link, FOUND) and link.is_symlink()
    assert Beets(path).instruments == "voice; bass_guitar" and path.stat().st_mtime > 1


@pytest.mark.skipif(sys.platform != "linux" or os.geteuid(), reason="needs root on Linux")
def test_the_owner_stays(song):
    os.chown(path := song("ogg"), 1234, 5678)
    write_instruments(path, FOUND)
    assert (path.stat().st_uid, path.stat().st_gid) == (1234, 5678)


def test_a_full_disk_and_a_file_in_use_cost_nothing(song, monkeypatch):
    def fail(code):
        def call(*_):
            raise OSError(code, os.strerror(code))

        return call

    path = song("m4a")
    monkeypatch.setattr(storage, "_REPLACE_PAUSES_SECONDS", ())
    monkeypatch.setattr(Path, "replace", fail(errno.EACCES))
    refused(path, "open in another program")
    monkeypatch.setattr("mutagen.mp4.insert_bytes", fail(errno.ENOSPC))
    monkeypatch.setattr("mutagen.mp4.resize_bytes", fail(errno.ENOSPC))
    refused(path, "the disk is full")


def test_an_edit_by_another_program_is_not_undone(song, monkeypatch):
    path = song("mp3")
    monkeypatch.setattr(shutil, "copystat", lambda *_: path.write_bytes(b"theirs"))
    with pytest.raises(InstrecError, match="another program"):
        write_instruments(path, FOUND)
    assert path.read_bytes() == b"theirs"


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs SIGKILL")
def test_a_kill_leaves_the_old_file_and_the_next_call_clears_up(song, tmp_path):
    before = (path := song("flac")).read_bytes()
    program = (
        "import os, sys, mutagen.flac; from instrec.tags.write import write_instruments\n"
        "mutagen.flac.resize_bytes = lambda *_: os.kill(os.getpid(), 9)\n"
        "write_instruments(sys.argv[1], ['voice'])"
    )
    assert subprocess.run([sys.executable, "-c", program, path]).returncode == -signal.SIGKILL
    assert path.read_bytes() == before and len(list(tmp_path.iterdir())) == 2
    assert write_instruments(path, FOUND) and list(tmp_path.iterdir()) == [path]


def in_taglib(path):
    with taglib.File(path) as file:
        return file.tags


def in_ffmpeg(path):
    with av.open(str(path)) as container:
        return dict(container.metadata)


def with_info(song):
    def chunk(name, body):
        return name + len(body).to_bytes(4, "little") + body + bytes(len(body) % 2)

    names = "INAM IART IPRD IGNR ICMT IMUS IWRI IENG ISTR IEDT ICOP ITCH ISFT ISRC IPUB ILNG IMED"
    texts = {name: f"{name} é歌" for name in f"{names} IDIT IBSU PRT1 ICNT".split()}
    texts |= {"ICRD": "1959-08-17", "IPRT": "3", "IBPM": "120"}
    info = b"".join(chunk(name.encode(), f"{text}\0".encode()) for name, text in texts.items())
    data = (path := song("wav", bare=True)).read_bytes()
    path.write_bytes(chunk(b"RIFF", data[8:36] + chunk(b"LIST", b"INFO" + info) + data[36:]))
    return path


def with_ape(song):
    ape = APEv2()
    ape.update({"Title": "New 歌", "Artist": ["A", "B"], "Album": "Album", "Year": "1959-08-17"})
    ape.update({"Track": "3/12", "Disc": "1", "Album Artist": "C", "Genre": "Post-rock"})
    ape.update({"Comment": "Live", "Lyrics": "La\nla", "REPLAYGAIN_TRACK_GAIN": "-3.0 dB"})
    ape["Cover Art (Front)"] = b"cover.png\0" + PNG
    ape.save(path := song("mp3", bare=True))
    return path


def with_id3v1(path):
    path.write_bytes(path.read_bytes() + ID3V1)
    return path


def write_as_release_0_1(path):
    if path.suffix == ".flac":
        (audio := FLAC(path))["INSTRUMENTS"] = "voice; bass_guitar"
        return audio.save()
    frame = TXXX(3, "INSTRUMENTS", "voice; bass_guitar")
    if path.suffix == ".wav":
        (audio := WAVE(path)).add_tags()
        audio.tags.add(frame)
        return audio.save(v2_version=3)
    tags = ID3(path, v2_version=3) if path.read_bytes().endswith(ID3V1) else ID3()
    for comment in tags.getall("COMM"):
        comment.desc = ""
    tags.add(frame)
    tags.save(tag := io.BytesIO(), v2_version=3, v23_sep=None)
    return path.write_bytes(tag.getvalue() + path.read_bytes())


@pytest.mark.parametrize("mend", [False, True])
@pytest.mark.parametrize(
    "make",
    [
        with_info,
        with_ape,
        lambda song: with_id3v1(with_ape(song)),
        lambda song: with_id3v1(song("flac", bare=True)),
    ],
    ids=["info", "ape", "ape and id3v1", "flac and id3v1"],
)
def test_what_players_showed_stays_visible(song, make, mend):
    path = make(song)
    shown, in_other = in_taglib(path), in_ffmpeg(path)
    assert len(shown) >= 7
    if mend:
        write_as_release_0_1(path)
        assert in_taglib(path).get("TITLE") != shown["TITLE"]
    assert write_instruments(path, None if mend else FOUND)
    assert in_taglib(path) == shown | {"INSTRUMENTS": ["voice; bass_guitar"]}
    if path.suffix == ".mp3":
        assert in_ffmpeg(path).keys() >= in_other.keys() and in_ffmpeg(path)["title"] == "New 歌"
        assert [cover.data for cover in ID3(path).getall("APIC")] == [PNG]
    else:
        assert in_ffmpeg(path).items() >= in_other.items()
    assert not write_instruments(path, FOUND)


def test_our_field_in_an_ape_tag_is_no_reason_to_write_again(song):
    (ape := APEv2())["Instruments"] = "kazoo"
    ape.save(path := song("mp3", bare=True))
    assert write_instruments(path, FOUND) and not write_instruments(path, FOUND)


def test_taglib_shows_the_field_beside_the_others(song, form):
    shown = in_taglib(path := song(form))
    write_instruments(path, FOUND)
    assert in_taglib(path) == shown | {"INSTRUMENTS": ["voice; bass_guitar"]}


def test_an_id3_tag_that_hid_an_ape_tag_before_is_not_changed_by_it(song):
    path = with_id3v1(with_ape(song))
    ID3(path, v2_version=3).save(tag := io.BytesIO(), v2_version=3)
    path.write_bytes(tag.getvalue() + path.read_bytes())
    write_instruments(path, FOUND)
    assert not write_instruments(path, FOUND) and in_taglib(path)["TITLE"] == ["Old title"]


@pytest.mark.parametrize(
    "frames",
    [
        (2, [(b"PIC", b"\0JPG\3\0\xff\xd8\xff picture")]),
        (3, [(b"APIC", b"\0JPG\0\3\0\xff\xd8\xff picture"), (b"TXXX", b"\0INSTRUMENTS\0voice")]),
    ],
    ids=["converted", "mended"],
)
def test_the_cover_of_id3v2_2_gets_a_mime_type(song, frames):
    path = song("mp3", bare=True)
    path.write_bytes(id3(*frames)[0] + path.read_bytes())
    assert write_instruments(path, ["voice"])
    [cover] = ID3(path, translate=False).getall("APIC")
    assert (cover.mime, cover.data) == ("image/jpeg", b"\xff\xd8\xff picture")


def test_a_file_that_has_changed_since_it_was_read_is_left_alone(song):
    state = storage.file_state(path := song("flac"))
    os.utime(path, (1, 1))
    with pytest.raises(InstrecError, match="changed since"):
        write_instruments(path, FOUND, state)


def test_ctrl_c_while_the_copy_is_checked_is_not_blamed_on_the_file(song, monkeypatch):
    before, read = (path := song("m4a")).read_bytes(), ByteRange.read
    monkeypatch.setattr(
        ByteRange, "read", lambda *a: signal.raise_signal(signal.SIGINT) or read(*a)
    )
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            write_instruments(path, FOUND)
    finally:
        signal.signal(signal.SIGINT, handler)
    assert path.read_bytes() == before
