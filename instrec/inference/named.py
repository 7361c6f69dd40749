"""Models that are asked for by name, or by the path of their file or run folder."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from instrec.console import quote
from instrec.encoders import EncoderSettings, resolve
from instrec.encoders.audioset import CLASS_NAMES, THRESHOLDS
from instrec.errors import InstrecError
from instrec.inference.aggregation import Aggregation
from instrec.inference.auto_device import AutoDevice
from instrec.inference.ensemble import Ensemble
from instrec.inference.model import Model
from instrec.inference.model_file import build_model, load_model
from instrec.inference.spec import EnsembleSpec, ModelSpec, SongCalibration
from instrec.inference.windows import Windowing
from instrec.resources import checkpoints_dir


@dataclass(frozen=True)
class NamedModel:
    """It is shipped as checkpoints/NAME.safetensors, unless it is all in its `spec`.

    Attributes:
        build: Makes it for a device out of other models, with the classes of the default model.
    """

    description: str
    spec: ModelSpec | None = None
    build: Callable[[str | None], Ensemble] | None = None


def _audioset(names: Sequence[str], aggregation: Aggregation) -> ModelSpec:
    return ModelSpec(
        architecture="audioset",
        network={},
        class_names=tuple(names),
        output="sigmoid",
        window=Windowing(seconds=10.0, pad="repeat"),
        aggregation=(aggregation,) * len(names),
        thresholds=tuple(THRESHOLDS[CLASS_NAMES.index(name)] for name in names),
        encoder=EncoderSettings("mn04"),
        embedding_size=len(names),
    )


def _accurate(device: str | None) -> Ensemble:
    """Its weights and thresholds are those that benchmarks/accurate_tuning.py finds."""
    music = open_model("music", device)[0]
    names = music.spec.class_names
    tagger = _audioset([name for name in names if name in CLASS_NAMES], "top_third")
    # Its own thresholds suit solos and small groups. Most instruments score lower in dense music.
    thresholds = tuple(
        threshold if name in ("drums", "piano", "voice") else threshold / 2
        for name, threshold in zip(tagger.class_names, tagger.thresholds, strict=True)
    )
    audioset = _from_spec(replace(tagger, thresholds=thresholds))
    # These need more evidence, or classical music gets them.
    band = ("bass_guitar", "drums", "electric_guitar", "saxophone", "synthesizer")
    votes = tuple(0.55 if name in band else 0.45 for name in names)
    spec = EnsembleSpec((music.spec, audioset.spec), names, (0.7, 0.3), votes, log_odds=True)
    return Ensemble((music, audioset), spec)


NAMED_MODELS = {
    "music": NamedModel("Songs and ensembles, to the second; the default, shipped with instrec"),
    "accurate": NamedModel(
        "music and audioset together: the best answer, but slower, and with audioset's download",
        build=_accurate,
    ),
    "audioset": NamedModel(
        "EfficientAT's AudioSet tagger, for any music; downloads 4 MB on first use",
        _audioset(CLASS_NAMES, "average"),
    ),
    "notes": NamedModel("Names the orchestral instrument in a single note; shipped with instrec"),
}


def is_named(name_or_file: str | Path) -> bool:
    return isinstance(name_or_file, str) and name_or_file in NAMED_MODELS


def model_path(name_or_file: str | Path) -> Path:
    path = Path(name_or_file)
    if is_named(name_or_file):
        path = checkpoints_dir() / f"{name_or_file}.safetensors"
    elif path.is_dir():
        path /= "model.safetensors"
    if not path.is_file() and (best := path.with_name("best.ckpt")).is_file():
        raise InstrecError(
            f"There is no model at {path}. To write one: instrec validate --ckpt_path {quote(best)}"
        )
    if not path.is_file():
        raise InstrecError(
            f"There is no model at {path}. Give a run's model.safetensors, or one of these "
            f"names: {', '.join(NAMED_MODELS)}."
        )
    return path


def open_model(
    name_or_file: str | Path, device: str | None = None, *, trust_code: bool = False
) -> tuple[Model | Ensemble, SongCalibration | None]:
    """For tagging on `device`, in the runtime that suits it; without one, in torch on the CPU.

    With "auto", it starts on the CPU, and a long job moves it to a GPU.
    """
    if device == "auto":
        opened = open_model(name_or_file, "cpu", trust_code=trust_code)
        for each in opened[0].models():
            each.auto_device = AutoDevice(each)
        return opened
    entry = NAMED_MODELS[str(name_or_file)] if is_named(name_or_file) else NamedModel("A file")
    model: Model | Ensemble
    if entry.build:
        model, songs = entry.build(device), None
    elif entry.spec:
        model, songs = _from_spec(entry.spec), None
    else:
        path = model_path(name_or_file)
        model, songs = load_model(path, onnx=device == "cpu", trust_code=trust_code)
    for each in model.models() if device else ():
        each.prepare(str(device))
    return model, songs


def open_models(
    names: Sequence[str | Path], device: str, *, trust_code: bool = False
) -> tuple[Model | Ensemble, SongCalibration | None]:
    """As `open_model`. Several models vote, and have no calibration."""
    if not names:
        raise InstrecError("Name at least one model.")
    opened = [open_model(name, device, trust_code=trust_code) for name in names]
    if len(opened) == 1:
        return opened[0]
    # A named model has a vocabulary of its own, and votes on the classes that it knows.
    return Ensemble.of(
        [model for model, _ in opened], mixed_classes=any(map(is_named, names))
    ), None


def class_names(name: str) -> tuple[str, ...]:
    """The classes of a named model, without downloading it."""
    entry = NAMED_MODELS[name]
    return (entry.spec or open_model("music" if entry.build else name, "cpu")[0].spec).class_names


def _from_spec(spec: ModelSpec) -> Model | Ensemble:
    model = build_model(spec, {})
    model.spec = replace(spec, encoder=spec.encoder and resolve(spec.encoder))
    return model
