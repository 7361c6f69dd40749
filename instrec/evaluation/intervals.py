"""95% intervals of the metrics, by the percentile bootstrap over recordings. It needs no torch.

Clips of one recording are alike, so a draw takes whole recordings, with replacement. A draw is a
count for each recording, which makes every metric a product of matrices.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array

from instrec.instruments import KEY_FAMILIES

DRAWS = 1000
_COUNTS_AT_ONCE = 10_000_000

Interval = tuple[float, float]
# By the keys of metrics.json without the split, each (draws,). NaN where a draw does not define it.
Draws = dict[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class Outcomes:
    """What a model made of labelled clips. The arrays are (clips, classes).

    Attributes:
        answers: Whether the model named the class.
        known: Whether the label is known. Unknown labels count in no metric.
        recordings: Each clip's recording, under the same name in all runs that are taken together.
    """

    class_names: Sequence[str]
    scores: np.ndarray
    answers: np.ndarray
    targets: np.ndarray
    known: np.ndarray
    recordings: Sequence[Hashable]


def intervals(*runs: Outcomes, draws: int = DRAWS) -> dict[str, Interval]:
    """Of each metric's mean over the runs, by keys such as `f1_macro`, `map` and `recall/piano`.

    The runs may share their recordings, as seeds do, or not, as folds. One recording gives none.
    """
    return _percentiles(_mean(_resample(runs, draws)))


def paired_intervals(
    pairs: Sequence[tuple[Sequence[Outcomes], Sequence[Outcomes]]], draws: int = DRAWS
) -> dict[str, Interval]:
    """Of the mean over the pairs of the first runs' mean less the second runs' mean.

    All runs of a pair were scored on the same clips, such as a fold's, and a draw serves them all.
    """
    drawn = iter(_resample([run for pair in pairs for side in pair for run in side], draws))
    differences = []
    for pair in pairs:
        new, old = (_mean([next(drawn) for _ in side]) for side in pair)
        differences.append({key: new[key] - old[key] for key in new if key in old})
    return _percentiles(_mean(differences))


def weighted_metrics(run: Outcomes, places: np.ndarray, counts: np.ndarray) -> Draws:
    """The metrics when clip i counts `counts[places[i]]` times; `counts` is (recordings, draws)."""
    positives, answers = run.targets & run.known, run.answers & run.known
    scores = run.scores.clip(0, 1)

    def total(values: np.ndarray) -> np.ndarray:
        """From (clips, columns) to (columns, draws)."""
        clips, columns = np.nonzero(values)
        return _sums(values[clips, columns], columns, values.shape[1], places[clips], counts)

    hits, named, support = total(positives & answers), total(answers), total(positives)
    by_class = _measures(hits, named, support)
    by_class["ap"] = np.array(
        [
            _average_precision(each[known], positive[known], places[known], counts)
            for each, positive, known in zip(scores.T, positives.T, run.known.T, strict=True)
        ]
    )
    present, key_five = support > 0, np.isin(run.class_names, KEY_FAMILIES)
    metrics = {}
    for name, micro in _measures(hits.sum(0), named.sum(0), support.sum(0)).items():
        metrics[f"{name}_micro"] = np.where(present.any(0), micro, np.nan)
        metrics[f"{name}_macro"] = _average(by_class[name], present)
        metrics[f"{name}_weighted"] = _average(by_class[name], support)
        if positives[:, key_five].any(0).sum() == len(KEY_FAMILIES):
            metrics[f"key/{name}_macro"] = _average(by_class[name][key_five], present[key_five])
    metrics["map"] = _average(by_class["ap"], present)
    ranking = _ranking_precision(scores, positives, run.known)
    ranking, ranked = total(np.stack([ranking, positives.any(1)], axis=1))
    metrics["lrap"] = _ratio(ranking, ranked, np.nan)
    for column, label in enumerate(run.class_names):
        for name, values in by_class.items():
            metrics[f"{name}/{label}"] = np.where(present[column], values[column], np.nan)
    return metrics


def _resample(runs: Sequence[Outcomes], draws: int) -> list[Draws]:
    """The same draws for all runs, and on every call."""
    numbers: dict[Hashable, int] = {}
    places = [
        np.array([numbers.setdefault(name, len(numbers)) for name in run.recordings], dtype=int)
        for run in runs
    ]
    if (size := len(numbers)) < 2:
        return [{} for _ in runs]
    random, step = np.random.default_rng(0), max(1, _COUNTS_AT_ONCE // size)
    parts: list[list[Draws]] = [[] for _ in runs]
    for done in range(0, draws, step):
        picks = (random.integers(size, size=size) for _ in range(min(step, draws - done)))
        rows = [np.bincount(each, minlength=size).astype(np.float32) for each in picks]
        counts = np.ascontiguousarray(np.array(rows).T)
        for run, own, found in zip(runs, places, parts, strict=True):
            found.append(weighted_metrics(run, own, counts))
    return [{key: np.concatenate([p[key] for p in found]) for key in found[0]} for found in parts]


def _sums(
    values: np.ndarray, bins: np.ndarray, size: int, places: np.ndarray, counts: np.ndarray
) -> np.ndarray:
    """(size, draws): in each bin, the sum of its values, each as often as its recording counts."""
    matrix = csr_array((values.astype(np.float32), (bins, places)), shape=(size, len(counts)))
    return np.asarray(matrix @ counts)


def _measures(hits: np.ndarray, named: np.ndarray, support: np.ndarray) -> Draws:
    return {
        "precision": _ratio(hits, named),
        "recall": _ratio(hits, support),
        "f1": _ratio(2 * hits, named + support),
    }


def _average_precision(
    scores: np.ndarray, positive: np.ndarray, places: np.ndarray, counts: np.ndarray
) -> np.ndarray:
    """Of one class. Recall only rises at a positive's score, so the clips are binned by those."""
    cuts = np.unique(-scores[positive])
    bins = np.searchsorted(cuts, -scores)
    hits = _sums(positive[positive], bins[positive], len(cuts) + 1, places[positive], counts)
    named = _sums(np.ones(len(bins)), bins, len(cuts) + 1, places, counts)
    both = np.stack([hits, named], axis=1)
    for above, row in pairwise(both):  # Several times faster than `cumsum` down the rows.
        row += above
    precision = both[:, 0] / np.maximum(both[:, 1], 1)
    return _ratio((hits * precision).sum(0), both[-1, 0])


