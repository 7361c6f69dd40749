"""From the scores of a recording's windows to one score per class."""

from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np

Aggregation = Literal[
    "average",
    "s1",
    "s2",
    "max",
    "harmonic",
    "top3_average",
    "third_highest",
    "top_third",
    "top_tenth",
    "linear_softmax",
]

# The five that Carvalho et al. 2024 compare.
SONG_METHODS: tuple[Aggregation, ...] = (
    "average",
    "max",
    "harmonic",
    "top3_average",
    "third_highest",
)


def relative(scores: np.ndarray) -> np.ndarray:
    """Scores divided by the strongest class's, along the last axis."""
    return scores / np.maximum(scores.max(axis=-1, keepdims=True), 1e-30)


def margins(scores: np.ndarray, thresholds: Sequence[float]) -> np.ndarray:
    """The log odds of (..., classes) scores, less those of each class's threshold."""
    score, threshold = (np.clip(each, 1e-6, 1 - 1e-6) for each in (scores, np.array(thresholds)))
    return np.asarray(np.log(score / (1 - score)) - np.log(threshold / (1 - threshold)))


def _top3(scores: np.ndarray) -> np.ndarray:
    """The three highest of each class, lowest first; all of them if there are fewer."""
    return np.sort(scores, axis=0)[-3:]


def _best(scores: np.ndarray, one_in: int) -> np.ndarray:
    """A clip's average; in a song, an instrument need not play throughout, but a blip is lost."""
    return np.asarray(np.sort(scores, axis=0)[-max(10, len(scores) // one_in) :].mean(axis=0))


def _linear_softmax(scores: np.ndarray) -> np.ndarray:
    """Each score is its own weight (Wang et al. 2019), so an instrument's rests hardly count."""
    return np.asarray((scores**2).sum(axis=0) / np.maximum(scores.sum(axis=0), 1e-30))


_METHODS: dict[Aggregation, Callable[[np.ndarray], np.ndarray]] = {
    "average": lambda scores: scores.mean(axis=0),
    # Han et al. 2017 call the average S1, and the sum over its maximum S2.
    "s1": lambda scores: scores.mean(axis=0),
    "s2": lambda scores: relative(scores.sum(axis=0)),
    "max": lambda scores: scores.max(axis=0),
    "harmonic": lambda scores: 1 / (1 / np.maximum(scores, 1e-30)).mean(axis=0),
    "top3_average": lambda scores: _top3(scores).mean(axis=0),
    "third_highest": lambda scores: _top3(scores)[0],
    "top_third": lambda scores: _best(scores, 3),
    "top_tenth": lambda scores: _best(scores, 10),
    "linear_softmax": _linear_softmax,
}


def aggregate(scores: np.ndarray, methods: Aggregation | Sequence[Aggregation]) -> np.ndarray:
    """(windows, classes) to (classes,), by one method or one per class. No windows give zeros."""
    if len(scores) == 0:
        return np.zeros(scores.shape[1])
    scores = scores.astype(np.float64)
    if isinstance(methods, str):
        return _METHODS[methods](scores)
    results = {method: _METHODS[method](scores) for method in set(methods)}
    return np.array([results[method][column] for column, method in enumerate(methods)])
