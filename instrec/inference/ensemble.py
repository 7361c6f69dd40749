"""Soft voting (Reghunath and Rajan 2022) over any trained models."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from instrec.errors import InstrecError
from instrec.inference.aggregation import margins
from instrec.inference.model import Model, Predictions
from instrec.inference.spec import EnsembleSpec
from instrec.inference.window_scores import frame_count


class Ensemble:
    """The weighted mean of its members' scores; each class counts the members that know it."""

    def __init__(self, members: Sequence["Model | Ensemble"], spec: EnsembleSpec) -> None:
        self.members, self.spec = tuple(members), spec
        self.provenance: dict[str, Any] | None = None  # As a `Model`'s.

    @classmethod
    def of(
        cls,
        members: Sequence["Model | Ensemble"],
        weights: Sequence[float] | None = None,
        *,
        mixed_classes: bool = False,
    ) -> "Ensemble":
        """Vote with the mean of the members' thresholds. `mixed_classes` allows unequal classes."""
        names = tuple(dict.fromkeys(name for m in members for name in m.spec.class_names))
        for position, member in enumerate(members, 1):
            missing = [name for name in names if name not in member.spec.class_names]
            if missing and not mixed_classes:
                raise InstrecError(
                    f"The models have incompatible classes: model {position} lacks "
                    f"{', '.join(missing)}.\nOnly models trained on the same classes can vote."
                )
        tops = {member.spec.top for member in members}
        spec = EnsembleSpec(
            members=tuple(member.spec for member in members),
            class_names=names,
            weights=tuple(weights or [1.0] * len(members)),
            thresholds=(0.0,) * len(names),
            top=tops.pop() if len(tops) == 1 else None,
        )
        ensemble = cls(members, spec)
        thresholds = ensemble.fuse([np.array(member.spec.thresholds) for member in members])
        ensemble.spec = replace(spec, thresholds=tuple(thresholds.clip(0, 1).tolist()))
        return ensemble

    def fuse(
        self, scores: Sequence[np.ndarray], weights: Sequence[float] | None = None
    ) -> np.ndarray:
        """One (..., its classes) array per member, to (..., classes)."""
        names = self.spec.class_names
        total, shares = np.zeros((*scores[0].shape[:-1], len(names))), np.zeros(len(names))
        for member, weight, vote in zip(
            self.members, weights or self.spec.weights, scores, strict=True
        ):
            if self.spec.log_odds:
                vote = margins(vote, member.spec.thresholds)
            columns = [names.index(name) for name in member.spec.class_names]
            total[..., columns] += weight * vote
            shares[columns] += weight
        mean = total / np.maximum(shares, 1e-30)
        if not self.spec.log_odds:
            return mean
        audible = np.any([each.any(axis=-1, keepdims=True) for each in scores], axis=0)
        return audible / (1 + np.exp(-mean))

    def models(self) -> list[Model]:
        return [model for member in self.members for model in member.models()]

    def weights(self) -> dict[str, np.ndarray]:
        return {
            f"members.{index}.{name}": array
            for index, member in enumerate(self.members)
            for name, array in member.weights().items()
        }

    def eval(self) -> Self:
        """Members are always in eval mode. This lets a program treat any model alike."""
        return self

    def clip_scores(self, predictions: Predictions) -> np.ndarray:
        return self.fuse([member.clip_scores(predictions) for member in self.members])

    def lead_scores(self, predictions: Predictions) -> np.ndarray:
        """As a model's, from the vote's scores and the first member with an output for the lead."""
        scores, names = self.clip_scores(predictions), self.spec.class_names
        member = next((each for each in self.models() if each.spec.leads), None)
        if member and (shares := predictions[member].leads) is not None:
            columns = [names.index(name) for name in member.spec.class_names[: len(shares)]]
            scores[columns] *= np.sqrt(shares)
        return scores

    def window_scores(self, predictions: Predictions) -> np.ndarray:
        """The members' windows differ, so the audible frames of the timeline stand in for them."""
        frames = self.frame_scores(predictions, frame_count(predictions[self.models()[0]].duration))
        return frames[frames.any(axis=1)]

    def frame_scores(self, predictions: Predictions, count: int) -> np.ndarray:
        return self.fuse([member.frame_scores(predictions, count) for member in self.members])
