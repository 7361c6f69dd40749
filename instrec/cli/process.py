"""Settings of the whole process, which the command may change but a library must not."""

import ctypes
import os
import platform

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def tune_for_tagging() -> None:
    """Call this before torch is imported."""
    # torch's idle threads would spin, on the core that the decoder needs.
    os.environ.setdefault("OMP_WAIT_POLICY", "PASSIVE")
    if platform.system() == "Linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        # Keep one batch's memory for the next; glibc would give it back, and fault it in again.
        mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        mallopt(_M_TRIM_THRESHOLD, 256 << 20)