def _ranking_precision(scores: np.ndarray, positives: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Each clip's term of LRAP, and 0 for a clip without a positive."""
    clips, columns = np.nonzero(positives)
    above = (scores[clips] >= scores[clips, columns, None]) & known[clips]
    precision = (above & positives[clips]).sum(1) / above.sum(1)
    return _ratio(np.bincount(clips, precision, len(scores)), positives.sum(1))


def _ratio(top: np.ndarray, bottom: np.ndarray, otherwise: float = 0) -> np.ndarray:
    return np.asarray(
        np.divide(top, bottom, out=np.full(top.shape, otherwise, float), where=bottom > 0)
    )


def _average(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return _ratio(np.nansum(values * weights, axis=0), weights.sum(0), np.nan)


def _mean(runs: Sequence[Draws]) -> Draws:
    """In each draw, over the runs for which it defines the metric."""
    keys = dict.fromkeys(key for run in runs for key in run)
    stacks = {key: np.array([run[key] for run in runs if key in run]) for key in keys}
    return {key: _average(stack, ~np.isnan(stack)) for key, stack in stacks.items()}


def _percentiles(drawn: Draws) -> dict[str, Interval]:
    found = {}
    for key, values in drawn.items():
        if (defined := values[~np.isnan(values)]).size:
            low, high = np.percentile(defined, [2.5, 97.5])
            found[key] = (float(low), float(high))
    return found
