"""`model.safetensors`: the weights, and JSON metadata that describes the model."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import TypeAdapter, ValidationError
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save

from instrec.errors import InstrecError, missing_package
from instrec.features.settings import FeatureSettings
from instrec.files.storage import atomic_path
from instrec.inference.ensemble import Ensemble
from instrec.inference.model import Model
from instrec.inference.onnx_model import OnnxModel
from instrec.inference.spec import EnsembleSpec, ModelSpec, SongCalibration

FORMAT_VERSION = 3
_KEY = "instrec"
# Left out at these values, so that an older model keeps its digest, and its saved results.
_LATER_FIELDS = {
    "bins_per_octave": 12,
    "centred": False,
    "context_seconds": None,
    "custom": None,
    "decoding": None,
    "fft": False,
    "last_window": True,
    "leads": 0,
    "normalise_clip": False,
    "onset_padding": "linear_ramp",
    "provenance": None,
    "tuned_blocks": 0,
}


@dataclass(frozen=True)
class _Metadata:
    format_version: int
    model: ModelSpec | EnsembleSpec
    songs: SongCalibration | None = None
    provenance: dict[str, Any] | None = None


def save_model(
    path: str | Path, model: Model | Ensemble, songs: SongCalibration | None = None
) -> None:
    with atomic_path(path) as temporary:
        temporary.write_bytes(_serialise(model, songs, model.provenance))


def model_digest(model: Model | Ensemble, songs: SongCalibration | None = None) -> str:
    """The SHA-256 of the model file that `save_model` would write, without provenance."""
    return hashlib.sha256(_serialise(model, songs)).hexdigest()


def load_model(
    path: str | Path, *, onnx: bool = False, trust_code: bool = False
) -> tuple[Model | Ensemble, SongCalibration | None]:
    """The model in eval mode on the CPU, and its song calibration if it has one.

    With `onnx`, an architecture that has a graph runs in onnxruntime; any other runs in torch.
    Only with `trust_code` is a class imported that the file names.
    """
    path = Path(path)
    try:
        with safe_open(path, "np") as file:
            metadata = _parse((file.metadata() or {}).get(_KEY))
            types = {name: file.get_slice(name).get_dtype() for name in file.keys()}  # noqa: SIM118
            weights = _through_torch(path) if "BF16" in types.values() else _read(file, types)
        own = metadata.model.class_paths
        if own and not trust_code:
            raise InstrecError(
                f"It is built from {', '.join(own)}, and importing that runs its code. If you "
                "trust it, add --trust-code (in Python, trust_code=True)."
            )
        # A user's network may hold a mask of infinities.
        if any((np.isnan(each) if own else ~np.isfinite(each)).any() for each in weights.values()):
            raise InstrecError("its weights hold NaN; training diverged.")
        model = build_model(metadata.model, weights, onnx=onnx)
        model.provenance = metadata.provenance
        return model, metadata.songs
    except SafetensorError as error:
        hint = " Use the run's model.safetensors." if path.suffix == ".ckpt" else ""
        raise InstrecError(f"{path} is cut off or not a model file ({error}).{hint}") from error
    except ValidationError as error:
        first = error.errors()[0]
        where = ".".join(map(str, first["loc"]))
        raise InstrecError(f"{path} has bad metadata at {where}: {first['msg']}.") from error
    except (InstrecError, OSError, ValueError, KeyError, TypeError, RuntimeError) as error:
        cause = " ".join(str(error).split())[:300]
        raise InstrecError(f"Cannot load {path}: {cause}") from error


def describe(path: Path) -> tuple[ModelSpec | EnsembleSpec, dict[str, Any]]:
    """A file's spec and provenance. Nothing is built, so no code needs to be trusted."""
    try:
        with safe_open(path, "np") as file:
            metadata = _parse((file.metadata() or {}).get(_KEY))
    except (SafetensorError, InstrecError, ValueError) as error:
        raise InstrecError(f"{path} is cut off or not a model file: {error}") from error
    return metadata.model, metadata.provenance or {}


def build_model(
    spec: ModelSpec | EnsembleSpec,
    weights: Mapping[str, np.ndarray],
    *,
    onnx: bool = False,
) -> Model | Ensemble:
    if isinstance(spec, EnsembleSpec):
        members = [
            build_model(member, _below(weights, f"members.{index}."), onnx=onnx)
            for index, member in enumerate(spec.members)
        ]
        return Ensemble(members, spec)
    if onnx and OnnxModel.can_run(spec):
        return OnnxModel(spec, weights)
    if not find_spec("torch"):
        raise missing_package("torch", f"A model of the {spec.architecture} architecture")
    import torch

    from instrec.inference.torch_model import TorchModel

    return TorchModel.trained(spec, {name: torch.tensor(each) for name, each in weights.items()})


def _serialise(
    model: Model | Ensemble, songs: SongCalibration | None, provenance: dict[str, Any] | None = None
) -> bytes:
    def written(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        return {key: value for key, value in pairs if (key, value) not in _LATER_FIELDS.items()}

    described = _Metadata(_lowest_version(model), model.spec, songs, provenance)
    metadata = json.dumps(asdict(described, dict_factory=written))
    weights = {name: np.array(array, order="C") for name, array in model.weights().items()}
    return bytes(save(weights, {_KEY: metadata}))


def _lowest_version(model: Model | Ensemble) -> int:
    """Each format has options that a reader of the one before would not know, or pass over."""
    if isinstance(model, Ensemble):
        return max(2 if model.spec.log_odds else 1, *map(_lowest_version, model.members))
    spec, features = model.spec, model.spec.features or FeatureSettings()
    if (
        spec.class_paths
        or spec.decoding
        or spec.network.get("band_patches")
        or spec.network.get("position_columns")
        or 0 in (spec.network.get("picture_rows"), spec.network.get("picture_frames"))
        or spec.architecture == "music_frames"
        or spec.window.context_seconds
        or spec.window.normalise_clip
        or not spec.window.last_window
        or features.kind == "cqt"
        or features.centred
        or features.onset_padding == "zeros"
        or (spec.encoder and spec.encoder.tuned_blocks)
    ):
        return 3
    new_method = {"top_tenth", "linear_softmax"} & set(spec.aggregation)
    return 2 if features.per_window or not spec.window.normalise or new_method else 1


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


def _read(file: Any, types: Mapping[str, str]) -> dict[str, np.ndarray]:
    return {
        name: file.get_tensor(name).astype(np.int64 if kind == "I64" else np.float32, copy=False)
        for name, kind in types.items()
    }


def _through_torch(path: Path) -> dict[str, np.ndarray]:
    """A run at `bf16-true` precision may have stored bfloat16, which NumPy lacks."""
    from safetensors.torch import load_file

    return {name: tensor.float().numpy() for name, tensor in load_file(path).items()}


def _below(weights: Mapping[str, np.ndarray], prefix: str) -> dict[str, np.ndarray]:
    return {name.removeprefix(prefix): v for name, v in weights.items() if name.startswith(prefix)}
