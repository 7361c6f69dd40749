"""What a model file says about its model. These dataclasses are the JSON metadata's schema."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Literal

from instrec.encoders import EncoderSettings, encoder_sample_rate
from instrec.errors import InstrecError, check_range
from instrec.features.settings import FeatureSettings
from instrec.inference.aggregation import Aggregation
from instrec.inference.decoding import Decoding
from instrec.inference.windows import Windowing

Output = Literal["softmax", "sigmoid", "yes_no"]


def short_digest(digest: str) -> str:
    """Enough of a clip's hash to tell millions of clips apart, in a record that stays small."""
    return digest[:16]


def _check_per_class(class_names: tuple[str, ...], **columns: tuple[Any, ...]) -> None:
    check_range("the number of classes", len(class_names), 1, 10_000)
    if len(set(class_names)) != len(class_names):
        raise InstrecError("A class name occurs twice.")
    for name, values in columns.items():
        if len(values) != len(class_names):
            raise InstrecError(f"There are {len(class_names)} classes, but {len(values)} {name}.")
    for threshold in columns["thresholds"]:
        check_range("a threshold", threshold, 0, 1)


@dataclass(frozen=True)
class ModelSpec:
    """One network with its front end, which is either `features` or a pretrained `encoder`.

    `trained_on` and `validated_on` hold the `short_digest` of each clip of those splits, so that
    no later test counts them. They are None in a file that has no such record. The first `leads`
    classes have a second output, which says which of them leads.
    """

    architecture: str
    network: dict[str, Any]
    class_names: tuple[str, ...]
    output: Output
    window: Windowing
    aggregation: tuple[Aggregation, ...]
    thresholds: tuple[float, ...]
    top: int | None = None
    features: FeatureSettings | None = None
    encoder: EncoderSettings | None = None
    embedding_size: int | None = None
    trained_on: tuple[str, ...] | None = None
    validated_on: tuple[str, ...] | None = None
    decoding: Decoding | None = None
    leads: int = 0

    def __post_init__(self) -> None:
        _check_per_class(self.class_names, aggregation=self.aggregation, thresholds=self.thresholds)
        check_range("the number of leads", self.leads, 0, len(self.class_names))
        if (self.features is None) == (self.encoder is None):
            raise InstrecError("A model needs either features or an encoder.")
        encoder = self.encoder
        if encoder and encoder.is_from_hub and not (encoder.sha256 and encoder.sample_rate):
            raise InstrecError("A model on an hf: encoder needs its sha256 and sample_rate.")

    def having_seen(self, train: Iterable[str], val: Iterable[str]) -> "ModelSpec":
        """The spec with these digests added to its record."""
        return replace(
            self,
            trained_on=tuple(sorted({*(self.trained_on or ()), *map(short_digest, train)})),
            validated_on=tuple(sorted({*(self.validated_on or ()), *map(short_digest, val)})),
        )

    @property
    def sample_rate(self) -> int:
        if self.features is not None:
            return self.features.sample_rate
        assert self.encoder is not None
        return self.encoder.sample_rate or encoder_sample_rate(self.encoder.name)

    @property
    def class_paths(self) -> list[str]:
        """The user's classes, which building the model imports."""
        paths = [str(self.network.get("class_path"))] if self.architecture == "custom" else []
        front_end = self.features and self.features.custom
        return [*paths, front_end.class_path] if front_end else paths

    @property
    def outputs(self) -> int:
        return len(self.class_names) * (2 if self.output == "yes_no" else 1)


@dataclass(frozen=True)
class EnsembleSpec:
    """A weighted mean of the members' clip scores.

    With `log_odds`, it is the mean of each score's log odds less those of its own threshold, turned
    back into a score. That suits members whose scores are on different scales.
    """

    members: tuple["ModelSpec | EnsembleSpec", ...]
    class_names: tuple[str, ...]
    weights: tuple[float, ...]
    thresholds: tuple[float, ...]
    top: int | None = None
    log_odds: bool = False

    @property
    def decoding(self) -> Decoding | None:
        """That of the first member that has one."""
        return next((member.decoding for member in self.members if member.decoding), None)

    @property
    def class_paths(self) -> list[str]:
        return [path for member in self.members for path in member.class_paths]

    def __post_init__(self) -> None:
        _check_per_class(self.class_names, thresholds=self.thresholds)
        check_range("the number of members", len(self.members), 1, 64)
        if len(self.weights) != len(self.members) or min(self.weights) < 0 or not any(self.weights):
            raise InstrecError("An ensemble needs one weight per member, none of them negative.")


@dataclass(frozen=True)
class SongCalibration:
    """Per family of instruments, the aggregation and threshold that were fitted on whole songs."""

    class_names: tuple[str, ...]
    members: tuple[tuple[str, ...], ...]
    aggregation: tuple[Aggregation, ...]
    thresholds: tuple[float, ...]
    top: int | None = None

    def __post_init__(self) -> None:
        _check_per_class(
            self.class_names,
            members=self.members,
            aggregation=self.aggregation,
            thresholds=self.thresholds,
        )
