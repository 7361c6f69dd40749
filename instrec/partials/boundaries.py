"""One feature and one boundary per pair of instruments, and the file that holds them."""

import json
from itertools import combinations
from pathlib import Path

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from instrec.errors import InstrecError
from instrec.files.storage import write_text
from instrec.files.tables import read_text
from instrec.partials.measure import feature_names, ineffective
from instrec.partials.network import Perceptron
from instrec.partials.pool import Columns
from instrec.partials.voting import Tally, label_note
from instrec.resources import checkpoints_dir

LEARNED = "learned"

_FORMAT = "instrec-partials"
_VERSION = 1


class Boundary(BaseModel):
    """`above` wins where `feature` exceeds `threshold`, and `below` elsewhere.

    `accuracy` is that on the training partials. `alternative` decides where `feature` is
    ineffective: the dominance under a harmonic, or a trend over too few partials.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    below: str
    above: str
    feature: str
    threshold: float
    accuracy: float
    alternative: "Boundary | None" = None

    @model_validator(mode="after")
    def _check(self) -> "Boundary":
        if self.feature not in (LEARNED, *feature_names()):
            raise ValueError(f"there is no feature {self.feature}")
        other = self.alternative
        if other and (other.pair != self.pair or other.feature == LEARNED or other.alternative):
            raise ValueError("an alternative must be one plain feature for the same pair")
        return self

    @property
    def pair(self) -> tuple[str, str]:
        return min(self.below, self.above), max(self.below, self.above)


class Boundaries(BaseModel):
    """A boundary for every pair of `instruments`."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    instruments: list[str]
    pairs: list[Boundary]
    network: Perceptron | None = None

    @model_validator(mode="after")
    def _check(self) -> "Boundaries":
        wanted = list(combinations(sorted(self.instruments), 2))
        distinct = len(set(self.instruments)) == len(self.instruments) > 1
        if not distinct or sorted(boundary.pair for boundary in self.pairs) != wanted:
            raise ValueError("every pair of instruments needs exactly one boundary")
        outputs = len(self.network.output[0]) if self.network else 0
        if any(b.feature == LEARNED for b in self.pairs) and outputs != len(self.instruments):
            raise ValueError("a learned feature needs a network that scores each instrument")
        return self

    @classmethod
    def load(cls, path: Path | None = None) -> "Boundaries":
        """Read `path`, or the shipped boundaries."""
        path = path or checkpoints_dir() / "partials.json"
        remedy = "Write one with `instrec partials fit`."
        try:
            content = json.loads(read_text(path))
        except (ValueError, RecursionError):
            content = None
        if not isinstance(content, dict) or content.pop("format", None) != _FORMAT:
            raise InstrecError(f"{path} is not a boundaries file. {remedy}")
        version = content.pop("version", None)
        if isinstance(version, int) and version > _VERSION:
            raise InstrecError(
                f"{path} has format version {version}, and this instrec reads up to {_VERSION}. "
                "Upgrade instrec."
            )
        if version != _VERSION:
            raise InstrecError(f"{path} is damaged: it has no valid version. {remedy}")
        try:
            return cls.model_validate(content)
        except ValidationError as error:
            first = error.errors()[0]
            cause = f"{'.'.join(map(str, first['loc']))} {first['msg']}".strip()
            raise InstrecError(f"{path} is damaged: {cause}. {remedy}") from error

    def save(self, path: Path) -> None:
        content = {"format": _FORMAT, "version": _VERSION, **self.model_dump(exclude_none=True)}
        lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in content.items())
        write_text(path, "{\n" + ",\n".join(lines) + "\n}\n")

    @property
    def features(self) -> list[str]:
        """The measured features that the decisions rest on."""
        used = [*self.pairs, *(b.alternative for b in self.pairs if b.alternative)]
        names = {boundary.feature for boundary in used} - {LEARNED}
        return sorted(names | set(self.network.inputs if self.network else ()))

    def margins(self, columns: Columns) -> np.ndarray:
        """How far each partial lies past each boundary, (partials, pairs); `above` wins if > 0."""
        scores = self.network.scores(columns).T if self.network else ()
        score = dict(zip(self.instruments, scores, strict=False))
        margins = []
        for boundary in self.pairs:
            learned = boundary.feature == LEARNED
            above, below = boundary.above, boundary.below
            value = score[above] - score[below] if learned else columns[boundary.feature]
            margin = value - boundary.threshold
            if other := boundary.alternative:
                sign = 1 if other.above == above else -1
                instead = sign * (columns[other.feature] - other.threshold)
                margin = np.where(ineffective(boundary.feature, columns), instead, margin)
            margins.append(margin)
        return np.column_stack(margins)

    def vote(self, margins: np.ndarray) -> Tally:
        """Decide on one note from the `margins` of its partials, strongest first."""
        size = len(self.instruments)
        beats, reliability = np.zeros((len(margins), size, size), bool), np.zeros(size)
        for boundary, margin in zip(self.pairs, margins.T, strict=True):
            above, below = map(self.instruments.index, (boundary.above, boundary.below))
            beats[:, above, below], beats[:, below, above] = margin > 0, margin <= 0
            reliability[[above, below]] += boundary.accuracy
        return label_note(beats, reliability)
