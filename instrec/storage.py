"""Files that are never seen half-written, their hashes, and the cache folder."""

import hashlib
import os
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import platformdirs

from instrec.errors import InstrecError


def cache_dir() -> Path:
    """`$INSTREC_CACHE`, or the user's cache folder."""
    return Path(os.environ.get("INSTREC_CACHE") or platformdirs.user_cache_dir("instrec"))


def file_digest(path: str | Path, algorithm: str = "sha256") -> str:
    with Path(path).open("rb") as file:
        return hashlib.file_digest(file, algorithm).hexdigest()


@contextmanager
def atomic_path(path: str | Path, *, durable: bool = True) -> Iterator[Path]:
    """Yield a temporary path that replaces `path` only if the block ends without an error.

    `durable=False` skips the flush to disk, for files that can be made again.
    """
    path = Path(path)
    if path.exists() and not path.is_file() and not path.is_dir():
        yield path  # A device or a pipe is written to, never replaced.
        return
    path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{secrets.token_hex(6)}.partial{path.suffix}")
    try:
        yield temporary
        if durable:
            with temporary.open("rb+") as file:
                os.fsync(file.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def check_output(path: Path, inputs: Iterable[str | Path]) -> None:
    """Refuse, before any work is done, an output that cannot be written or is one of the inputs."""
    if path.is_dir():
        raise InstrecError(f"{path} is a folder; name a file to write.")
    if path.exists() and any(Path(each).exists() and path.samefile(each) for each in inputs):
        raise InstrecError(f"{path} is an input too, and would be overwritten.")
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not (path.exists() and not path.is_file()) and not (
        folder.is_dir() and os.access(folder, os.W_OK)
    ):
        raise InstrecError(f"Cannot write {path}: {folder} is not a writable folder.")


def write_text(path: str | Path, text: str) -> None:
    with atomic_path(path) as temporary:
        temporary.write_text(text, encoding="utf-8", errors="backslashreplace", newline="")
