"""Downloads that resume and are checked, and archives that stay inside their folder."""

import sys
import tarfile
import zipfile
from pathlib import Path

import pooch
import requests
from filelock import FileLock
from rich.console import Console
from rich.progress import DownloadColumn, Progress

from instrec.errors import InstrecError

_TIMEOUT_SECONDS = 30
_UTF8_FLAG = 0x800


def download(url: str, target: Path, checksum: str | None) -> Path:
    """Fetch `url` to `target`, unless it is there. `checksum` is like "md5:4fd9...".

    pooch starts again after an interruption, which hurts with gigabytes, so the transfer is ours.
    """
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f"{target.name}.part")
    with FileLock(target.with_name(f".{target.name}.lock")):
        if target.is_file() and _matches(target, checksum):
            return target
        try:
            _transfer(url, partial)
        except requests.RequestException as error:
            status = error.response
            cause = f"HTTP {status.status_code}" if status is not None else "no connection"
            raise InstrecError(
                f"Could not download {url} ({cause}).\n"
                f"Run the command again to resume, or save the file as {target}."
            ) from error
        if not _matches(partial, checksum):
            partial.unlink()
            raise InstrecError(
                f"The download of {url} does not have the checksum {checksum}, and was "
                "discarded. Run the command again."
            )
        return partial.replace(target)


def _matches(path: Path, checksum: str | None) -> bool:
    if checksum is None:
        return True
    algorithm, expected = checksum.split(":")
    return bool(pooch.file_hash(str(path), algorithm) == expected.lower())


def _transfer(url: str, partial: Path) -> None:
    have = partial.stat().st_size if partial.exists() else 0
    headers = {"Accept-Encoding": "identity"} | ({"Range": f"bytes={have}-"} if have else {})
    with requests.get(url, headers=headers, stream=True, timeout=_TIMEOUT_SECONDS) as response:
        if have and response.status_code == requests.codes.range_not_satisfiable:
            return
        response.raise_for_status()
        if response.status_code != requests.codes.partial_content:
            have = 0
        length = response.headers.get("Content-Length")
        progress = Progress(
            *Progress.get_default_columns(),
            DownloadColumn(),
            console=Console(stderr=True),
            disable=not sys.stderr.isatty(),
        )
        with partial.open("ab" if have else "wb") as file, progress:
            total = have + int(length) if length else None
            task = progress.add_task(partial.stem, total=total, completed=have)
            for chunk in response.iter_content(1 << 16):
                progress.advance(task, file.write(chunk))


def unpack(archive: Path, folder: Path) -> None:
    """Extract a zip or tar file. One whose entries point outside `folder` is refused."""
    try:
        if zipfile.is_zipfile(archive):
            _unzip(archive, folder)
        else:
            with tarfile.open(archive) as tar:
                tar.extractall(folder, filter="data")
    except (tarfile.TarError, zipfile.BadZipFile, EOFError) as error:
        raise InstrecError(f"Cannot unpack {archive}: {error}. Delete it and retry.") from error


def _unzip(archive: Path, folder: Path) -> None:
    root = folder.resolve()
    with zipfile.ZipFile(archive) as file:
        for entry in file.infolist():
            if not entry.flag_bits & _UTF8_FLAG:
                entry.filename = _as_utf8(entry.filename)
            if not (root / entry.filename).resolve().is_relative_to(root):
                raise zipfile.BadZipFile(f"{entry.filename!r} points outside the folder")
        file.extractall(folder, file.infolist())


def _as_utf8(name: str) -> str:
    """Mend a name that was stored as UTF-8 without the flag, and so was read as code page 437."""
    try:
        return name.encode("cp437").decode("utf-8")
    except UnicodeError:
        return name
