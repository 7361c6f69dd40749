"""Settings of the whole process, which the command may change but a library must not."""

import ctypes
import glob
import io
import os
import platform
import sys
from collections.abc import Sequence

import platformdirs

from instrec.files.storage import is_writable, spare_dir

_SPINS = "15000"
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
# The standard's variable, libgomp's own, and those of Intel's and LLVM's OpenMP.
_OPENMP_WAITING = ("OMP_WAIT_POLICY", "GOMP_SPINCOUNT", "KMP_BLOCKTIME", "KMP_LIBRARY")


def set_encodings() -> None:
    """Let any file name be printed. Windows would write redirected output in a legacy code page."""
    utf8 = platform.system() == "Windows" and not os.environ.get("PYTHONIOENCODING")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8" if utf8 else None, errors="backslashreplace")


def expand_wildcards(args: Sequence[str]) -> list[str]:
    """Expand * and ?, which the shells of Windows leave to the program. Brackets are plain text."""
    if platform.system() != "Windows":
        return list(args)
    expanded = []
    for arg in args:
        is_pattern = not arg.startswith("-") and ("*" in arg or "?" in arg)
        matches = glob.glob(arg.replace("[", "[[]")) if is_pattern else []  # noqa: PTH207
        expanded += sorted(matches) or [arg]
    return expanded


def share_cores() -> None:
    """Let idle threads sleep soon, unless the user has chosen how they wait.

    By default they spin for long, on a core that the thread they wait for needs when other work is
    running. But on a virtual machine, waking a thread can take longer than a small operation.
    The libraries read these variables as they load, so call this before NumPy or torch is imported.
    """
    if not any(name in os.environ for name in _OPENMP_WAITING):
        os.environ["OMP_WAIT_POLICY"] = "PASSIVE"  # All three runtimes then stop spinning.
        os.environ["GOMP_SPINCOUNT"] = _SPINS  # Linux's still bridges the gap between operations.
    if os.environ.get("OMP_WAIT_POLICY", "").upper() != "ACTIVE":
        # NumPy's and SciPy's OpenBLAS have threads of their own, which spin for 2**this cycles.
        os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")


def avoid_read_only_home() -> None:
    """Give the libraries that cache in the home folder another place, if they need one."""
    if not is_writable(platformdirs.user_cache_path()):
        # Without a place for compiled code, librosa cannot be imported. Matplotlib would warn,
        # and list the fonts again at each start.
        for variable, name in (("NUMBA_CACHE_DIR", "numba"), ("MPLCONFIGDIR", "matplotlib")):
            if variable not in os.environ:
                os.environ[variable] = str(spare_dir() / name)


def reuse_memory() -> None:
    """Keep one batch's memory for the next; glibc would give it back, and fault it in again."""
    if platform.system() == "Linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        mallopt(_M_TRIM_THRESHOLD, 256 << 20)
