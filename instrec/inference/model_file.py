"""`model.safetensors`: the weights, and JSON metadata that describes the model."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path

import torch
from pydantic import TypeAdapter, ValidationError
from safetensors import SafetensorError, safe_open
from safetensors.torch import save
from torch import Tensor, nn

from instrec.errors import InstrecError
from instrec.inference.ensemble import Ensemble, Model
from instrec.inference.scorer import Scorer
from instrec.inference.spec import EnsembleSpec, ScorerSpec, SongCalibration
from instrec.storage import atomic_path

FORMAT_VERSION = 1
_KEY = "instrec"


@dataclass(frozen=True)
class _Metadata:
    format_version: int
    model: ScorerSpec | EnsembleSpec
    songs: SongCalibration | None = None


def save_model(path: str | Path, model: Model, songs: SongCalibration | None = None) -> None:
    metadata = json.dumps(asdict(_Metadata(FORMAT_VERSION, model.spec, songs)))
    weights = {
        name: tensor.detach().cpu().clone(memory_format=torch.contiguous_format)
        for name, tensor in model.state_dict().items()
    }
    with atomic_path(path) as temporary:
        temporary.write_bytes(save(weights, {_KEY: metadata}))


def load_model(path: str | Path) -> tuple[Model, SongCalibration | None]:
    """The model in eval mode on the CPU, and its song calibration if it has one."""
    path = Path(path)
    try:
        with safe_open(path, "pt") as file:
            metadata = _parse((file.metadata() or {}).get(_KEY))
            weights = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
        with _no_larger_than(weights), torch.random.fork_rng(devices=[]):
            model = _build(metadata.model)
        model.load_state_dict(weights)
    except SafetensorError as error:
        hint = " Use the run's model.safetensors." if path.suffix == ".ckpt" else ""
        raise InstrecError(f"{path} is cut off or not a model file ({error}).{hint}") from error
    except ValidationError as error:
        first = error.errors()[0]
        where = ".".join(map(str, first["loc"]))
        raise InstrecError(f"{path} has bad metadata at {where}: {first['msg']}.") from error
    except (InstrecError, OSError, ValueError, RuntimeError) as error:
        cause = " ".join(str(error).split())[:300]
        raise InstrecError(f"Cannot load {path}: {cause}") from error
    if not all(tensor.isfinite().all() for tensor in weights.values()):
        raise InstrecError(f"Cannot load {path}: its weights hold NaN; training diverged.")
    return model.eval(), metadata.songs


def _parse(text: str | None) -> _Metadata:
    fields = json.loads(text) if text else None
    if not isinstance(fields, dict) or not isinstance(fields.get("format_version"), int):
        raise InstrecError("It holds weights, but was not written by instrec.")
    if fields["format_version"] > FORMAT_VERSION:
        raise InstrecError(
            f"It has format version {fields['format_version']}, and this instrec reads up to "
            f"{FORMAT_VERSION}. Upgrade instrec."
        )
    return TypeAdapter(_Metadata).validate_python(fields)


def _build(spec: ScorerSpec | EnsembleSpec) -> Model:
    if isinstance(spec, ScorerSpec):
        return Scorer(spec)
    return Ensemble([_build(member) for member in spec.members], spec)


@contextmanager
def _no_larger_than(weights: dict[str, Tensor]) -> Iterator[None]:
    """Stop building a network as soon as it outgrows the file, before its memory is touched."""
    # Twice the size, since some networks build a layer and then replace it.
    room = 2 * sum(tensor.numel() for tensor in weights.values()) + 2**22

    def count(module: nn.Module, name: str, parameter: Tensor | None) -> None:
        nonlocal room
        room -= 0 if parameter is None else parameter.numel()
        if room < 0:
            raise InstrecError("Its metadata describes a larger network than its weights fill.")

    with nn.modules.module.register_module_parameter_registration_hook(count):
        yield
