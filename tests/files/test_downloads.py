import hashlib
import io
import tarfile
import time
import zipfile
from email.utils import formatdate
from types import SimpleNamespace

import pytest

from instrec import __version__
from instrec.errors import InstrecError
from instrec.files import downloads
from instrec.files.downloads import download, unpack

DATA = bytes(range(256)) * 1024
CHECKSUM = f"md5:{hashlib.md5(DATA).hexdigest()}"


@pytest.fixture(autouse=True)
def pauses(monkeypatch):
    """The seconds that a download would have slept."""
    slept = []
    monkeypatch.setattr(downloads, "time", SimpleNamespace(sleep=slept.append, time=time.time))
    return slept


@pytest.fixture
def refusing(server):
    """The server answers with each (status, Retry-After) of `refusals` before it serves DATA."""

    class Handler(server.RequestHandlerClass):
        def do_GET(self):
            server.agents.append(self.headers["User-Agent"])
            if not server.refusals:
                return super().do_GET()
            status, wait = server.refusals.pop(0)
            self.send_response(status)
            if wait:
                self.send_header("Retry-After", wait)
            self.end_headers()

    server.RequestHandlerClass, server.agents, server.files["/a"] = Handler, [], DATA
    return server


def test_a_busy_server_is_asked_again_when_it_says(refusing, pauses, tmp_path):
    in_a_minute = formatdate(time.time() + 60, usegmt=True)
    refusing.refusals = [(503, None), (429, "7"), (502, "soon"), (429, in_a_minute)]
    assert download(f"{refusing.url}/a", tmp_path / "a", CHECKSUM).read_bytes() == DATA
    assert pauses == [1, 7, 4, pytest.approx(55, abs=5)]
    assert refusing.agents == [f"instrec/{__version__}"] * 5


@pytest.mark.parametrize(
    ("refusal", "message", "expected"),
    [
        ((500, None), "HTTP 500", [1, 2, 4, 8, 16]),
        ((403, None), "HTTP 403", []),
        ((429, "86400"), "wait 86400 s", []),
    ],
)
def test_retries_end(refusing, pauses, tmp_path, refusal, message, expected):
    refusing.refusals = [refusal] * 9
    with pytest.raises(InstrecError, match=message):
        download(f"{refusing.url}/a", tmp_path / "a", CHECKSUM)
    assert pauses == expected


def test_a_transfer_that_keeps_breaking_but_advances_is_finished(server, pauses, tmp_path):
    server.files["/a"], server.cut_at = DATA * 2, 70_000
    assert download(f"{server.url}/a", tmp_path / "a", None).read_bytes() == DATA * 2
    assert pauses == [1] * 7


def test_a_broken_download_resumes_where_it_stopped(server, tmp_path, monkeypatch):
    monkeypatch.setattr(downloads, "_PAUSES_SECONDS", ())
    server.files["/a"], server.cut_at = DATA, 200_000
    with pytest.raises(InstrecError, match="again to resume"):
        download(f"{server.url}/a", tmp_path / "a", CHECKSUM)
    assert not (tmp_path / "a").exists()
    server.cut_at = None
    assert download(f"{server.url}/a", tmp_path / "a", CHECKSUM).read_bytes() == DATA
    assert server.starts[0] == 0 < server.starts[1]


def test_a_wrong_checksum_or_a_missing_file_is_named(server, tmp_path):
    server.files["/a"] = DATA[1:]
    for name, message in (("a", "checksum"), ("b", "HTTP 404")):
        with pytest.raises(InstrecError, match=message):
            download(f"{server.url}/{name}", tmp_path / name, CHECKSUM)
        assert not (tmp_path / name).exists()


def test_entries_outside_the_folder_are_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("../escaped", "")
    with tarfile.open(tmp_path / "a.tgz", "w:gz") as archive:
        archive.addfile(tarfile.TarInfo("../escaped"), io.BytesIO())
    for name in ("a.zip", "a.tgz"):
        with pytest.raises(InstrecError, match="outside"):
            unpack(tmp_path / name, tmp_path / "out")
    assert not (tmp_path / "escaped").exists()


def tar_of(path, *entries):
    with tarfile.open(path, "w:gz") as archive:
        for name, kind, link in entries:
            entry = tarfile.TarInfo(name)
            entry.type, entry.linkname, entry.mode = kind, link, 0o4777
            entry.size = len(DATA) if kind == tarfile.REGTYPE else 0
            archive.addfile(entry, io.BytesIO(DATA))
    return path


def test_a_tar_file_gives_plain_files(tmp_path):
    entries = ("set/a", tarfile.REGTYPE, ""), ("set/b", tarfile.SYMTYPE, "a")
    unpack(tar_of(tmp_path / "a.tgz", *entries, ("c", tarfile.LNKTYPE, "set/a")), tmp_path)
    for path in (tmp_path / "set/a", tmp_path / "set/b", tmp_path / "c"):
        assert path.read_bytes() == DATA and not path.lstat().st_mode & 0o4111


@pytest.mark.parametrize("kind", [tarfile.SYMTYPE, tarfile.LNKTYPE, tarfile.FIFOTYPE])
def test_links_out_of_a_tar_file_and_devices_are_refused(tmp_path, kind):
    (tmp_path / "mine").write_text("mine")
    archive = tar_of(tmp_path / "a.tgz", ("x", kind, "../mine"))
    with pytest.raises(InstrecError, match="links outside"):
        unpack(archive, tmp_path / "out")
    assert not (tmp_path / "out/x").exists()
