"""Downloads that resume and are checked, and archives that stay inside their folder."""

import shutil
import sys
import tarfile
import time
import zipfile
import zlib
from email.utils import mktime_tz, parsedate_tz
from pathlib import Path

import requests
from filelock import FileLock
from requests.exceptions import ChunkedEncodingError
from rich.console import Console
from rich.progress import DownloadColumn, Progress

from instrec import __version__
from instrec.console import say
from instrec.errors import InstrecError
from instrec.files.storage import file_digest

_USER_AGENT = f"instrec/{__version__}"  # Zenodo refuses the one that requests sends.
_PAUSES_SECONDS = (1, 2, 4, 8, 16)
_LONGEST_PAUSE_SECONDS = 300
_TIMEOUT_SECONDS = 30
_UTF8_FLAG = 0x800


def download(url: str, target: Path, checksum: str | None) -> Path:
    """Fetch `url` to `target`, unless it is there. `checksum` is like "md5:4fd9..."."""
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f"{target.name}.part")
    with FileLock(target.with_name(f".{target.name}.lock")):
        if target.is_file() and _matches(target, checksum):
            return target
        try:
            _transfer_with_retries(url, partial)
        except requests.RequestException as error:
            raise InstrecError(
                f"Could not download {url} ({_cause(error)}).\n"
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
    return file_digest(path, algorithm) == expected.lower()


def _transfer_with_retries(url: str, partial: Path) -> None:
    """Only failures in a row count, so a long download outlasts any number of breaks.

    urllib3's `Retry` does not cover a body that breaks off, which is the usual failure here.
    """
    failures, furthest, answered = 0, _size(partial), False
    while True:
        try:
            return _transfer(url, partial)
        except requests.RequestException as error:
            if _size(partial) > furthest:
                failures, furthest, answered = 0, _size(partial), True
            answered = answered or error.response is not None
            # Somebody without a network should hear of it soon.
            retries = len(_PAUSES_SECONDS) if answered else 2
            if failures >= retries or not _is_temporary(error):
                raise
            pause = max(_PAUSES_SECONDS[failures], _retry_after(error))
            if pause > _LONGEST_PAUSE_SECONDS:
                raise
            say(f"{partial.stem}: {_cause(error)}; trying again in {pause:.0f} s.")
            time.sleep(pause)
            failures += 1


def _is_temporary(error: requests.RequestException) -> bool:
    if isinstance(error, requests.HTTPError) and error.response is not None:
        return error.response.status_code in (408, 429) or error.response.status_code >= 500
    return isinstance(error, requests.ConnectionError | requests.Timeout | ChunkedEncodingError)


def _retry_after(error: requests.RequestException) -> float:
    """The seconds that the server asks us to wait. It gives them as a number or a date."""
    text = "" if error.response is None else error.response.headers.get("Retry-After", "").strip()
    if text.isdecimal():
        return float(text)
    return mktime_tz(date) - time.time() if (date := parsedate_tz(text)) else 0


def _cause(error: requests.RequestException) -> str:
    if error.response is not None:
        wait = _retry_after(error)
        asked = f", with a request to wait {wait:.0f} s" if wait > _LONGEST_PAUSE_SECONDS else ""
        return f"HTTP {error.response.status_code}{asked}"
    if isinstance(error, requests.exceptions.SSLError):
        return "no secure connection"
    return "the transfer broke off" if isinstance(error, ChunkedEncodingError) else "no connection"


def _size(path: Path) -> int:
    return path.stat().st_size if path.exists() else 0


def _transfer(url: str, partial: Path) -> None:
    headers = {"User-Agent": _USER_AGENT, "Accept-Encoding": "identity"}
    if have := _size(partial):
        headers["Range"] = f"bytes={have}-"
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
        if total is not None and _size(partial) < total:  # urllib3 notices this from version 2.
            raise ChunkedEncodingError


def unpack(archive: Path, folder: Path) -> None:
    """Extract a zip or tar file. One whose entries point outside `folder` is refused."""
    try:
        if zipfile.is_zipfile(archive):
            _unzip(archive, folder)
        else:
            _untar(archive, folder)
    except (tarfile.TarError, zipfile.BadZipFile, zlib.error, EOFError) as error:
        raise InstrecError(f"Cannot unpack {archive}: {error}. Delete it and retry.") from error


def _untar(archive: Path, folder: Path) -> None:
    """Makes only files and folders, without owners or modes; a link becomes a copy of its file.

    `extractall(filter="data")` is missing before Python 3.11.4.
    """
    root = folder.resolve()
    with tarfile.open(archive) as tar:
        for entry in tar:
            path = (root / entry.name).resolve()
            if not path.is_relative_to(root):
                raise tarfile.TarError(f"{entry.name!r} points outside the folder")
            if entry.isdir():
                path.mkdir(parents=True, exist_ok=True)
                continue
            try:
                source = tar.extractfile(entry)  # It looks for a link's file in the archive only.
            except (KeyError, RecursionError):
                source = None
            if source is None:
                raise tarfile.TarError(f"{entry.name!r} is no file, or links outside the archive")
            path.parent.mkdir(parents=True, exist_ok=True)
            with source, path.open("wb") as file:
                shutil.copyfileobj(source, file)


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
