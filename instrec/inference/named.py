"""Models that are asked for by name, or by the path of their file or run folder."""

from pathlib import Path

from instrec.encoders import EncoderSettings, resolve
from instrec.errors import InstrecError
from instrec.inference.aggregation import Aggregation
from instrec.inference.ensemble import Model
from instrec.inference.model_file import load_model
from instrec.inference.scorer import Scorer
from instrec.inference.spec import ScorerSpec, SongCalibration
from instrec.inference.windows import Windowing
from instrec.resources import checkpoints_dir

NAMED_MODELS = {
    "music": "Songs and ensembles, to the second; the default, shipped with instrec",
    "audioset": "EfficientAT's AudioSet tagger, for any music; downloads 4 MB on first use",
    "notes": "Names the orchestral instrument in a single note; shipped with instrec",
}


def model_path(name_or_file: str | Path) -> Path:
    path = Path(name_or_file)
    if is_named(name_or_file):
        path = checkpoints_dir() / f"{name_or_file}.safetensors"
    elif path.is_dir():
        path /= "model.safetensors"
    if not path.is_file():
        raise InstrecError(
            f"There is no model at {path}. Give a run's model.safetensors, or one of these "
            f"names: {', '.join(NAMED_MODELS)}."
        )
    return path


def is_named(name_or_file: str | Path) -> bool:
    return isinstance(name_or_file, str) and name_or_file in NAMED_MODELS


def open_model(name_or_file: str | Path) -> tuple[Model, SongCalibration | None]:
    if name_or_file == "audioset":
        return _audioset(), None
    return load_model(model_path(name_or_file))


def class_names(name: str) -> tuple[str, ...]:
    """The classes of a named model, without downloading it."""
    if name == "audioset":
        from instrec.encoders.audioset import CLASS_NAMES

        return CLASS_NAMES
    return open_model(name)[0].spec.class_names


def _audioset() -> Scorer:
    from instrec.encoders.audioset import CLASS_NAMES, THRESHOLDS

    average: Aggregation = "average"
    spec = ScorerSpec(
        architecture="audioset",
        network={},
        class_names=CLASS_NAMES,
        output="sigmoid",
        window=Windowing(seconds=10.0, pad="repeat"),
        aggregation=(average,) * len(CLASS_NAMES),
        thresholds=tuple(THRESHOLDS),
        encoder=resolve(EncoderSettings("mn04")),
        embedding_size=len(CLASS_NAMES),
    )
    return Scorer(spec).eval()
