"""Decoded audio and embeddings on disk: one array per clip.

An entry is named after the audio's bytes and how it was made, and appears atomically. So a changed
file is noticed, a killed build resumes, and any number of processes can share the folder.
"""

import inspect
import math
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np

from instrec.errors import InstrecError
from instrec.files.storage import atomic_path, cache_dir
from instrec.labels.digests import fingerprint

_LAYOUT = 2  # Raise this when the reader's output changes, so that old entries are not used.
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


def is_users(kind: type, method: str) -> bool:
    """Whether a class from outside instrec defines or overrides the method."""
    owners = [each for each in kind.__mro__ if method in vars(each)]
    return not all(each.__module__.startswith("instrec.") for each in owners)


def own_code(kind: type, method: str) -> str | None:
    """A hash of the user's code behind a method, or None if the method is instrec's own."""
    if not is_users(kind, method):
        return None
    sources: list[object] = [getattr(kind, method).__qualname__, kind.__qualname__]
    for each in kind.__mro__:
        if not each.__module__.startswith(("instrec.", "lightning.", "builtins")):
            with suppress(OSError, TypeError, KeyError):  # A notebook has no source file.
                sources.append(inspect.getsource(sys.modules[each.__module__]))
            functions = [value for value in vars(each).values() if inspect.isfunction(value)]
            sources += [_body(function.__code__) for function in functions]
    return fingerprint(sources)


def _body(code: object) -> object:
    """Compiled code without its file and lines."""
    if not inspect.iscode(code):
        return sorted(map(repr, code)) if isinstance(code, frozenset) else code
    return code.co_code, code.co_names, [*map(_body, code.co_consts)]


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
