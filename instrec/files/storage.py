"""Files that are never seen half-written, their hashes, and the cache folder."""

import atexit
import hashlib
import os
import secrets
import shutil
import stat
import sys
import tempfile
import time
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, lru_cache, partial
from pathlib import Path
from typing import TextIO

import platformdirs

from instrec.errors import InstrecError

_REPLACE_PAUSES_SECONDS = (0.05, 0.1, 0.2, 0.4, 0.8, 1.6)


def cache_dir() -> Path:
    """`$INSTREC_CACHE`, or the user's cache folder, or a temporary one if that is read-only."""
    if chosen := os.environ.get("INSTREC_CACHE"):
        return Path(chosen)
    return _writable_cache(platformdirs.user_cache_path("instrec"))


@cache
def _writable_cache(usual: Path) -> Path:
    if is_writable(usual):
        return usual
    folder = spare_dir() / "cache"
    (folder / "encoders").mkdir(parents=True, exist_ok=True)
    with suppress(OSError):  # Weights in the read-only folder are still found, through links.
        for weights in (usual / "encoders").iterdir():
            with suppress(FileExistsError):
                (folder / "encoders" / weights.name).symlink_to(weights)
    print(
        f"{usual} cannot be written, so the cache is in {folder}. Set INSTREC_CACHE to move it.",
        file=sys.stderr,
    )
    return folder


def is_writable(folder: Path) -> bool:
    """Whether files can be made in `folder`, once it has been made itself."""
    folder = folder.absolute()
    # Unlike Path.exists, this does not raise below a folder that is closed to the user.
    nearest = next(filter(os.path.lexists, (folder, *folder.parents)), folder)
    return os.access(nearest, os.W_OK | os.X_OK) and nearest.is_dir()


@cache
def spare_dir() -> Path:
    """A private folder among the temporary files, for what a read-only home cannot hold."""
    user = os.getuid() if hasattr(os, "getuid") else None  # On Windows, each user has their own.
    folder = Path(tempfile.gettempdir(), "instrec" if user is None else f"instrec-{user}")
    with suppress(FileExistsError):
        folder.mkdir(mode=0o700)
    status = folder.lstat()
    private = user is None or (status.st_uid == user and not status.st_mode & 0o022)
    if not (stat.S_ISDIR(status.st_mode) and private):  # Somebody else has taken the name.
        folder = Path(tempfile.mkdtemp(prefix="instrec-"))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def file_digest(path: str | Path, algorithm: str = "sha256") -> str:
    with Path(path).open("rb") as file:
        return hashlib.file_digest(file, algorithm).hexdigest()


@contextmanager
def atomic_path(path: str | Path, *, durable: bool = True) -> Iterator[Path]:
    """Yield a temporary path that replaces `path` only if the block ends without an error.

    `durable=False` is for cache entries, which any process would write alike: it skips the flush
    to disk, and leaves a file in place that cannot be replaced because it is in use.
    """
    path = Path(path)
    if path.exists() and not path.is_file() and not path.is_dir():
        yield path  # A device or a pipe is written to, never replaced.
        return
    path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(
        f"{_partial_prefix(path)}{secrets.token_hex(3)}.partial{path.suffix}"
    )
    try:
        yield temporary
        if durable:
            with temporary.open("rb+") as file:
                os.fsync(file.fileno())
        _replace(temporary, path, durable)
    except InUseError:
        raise
    except BaseException:
        temporary.unlink(missing_ok=True)
        raise


def _partial_prefix(path: Path) -> str:
    """The same for each attempt at one file, so that what a kill left of it can be found."""
    return f".{zlib.crc32(os.fsencode(path.name)) >> 8:06x}"


def remove_partials(path: Path) -> None:
    """Delete what killed processes left of their attempts to replace `path`."""
    path = path.resolve()
    for left in _partials(path.parent):
        if left.name.startswith(_partial_prefix(path)):
            left.unlink(missing_ok=True)


@lru_cache(maxsize=64)  # A folder of many files is listed once, not for each of them.
def _partials(folder: Path) -> list[Path]:
    return list(folder.glob(f".{'[0-9a-f]' * 12}.partial*"))


class InUseError(InstrecError, PermissionError):
    """The old file stays, and so does the new one, under the name `kept`."""

    kept: Path


def _replace(temporary: Path, path: Path, durable: bool) -> None:
    """Windows refuses while either file is open, as it often is for a moment in a virus scanner."""
    for pause in (*_REPLACE_PAUSES_SECONDS, 0):
        try:
            temporary.replace(path)
            return
        except PermissionError:
            if not durable and path.is_file():
                temporary.unlink()
                return
            time.sleep(pause)
    kept = temporary
    with suppress(OSError):
        kept = temporary.rename(path.with_stem(f"{path.stem}-new-{secrets.token_hex(3)}"))
    error = InUseError(
        f"Cannot replace {path}: it is open in another program, or protected.\n"
        f"It is unchanged, and the new version is in {kept}."
    )
    error.kept = kept
    raise error


def check_output(path: Path, inputs: Iterable[str | Path]) -> None:
    """Refuse an output that cannot be written or is an input; see `outputs.check_outputs`."""
    if path.is_dir():
        raise InstrecError(f"{path} is a folder; name a file to write.")
    if path.exists() and any(map(partial(_is_same, path.stat()), inputs)):
        raise InstrecError(f"{path} is an input too, and would be overwritten.")
    folder = next(parent for parent in Path(os.path.realpath(path)).parents if parent.exists())
    if not (path.exists() and not path.is_file()) and not (
        folder.is_dir() and os.access(folder, os.W_OK)
    ):
        raise InstrecError(f"Cannot write {path}: {folder} is not a writable folder.")


def _is_same(status: os.stat_result, other: str | Path) -> bool:
    try:
        return os.path.samestat(status, Path(other).stat())
    except (OSError, ValueError):  # An input that cannot be reached is reported when it is read.
        return False


def file_state(path: str | Path) -> str | None:
    """A text that any write to the file changes, or None if it is no file within reach."""
    try:
        status = os.stat(path)  # noqa: PTH116 - a Path would cost more than the call
    except (OSError, ValueError):
        return None
    # A program can set the modification time back, but not the time of the last change.
    state = f"{status.st_size}-{status.st_mtime_ns}-{status.st_ctime_ns}"
    return state if stat.S_ISREG(status.st_mode) else None


@contextmanager
def open_text(path: str | Path) -> Iterator[TextIO]:
    """A text file to write, which replaces `path` only if the block ends without an error."""
    with (
        atomic_path(path) as temporary,
        temporary.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file,
    ):
        yield file


def write_text(path: str | Path, text: str) -> None:
    with open_text(path) as file:
        file.write(text)
