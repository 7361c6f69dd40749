"""Metrics for one split. Unknown labels count in none of them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import torch
from torchmetrics.functional import classification

from instrec.inference.thresholds import decide
from instrec.instruments import KEY_FAMILIES

_UNKNOWN = -1
_MEASURES = {
    "precision": classification.binary_precision,
    "recall": classification.binary_recall,
    "f1": classification.binary_f1_score,
}


@dataclass(frozen=True)
class Evaluation:
    """Clip scores beside the truth; the arrays are (clips, classes).

    On a `single_label` split the answer is the best class; otherwise the thresholds decide.
    Macro averages and mAP are over the classes that have a positive clip in the split, and LRAP
    over the clips that have a positive class.
    """

    class_names: tuple[str, ...]
    scores: np.ndarray
    targets: np.ndarray
    known: np.ndarray
    thresholds: tuple[float, ...]
    top: int | None = None
    single_label: bool = False
    window_scores: list[np.ndarray] = field(default_factory=list)
    extras: dict[str, float] = field(default_factory=dict)

    @cached_property
    def predictions(self) -> np.ndarray:
        if self.single_label:
            return decide(self.scores * self.known, [0.0] * len(self.class_names), top=1)
        return decide(self.scores, self.thresholds, self.top)

    @cached_property
    def support(self) -> np.ndarray:
        return np.asarray((self.targets & self.known).sum(axis=0))

    @cached_property
    def _truth(self) -> torch.Tensor:
        return torch.from_numpy(np.where(self.known, self.targets, _UNKNOWN))

    @cached_property
    def per_class(self) -> dict[str, np.ndarray]:
        """Precision, recall, f1 and ap, each (classes,); ap is 0 without a positive clip."""
        answers, truth = torch.from_numpy(self.predictions).T.long(), self._truth.T
        metrics = {
            name: measure(answers, truth, multidim_average="samplewise", ignore_index=_UNKNOWN)
            for name, measure in _MEASURES.items()
        }
        metrics["ap"] = torch.zeros(len(truth))
        scores = torch.from_numpy(self.scores).T.clamp(0, 1)
        for column in np.flatnonzero(self.support):
            metrics["ap"][column] = classification.binary_average_precision(
                scores[column], truth[column], ignore_index=_UNKNOWN
            )
        # Of a single class, torchmetrics returns scalars.
        return {name: values.double().numpy().reshape(-1) for name, values in metrics.items()}

    def of_classes(self, names: Sequence[str]) -> "Evaluation":
        """The same scores and thresholds for some of the classes."""
        columns = [column for column, name in enumerate(self.class_names) if name in names]
        return Evaluation(
            tuple(self.class_names[column] for column in columns),
            self.scores[:, columns],
            self.targets[:, columns],
            self.known[:, columns],
            tuple(self.thresholds[column] for column in columns),
        )

    def micro(self, measure: str) -> float:
        answers = torch.from_numpy(self.predictions).long()
        return float(_MEASURES[measure](answers, self._truth, ignore_index=_UNKNOWN))

    def macro(self, measure: str) -> float:
        return _mean(self.per_class[measure], self.support > 0)

    def lrap(self) -> float:
        positives = self.targets & self.known
        rows = positives.any(axis=1)
        if not rows.any() or len(self.class_names) == 1:
            return float(rows.any())
        # Unknown classes rank below every known one, where they cost nothing.
        ranked = np.where(self.known, (1 + self.scores.clip(0, 1)) / 2, 0)[rows]
        return float(
            classification.multilabel_ranking_average_precision(
                torch.from_numpy(ranked), torch.from_numpy(positives[rows]).long(), ranked.shape[1]
            )
        )

    @cached_property
    def summary(self) -> dict[str, float]:
        metrics = {}
        for name in _MEASURES:
            metrics[f"{name}_micro"] = self.micro(name)
            metrics[f"{name}_macro"] = self.macro(name)
            metrics[f"{name}_weighted"] = _mean(self.per_class[name], self.support)
        metrics |= {"map": self.macro("ap"), "lrap": self.lrap(), "clips": len(self.scores)}
        return metrics | self.extras

    def flat(self, split: str) -> dict[str, float]:
        """All metrics, under the keys of `metrics.json`."""
        metrics = dict(self.summary)
        for column, name in enumerate(self.class_names):
            metrics[f"support/{name}"] = int(self.support[column])
            if self.support[column]:
                metrics |= {f"{key}/{name}": float(v[column]) for key, v in self.per_class.items()}
        # Table 4 of Carvalho et al. 2024 also averages over its five key instruments.
        key_five = np.isin(self.class_names, KEY_FAMILIES) & (self.support > 0)
        if key_five.sum() == len(KEY_FAMILIES):
            for name in _MEASURES:
                metrics[f"key/{name}_macro"] = _mean(self.per_class[name], key_five)
        return {f"{split}/{key}": value for key, value in metrics.items()}

    def rule(self, split: str) -> dict[str, float]:
        """How the scores became answers, under the keys of `metrics.json`."""
        pairs = zip(self.class_names, self.thresholds, strict=True)
        rule = {f"threshold/{name}": float(threshold) for name, threshold in pairs}
        rule |= {"single_label": int(self.single_label)} | ({"top": self.top} if self.top else {})
        return {f"{split}/{key}": value for key, value in rule.items()}


def _mean(values: np.ndarray, weights: np.ndarray) -> float:
    return float(np.average(values, weights=weights)) if weights.any() else 0.0
