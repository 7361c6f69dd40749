"""The answer for one recording."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from instrec.inference.decoding import Decoding
from instrec.inference.thresholds import decide
from instrec.inference.timeline import Span

if TYPE_CHECKING:
    from instrec.inference.spec import EnsembleSpec, ModelSpec, SongCalibration


@dataclass(frozen=True)
class Result:
    """What plays in a recording, or the `error` that kept it from being read.

    Attributes:
        path: The file, or None for samples.
        duration: In seconds.
        instruments: Those that were found, strongest first; may be empty.
        scores: Every class, strongest first, between 0 and 1.
        timeline: When each instrument plays, if that was asked for.
        warning: Set when only a part of the file could be read.
        lead: The one of `instruments` that leads, or None if there are none.
    """

    path: str | None
    duration: float = 0.0
    instruments: list[str] = field(default_factory=list)
    scores: dict[str, float] = field(default_factory=dict)
    timeline: list[Span] | None = None
    warning: str | None = None
    error: str | None = None
    lead: str | None = None

    def to_dict(self) -> dict[str, Any]:
        """The record that `instrec tag --format json` prints."""
        if self.error is not None:
            return {"path": self.path, "error": self.error}
        # Not `asdict`, whose deep copy takes several times as long as writing the record.
        record = dict.fromkeys(("path", "duration", "instruments", "lead")) | vars(self)
        record |= {"instruments": list(self.instruments), "scores": dict(self.scores)}
        if self.timeline is not None:
            record["timeline"] = [
                {key: value for key, value in vars(span).items() if value is not None}
                for span in self.timeline
            ]
        return {key: value for key, value in record.items() if value is not None or key == "lead"}

    @classmethod
    def from_dict(cls, record: dict[str, Any]) -> Self:
        """The reverse of `to_dict`. Keys that are no field of a result are ignored.

        A record that was saved without `lead` gets its strongest instrument.
        """
        timeline = record.get("timeline")
        spans = None if timeline is None else [Span(**span) for span in timeline]
        strongest = next(iter(record.get("instruments", ())), None)
        fields: dict[str, Any] = {"path": None, "lead": strongest, **record, "timeline": spans}
        return cls(**{key: fields[key] for key in cls.__dataclass_fields__ if key in fields})


def summarise(
    path: str | None,
    duration: float,
    scores: np.ndarray,
    rule: "ModelSpec | EnsembleSpec | SongCalibration",
    decoding: Decoding | None = None,
    lead_scores: np.ndarray | None = None,
) -> Result:
    """The result for (classes,) clip scores under a model's thresholds.

    The lead is the instrument found that has the highest of `lead_scores`, or else of the scores,
    after the weights of a `decoding`.
    """
    present = decide(scores, rule.thresholds, rule.top)
    order = np.argsort(-scores, kind="stable")
    found = [index for index in order if present[index]]
    leading = scores if lead_scores is None else lead_scores
    leading = decoding.lead_scores(leading, rule.class_names) if decoding else leading
    return Result(
        path,
        round(duration, 3),
        [rule.class_names[index] for index in found],
        {rule.class_names[index]: round(float(scores[index]), 4) for index in order},
        lead=rule.class_names[max(found, key=lambda index: leading[index])] if found else None,
    )
