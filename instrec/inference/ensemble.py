"""Soft voting (Reghunath and Rajan 2022) over any trained models."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from torch import nn

from instrec.errors import InstrecError
from instrec.inference.scorer import Scorer, Tracks
from instrec.inference.spec import EnsembleSpec
from instrec.inference.track import cell_count


class Ensemble(nn.Module):
    """The weighted mean of its members' scores; each class counts the members that know it."""

    def __init__(self, members: Sequence["Model"], spec: EnsembleSpec) -> None:
        super().__init__()
        self.voters = tuple(members)
        self.members = nn.ModuleList(members)
        self.spec = spec

    @classmethod
    def of(
        cls,
        members: Sequence["Model"],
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
            self.voters, weights or self.spec.weights, scores, strict=True
        ):
            columns = [names.index(name) for name in member.spec.class_names]
            total[..., columns] += weight * vote
            shares[columns] += weight
        return total / np.maximum(shares, 1e-30)

    def scorers(self) -> list[Scorer]:
        return [scorer for member in self.voters for scorer in member.scorers()]

    def clip_scores(self, tracks: Tracks) -> np.ndarray:
        return self.fuse([member.clip_scores(tracks) for member in self.voters])

    def window_scores(self, tracks: Tracks) -> np.ndarray:
        """The members' windows differ, so the audible cells of the timeline stand in for them."""
        cells = self.cell_scores(tracks, cell_count(tracks[self.scorers()[0]].duration))
        return cells[cells.any(axis=1)]

    def cell_scores(self, tracks: Tracks, count: int) -> np.ndarray:
        return self.fuse([member.cell_scores(tracks, count) for member in self.voters])


Model = Scorer | Ensemble
