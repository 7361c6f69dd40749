"""Turning scores into yes or no, and fitting that rule on validation data."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from instrec.inference.aggregation import SONG_METHODS, Aggregation, aggregate
from instrec.instruments import FAMILIES, SECTIONS, canonical, classes_named


def decide(scores: np.ndarray, thresholds: Sequence[float], top: int | None = None) -> np.ndarray:
    """Which of (..., classes) are present: at the threshold or above, and among the `top` best."""
    present = (scores >= np.asarray(thresholds)) & (scores > 0)
    if top is not None:
        present &= np.argsort(np.argsort(-scores, kind="stable"), kind="stable") < top
    return present


def with_thresholds(rule: Any, given: float | Mapping[str, float]) -> Any:
    """A copy of a spec with other thresholds: one for all, or by class, with "*" for the rest."""
    by_class = class_thresholds(given, rule.class_names)
    own = zip(rule.class_names, rule.thresholds, strict=True)
    return replace(rule, thresholds=tuple(float(by_class.get(name, value)) for name, value in own))


def class_thresholds(
    given: float | Mapping[str, float], class_names: Sequence[str]
) -> dict[str, float]:
    """For each class that `given` names. The narrowest name counts, and "*" last."""
    typed = dict(given) if isinstance(given, Mapping) else {"*": given}
    by_class = dict.fromkeys(class_names, typed.pop("*")) if "*" in typed else {}
    breadth = dict.fromkeys(FAMILIES, 2) | dict.fromkeys(SECTIONS, 1)
    for name in sorted(typed, key=lambda name: -breadth.get(canonical(name), 0)):
        meant = [name] if name in class_names else classes_named(name, class_names)
        by_class |= dict.fromkeys(meant, typed[name])
    return by_class


def fit_thresholds(
    scores: np.ndarray, targets: np.ndarray, known: np.ndarray, fallback: Sequence[float]
) -> tuple[float, ...]:
    """Per class, the point of the precision-recall curve with the best F1; all (clips, classes).

    The threshold lies midway to the next lower score. A class without both a known positive and a
    known negative keeps its `fallback`.
    """
    from sklearn.metrics import precision_recall_curve

    fitted = list(fallback)
    for column in _decidable(targets, known):
        rows = known[:, column]
        precision, recall, cuts = precision_recall_curve(
            targets[rows, column], scores[rows, column]
        )
        best = int(np.argmax((precision * recall / np.maximum(precision + recall, 1e-12))[:-1]))
        fitted[column] = float(cuts[best] + cuts[max(0, best - 1)]) / 2
    return tuple(fitted)


def best_methods(
    window_scores: Sequence[np.ndarray], targets: np.ndarray, known: np.ndarray
) -> tuple[Aggregation, ...]:
    """Per class, the aggregation with the best average precision; a tie goes to the first."""
    from sklearn.metrics import average_precision_score

    candidates = {
        method: np.array([aggregate(scores, method) for scores in window_scores])
        for method in SONG_METHODS
    }
    best = [SONG_METHODS[0]] * targets.shape[1]
    for column in _decidable(targets, known):
        rows = known[:, column]
        precision = [
            average_precision_score(targets[rows, column], scores[rows, column])
            for scores in candidates.values()
        ]
        best[column] = SONG_METHODS[int(np.argmax(np.round(precision, 9)))]
    return tuple(best)


def _decidable(targets: np.ndarray, known: np.ndarray) -> list[int]:
    return np.flatnonzero((targets & known).any(axis=0) & (~targets & known).any(axis=0)).tolist()
