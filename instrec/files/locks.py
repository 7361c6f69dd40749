"""Locks that keep two processes from writing the same results. The system frees them at a kill.

They are POSIX record locks, which belong to one process. A lock from `flock`, as filelock takes
it, is shared with forked children, so a loader worker that outlived a kill would keep it.
"""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from instrec.console import say
from instrec.errors import InstrecError

# The system lets a process lock a file twice, and frees both locks when it closes either.
_held: dict[tuple[int, str], object] = {}


@contextmanager
def locked(path: Path, busy: str) -> Iterator[None]:
    """Hold the lock file `path` during the block, or raise `InstrecError(busy)` at once.

    The file and its folder are made, and the file is deleted afterwards. One that a kill has left
    locks nothing. The holder must not open the file itself, as closing it would free the lock.
    """
    path, process, claim = Path(os.path.realpath(path)), os.getpid(), object()
    if _held.setdefault(key := (process, str(path)), claim) is not claim:
        raise InstrecError(busy)
    try:
        descriptor = _acquire(path, busy)
        try:
            yield
        finally:
            if os.getpid() == process:  # A forked child may leave the block too.
                _release(path, descriptor)
    finally:
        del _held[key]


def _acquire(path: Path, busy: str) -> int:
    path.parent.mkdir(parents=True, exist_ok=True)
    while True:
        with ExitStack() as on_failure:
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
            on_failure.callback(os.close, descriptor)
            try:
                _lock(descriptor)
            except OSError as error:
                if error.errno in (errno.EACCES, errno.EAGAIN):
                    raise InstrecError(busy) from None
                say(
                    f"Warning: {path} cannot be locked ({error.strerror}). "
                    "Make sure that no other process writes the same files."
                )
            # The last holder may have deleted the file between our opening and locking it.
            if _is_at(path, descriptor):
                on_failure.pop_all()
                return descriptor


def _lock(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _is_at(path: Path, descriptor: int) -> bool:
    try:
        return os.path.samestat(os.fstat(descriptor), path.stat())
    except FileNotFoundError:
        return False


def _release(path: Path, descriptor: int) -> None:
    if sys.platform == "win32":
        os.close(descriptor)
        with suppress(OSError):  # Windows refuses if the next holder has opened it already.
            path.unlink()
    else:
        with suppress(OSError):
            if _is_at(path, descriptor):  # If its folder was made anew, it is somebody else's.
                path.unlink()
        os.close(descriptor)
