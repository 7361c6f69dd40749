"""Decoded audio and embeddings on disk: one memory-mapped array per clip.

An entry is named after the audio's bytes and how it was made, and appears atomically. So a changed
file is noticed, a killed build resumes, and any number of processes can share the folder.
"""

import hashlib
import math
import mmap
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from instrec.data.clip import Clip
from instrec.storage import atomic_path, cache_dir, file_digest

_DIGEST_LENGTH = 64
_LAYOUT = 1  # Raise this when the reader's output changes, so that old entries are not used.


@dataclass(frozen=True)
class Entry:
    """A float32 array in a .npy file."""

    file: Path
    shape: tuple[int, ...]

    def load(self) -> np.ndarray:
        """Mapped, not read. With `np.load`, parsing the header would take most of the time."""
        with self.file.open("rb", buffering=0) as file:
            data = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        count = math.prod(self.shape)
        return np.frombuffer(data, np.float32, count, len(data) - 4 * count).reshape(self.shape)


def fingerprint(*parts: object) -> str:
    return hashlib.sha256(ascii(parts).encode()).hexdigest()


def clip_digest(clip: Clip) -> str:
    """A hash of the clip's audio bytes; for a plain file, its SHA-256."""
    digests = [_remembered_digest(file) for file in clip.files]
    return digests[0] if len(digests) == 1 and not clip.span else fingerprint(digests, clip.span)


def _remembered_digest(path: Path) -> str:
    """Hash a file again only when its size or time stamps change."""
    try:
        status = path.stat()
        key = fingerprint(path.absolute(), status.st_size, status.st_mtime_ns, status.st_ctime_ns)
        note = cache_dir() / "digests" / key[:2] / key
        with suppress(FileNotFoundError):
            if len(digest := note.read_text()) == _DIGEST_LENGTH:
                return digest
        digest = file_digest(path)
    except OSError:
        return fingerprint(path)  # Decoding it will name the cause.
    with atomic_path(note, durable=False) as temporary:
        temporary.write_text(digest)
    return digest


def cached(digest: str, recipe: str, make: Callable[[], np.ndarray]) -> Entry:
    """The entry that holds `make()` for this audio and recipe."""
    path = cache_dir() / "clips" / f"{recipe}-{_LAYOUT}" / digest[:2] / f"{digest}.npy"
    with suppress(FileNotFoundError, ValueError, EOFError):  # Absent, or torn by a power cut.
        return Entry(path, np.load(path, mmap_mode="r").shape)
    array = np.ascontiguousarray(make(), np.float32)
    with atomic_path(path, durable=False) as temporary:
        np.save(temporary, array)
    return Entry(path, array.shape)
