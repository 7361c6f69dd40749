import errno
import os
import tempfile
from pathlib import Path

import platformdirs
import pytest

from instrec.errors import InstrecError
from instrec.files import storage
from instrec.files.storage import atomic_path, check_output, write_text


@pytest.mark.parametrize("fault", [KeyboardInterrupt(), OSError(errno.ENOSPC, "full")])
def test_a_failed_write_leaves_the_old_file_alone(tmp_path, fault):
    (path := tmp_path / "result").write_text("good")
    with pytest.raises(type(fault)), atomic_path(path) as temporary:
        temporary.write_text("half")
        raise fault
    assert [file.read_text() for file in tmp_path.iterdir()] == ["good"]


def test_an_output_may_not_be_an_input_or_a_folder(tmp_path):
    (song := tmp_path / "song.wav").touch()
    for output, message in ((song, "overwritten"), (tmp_path, "folder"), (song / "x", "writable")):
        with pytest.raises(InstrecError, match=message):
            check_output(output, [song])


@pytest.fixture
def in_use(monkeypatch):
    """As on Windows, the next `in_use(n)` replacements are refused."""
    replace, refusals = Path.replace, []

    def refusing(self, target):
        if refusals:
            raise refusals.pop()
        return replace(self, target)

    monkeypatch.setattr(Path, "replace", refusing)
    monkeypatch.setattr(storage, "_REPLACE_PAUSES_SECONDS", (0, 0, 0))
    return lambda count: refusals.extend([PermissionError(errno.EACCES, "denied")] * count)


def test_a_file_that_is_open_for_a_moment_is_replaced(tmp_path, in_use):
    (path := tmp_path / "tags.csv").write_text("old")
    in_use(3)
    write_text(path, "new")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["new"]


def test_a_file_that_stays_open_costs_neither_version(tmp_path, in_use):
    (path := tmp_path / "tags.csv").write_text("old")
    in_use(99)
    with pytest.raises(InstrecError, match="open in another program") as error:
        write_text(path, "new")
    [kept] = tmp_path.glob("tags-new-*.csv")
    assert (path.read_text(), kept.read_text()) == ("old", "new")
    assert str(kept) in str(error.value)


def test_a_cache_entry_that_another_process_has_mapped_is_kept(tmp_path, in_use):
    (path := tmp_path / "entry.npy").write_text("theirs")
    in_use(99)
    with atomic_path(path, durable=False) as temporary:
        temporary.write_text("ours")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["theirs"]


@pytest.fixture
def temporary_files(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    storage.spare_dir.cache_clear()
    yield tmp_path
    storage.spare_dir.cache_clear()


def test_a_read_only_cache_moves_and_keeps_its_weights(temporary_files, monkeypatch, capsys):
    home, access = temporary_files / "home", os.access
    (home / "instrec/encoders").mkdir(parents=True)
    (home / "instrec/encoders/mine.pt").write_text("weights")
    monkeypatch.delenv("INSTREC_CACHE")
    monkeypatch.setattr(platformdirs, "user_cache_path", lambda name: home / name)
    # Permissions would not stop root, as whom containers run the tests.
    monkeypatch.setattr(os, "access", lambda p, m: not p.is_relative_to(home) and access(p, m))
    assert storage.cache_dir().parent == storage.spare_dir()
    assert (storage.cache_dir() / "encoders/mine.pt").read_text() == "weights"
    assert capsys.readouterr().err.count("Set INSTREC_CACHE") == 1


@pytest.mark.skipif(not hasattr(os, "getuid"), reason="temporary files are private on Windows")
def test_a_spare_folder_that_others_can_write_is_not_used(temporary_files):
    (taken := temporary_files / f"instrec-{os.getuid()}").mkdir()
    taken.chmod(0o777)
    assert storage.spare_dir() != taken and storage.spare_dir().stat().st_mode & 0o777 == 0o700
