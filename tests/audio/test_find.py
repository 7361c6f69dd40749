import os
from pathlib import Path

import pytest

from instrec.audio import find_audio, scan
from instrec.audio.placeholders import why_not_downloaded


def touch(folder, *names, content=b"\0"):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    return sorted(folder / name for name in names)


def test_odd_names_and_rare_formats_are_found(tmp_path):
    formats = "dsf dff tta dts eac3 asf weba ts m2ts mts VOB aax"
    wanted = touch(
        tmp_path,
        *("...And More/01.mp3", ".5 The Chapter/.intro.flac", "concert.partial.take2.mp3"),
        *("Trash/1.mp3", "Recycler/1.mp3", ".github live/1.mp3"),
        *(f"a.{suffix}" for suffix in formats.split()),
    )
    found = scan(tmp_path)
    assert (found.files, found.passed_over, found.unreadable) == (wanted, {}, {})


def test_all_that_is_passed_over_is_counted(tmp_path, write_tone):
    wanted = write_tone(tmp_path / "x/a.wav").rename(tmp_path / "x/no extension")
    system = (".git", ".Trash-1000", "$RECYCLE.BIN", "x/@eaDir", "__MACOSX", ".local/share/Trash")
    touch(tmp_path, *(f"{name}/a.mp3" for name in system))
    touch(tmp_path, "cover.jpg", "._a.wav", ".0123456789ab.partial.wav", "wav")
    touch(tmp_path, "code.ts", "code.mts", "board.dts", content=b"Generic = 1;\n" * 99)
    touch(tmp_path, "wide.ts", content="let a = 1;".encode("utf-16"))
    os.mkfifo(tmp_path / "pipe")
    for link, target in {"x/up": ".", "self": "self", "gone": "unplugged"}.items():
        (tmp_path / link).symlink_to(tmp_path / target)
    found = scan(tmp_path)
    assert found.files == [wanted]
    assert found.passed_over == {
        "trash, version-control or system folders": 6,
        "files that are not audio": 8,
        "unfinished files that instrec was writing": 1,
        "links back to a folder above": 1,
        "links that lead nowhere": 2,
    }


def test_a_system_folder_is_scanned_when_it_is_asked_for(tmp_path):
    assert touch(tmp_path, ".Trash/a.mp3") == find_audio(tmp_path / ".Trash")


def test_folders_that_link_to_each_other_come_to_an_end(tmp_path):
    touch(tmp_path, "a/1.mp3", "b/2.mp3")
    (tmp_path / "a/b").symlink_to(tmp_path / "b")
    (tmp_path / "b/a").symlink_to(tmp_path / "a")
    assert find_audio(tmp_path / "a") == [tmp_path / "a/1.mp3", tmp_path / "a/b/2.mp3"]


@pytest.fixture
def closed(tmp_path, monkeypatch):
    """A folder that cannot be listed. Permissions would not stop root."""
    scandir = os.scandir

    def refuse(path):
        if Path(path).name == "closed":
            raise PermissionError(13, "Permission denied")
        return scandir(path)

    touch(tmp_path, "closed/a.mp3", "open/a.mp3")
    monkeypatch.setattr(os, "scandir", refuse)
    return tmp_path / "closed"


def test_an_unreadable_folder_is_named(tmp_path, closed, caplog):
    assert scan(tmp_path).unreadable == {closed: "Permission denied"}
    assert find_audio(tmp_path) == [tmp_path / "open/a.mp3"]
    assert f"{closed} cannot be read: Permission denied" in caplog.text


@pytest.mark.parametrize("form", [".{}.icloud", "{}.nextcloud", "{}.owncloud"])
def test_cloud_placeholders_are_named_as_what_they_are(tmp_path, caplog, form):
    touch(tmp_path, form.format("away.flac"), form.format("cover.jpg"))
    assert scan(tmp_path).passed_over == {
        "cloud placeholders of audio that is not downloaded": 1,
        "files that are not audio": 1,
    }
    assert find_audio(tmp_path) == [] and "not downloaded: 1" in caplog.text
    for name in ("away.flac", form.format("away.flac")):
        assert "not downloaded" in why_not_downloaded(tmp_path / name)
    touch(tmp_path, "away.flac")
    for name in ("away.flac", "gone.flac", form.format("gone.flac")):
        assert why_not_downloaded(tmp_path / name) is None
