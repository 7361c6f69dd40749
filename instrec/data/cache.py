"""Decoded audio and embeddings on disk: one array per clip.

An entry is named after the audio's bytes and how it was made, and appears atomically. So a changed
file is noticed, a killed build resumes, and any number of processes can share the folder.
"""

import hashlib
import json
import math
import os
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from instrec.console import progress
from instrec.data.clip import Clip
from instrec.errors import InstrecError
from instrec.storage import atomic_path, cache_dir, file_digest

_SAVE_EVERY_SECONDS = 30
_LAYOUT = 1  # Raise this when the reader's output changes, so that old entries are not used.
# NumPy parses a header with `ast`, which some releases of Python cannot do in two threads at
# once (CPython issue 106905).
_PARSING = threading.Lock()


class Entry:
    """A float32 array that starts `offset` bytes into a file, and is read when it is sliced.

    It is not memory-mapped: every live map holds an open file, and a dataset has more clips than
    a process may have of those.
    """

    def __init__(self, file: Path, shape: tuple[int, ...], offset: int) -> None:
        self.file, self.shape, self.offset = file, shape, offset
        self._row_size = math.prod(shape[1:])

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: slice) -> np.ndarray:
        wanted = range(len(self))[rows]
        array = np.empty((len(wanted), *self.shape[1:]), np.float32)
        with self.file.open("rb") as file:
            file.seek(self.offset + 4 * self._row_size * wanted.start)
            if file.readinto(array.reshape(-1).data) != array.nbytes:
                raise InstrecError(f"{self.file} was cut short while in use. Run again.")
        return array

    def load(self) -> np.ndarray:
        return self[:]

    def row(self, index: int) -> "Entry":
        return Entry(self.file, self.shape[1:], self.offset + 4 * self._row_size * index)


def fingerprint(*parts: object) -> str:
    return hashlib.sha256(ascii(parts).encode()).hexdigest()


def clip_digest(clip: Clip) -> str:
    """A hash of the clip's audio bytes; for a plain file, its SHA-256."""
    return clip_digests([clip])[0]


def clip_digests(clips: Sequence[Clip]) -> list[str]:
    """The `clip_digest` of each. A file is hashed again only if its size or time stamps change."""
    files = dict.fromkeys((str(file) for clip in clips for file in clip.files), "")
    notes: dict[str, _Notes] = {}
    saved = time.monotonic()
    try:
        for file in progress(files, len(files), "Checking files"):
            folder, name = os.path.split(file)
            if folder not in notes:
                notes[folder] = _Notes(folder)
            files[file] = notes[folder].digest(file, name)
            if time.monotonic() > saved + _SAVE_EVERY_SECONDS:
                for each in notes.values():
                    each.save()
                saved = time.monotonic()
    finally:
        for each in notes.values():
            each.save()
    digests = []
    for clip in clips:
        parts = [files[str(file)] for file in clip.files]
        is_plain = len(parts) == 1 and not clip.span
        digests.append(parts[0] if is_plain else fingerprint(parts, clip.span))
    return digests


class _Notes:
    """The hashes of one folder's files. A cache file for each would cost more than hashing it."""

    def __init__(self, folder: str) -> None:
        key = fingerprint(Path(folder).absolute())
        self._file, self._changed = cache_dir() / "digests" / key[:2] / key, False
        self._known: dict[str, tuple[str, str]] = {}
        with suppress(FileNotFoundError, ValueError):  # Absent, or torn by a power cut.
            self._known = json.loads(self._file.read_bytes())

    def digest(self, file: str, name: str) -> str:
        try:
            status = os.stat(file)  # noqa: PTH116 - making a Path takes longer than this call
            stamp = f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"
            if self._known.get(name, [None])[0] != stamp:
                self._known[name], self._changed = (stamp, file_digest(file)), True
        except OSError:
            return fingerprint(Path(file))  # Decoding it will name the cause.
        return self._known[name][1]

    def save(self) -> None:
        if self._changed:
            with atomic_path(self._file, durable=False) as temporary:
                temporary.write_text(json.dumps(self._known))
            self._changed = False


def recording_digests(clips: Sequence[Clip], digests: Sequence[str]) -> list[str]:
    """`digests` of the clips, with that of the whole recording in place of each span's."""
    whole = iter(clip_digests([replace(clip, span=None) for clip in clips if clip.span]))
    return [next(whole) if clip.span else each for clip, each in zip(clips, digests, strict=True)]


def cached(digest: str, recipe: str, make: Callable[[], np.ndarray]) -> Entry:
    """The entry that holds `make()` for this audio and recipe."""
    path = cache_dir() / "clips" / f"{recipe}-{_LAYOUT}" / digest[:2] / f"{digest}.npy"
    with suppress(FileNotFoundError, ValueError, EOFError):  # Absent, or torn by a power cut.
        return _open(path)
    array = np.ascontiguousarray(make(), np.float32)
    with atomic_path(path, durable=False) as temporary:
        np.save(temporary, array)
    return _open(path)


def _open(path: Path) -> Entry:
    with path.open("rb") as file:
        np.lib.format.read_magic(file)
        with _PARSING:
            shape = np.lib.format.read_array_header_1_0(file)[0]
        offset = file.tell()
    if path.stat().st_size != offset + 4 * math.prod(shape):
        raise EOFError(path)
    return Entry(path, shape, offset)
