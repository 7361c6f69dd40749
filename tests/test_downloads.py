import hashlib
import io
import tarfile
import zipfile

import pytest

from instrec.downloads import download, unpack
from instrec.errors import InstrecError

DATA = bytes(range(256)) * 1024
CHECKSUM = f"md5:{hashlib.md5(DATA).hexdigest()}"


def test_a_broken_download_resumes_where_it_stopped(server, tmp_path):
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
