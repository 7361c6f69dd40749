"""Reading other projects' checkpoints without running their code, and loading them strictly."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch
from safetensors.torch import load_file
from torch import Tensor, nn

from instrec.errors import InstrecError

# Weight normalisation's two tensors, as torch named them when the checkpoints were written.
_RENAMED = {
    ".weight_g": ".parametrizations.weight.original0",
    ".weight_v": ".parametrizations.weight.original1",
}


def read_checkpoint(path: Path) -> dict[str, Any]:
    """A safetensors or torch file. The content decides which, since caches hold any name."""
    try:
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Of a foreign pickle, which is refused below.
            is_safetensors = file.read(9)[8:] == b"{"
            file.seek(0)
            if is_safetensors:
                return load_file(path)
            return dict(torch.load(file, map_location="cpu", weights_only=True))
    except MemoryError:
        raise
    except Exception as error:  # Unpickling damaged bytes can raise anything.
        raise InstrecError(
            f"{path} is cut off, is no checkpoint, or holds more than tensors and plain values.\n"
            "Delete it, and get the weights again."
        ) from error


def load_strictly(module: nn.Module, weights: Mapping[str, Tensor]) -> None:
    """Raises `ValueError` with the first misfit, where torch would list hundreds."""
    weights = {_current_name(name): tensor for name, tensor in weights.items()}
    expected = module.state_dict()
    for name, tensor in expected.items():
        if name not in weights:
            raise ValueError(f"it has no {name!r}")
        if weights[name].shape != tensor.shape:
            raise ValueError(f"{name!r} is {list(weights[name].shape)}, not {list(tensor.shape)}")
        if not weights[name].isfinite().all():
            raise ValueError(f"{name!r} is not finite")
    if unknown := weights.keys() - expected.keys():
        raise ValueError(f"it has an unknown {min(unknown)!r}")
    module.load_state_dict(weights)


def _current_name(name: str) -> str:
    for old, new in _RENAMED.items():
        if name.endswith(old):
            return name.removesuffix(old) + new
    return name
