"""Choosing the device to tag on, without importing torch on a machine that has no GPU."""

import ctypes
import os
from importlib.util import find_spec
from pathlib import Path

from instrec.errors import InstrecError, missing_package


def usable_device(name: str) -> str:
    """A torch device's name, or "auto" if there may be a CUDA or ROCm GPU; see `AutoDevice`."""
    if name == "cpu" or (name == "auto" and not (_has_gpu_driver() and find_spec("torch"))):
        return "cpu"
    if name == "auto":
        return name
    if not find_spec("torch"):
        raise missing_package("torch", f"The device {name!r}")
    import torch

    try:
        return str(torch.zeros(1, device=name).add(1).cpu().to(name).device)
    except (RuntimeError, AssertionError, ImportError) as error:
        cause = str(error).splitlines()[0][:100]
        raise InstrecError(f"The device {name!r} cannot be used ({cause}). Try cpu.") from error


def usable_cores() -> int:
    """The cores that this process may use, or as many as OMP_NUM_THREADS asks for."""
    if (asked := os.environ.get("OMP_NUM_THREADS", "")).isdigit() and int(asked):
        return int(asked)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _has_gpu_driver() -> bool:
    try:
        ctypes.CDLL("nvcuda.dll" if os.name == "nt" else "libcuda.so.1")
    except OSError:
        return Path("/dev/kfd").exists()  # AMD's.
    return True
