"""The paper's experiments (section 3). An accuracy is the mean of the instruments' own."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from instrec.partials.baselines import fit_baselines, predict
from instrec.partials.boundaries import Boundaries
from instrec.partials.measure import count, ineffective, strongest
from instrec.partials.misplacement import EXACT, Condition
from instrec.partials.mixtures import Example, labelled_partials

_COMPARED = ("1", "3", "6", "all")
_RESAMPLES = 1000


def evaluate(
    boundaries: Boundaries,
    train: Sequence[Example],
    test: Sequence[Example],
    misplaced: dict[Condition, list[Example]],
) -> dict[str, Any]:
    """Every metric, ready for JSON. One that no note supports is None.

    The metrics for n partials come from the n strongest of the notes that have n or more. Those
    for "all" come from every note, and one without a partial counts as wrong.
    """
    groups = {str(limit): _limited(test, limit) for limit in range(1, 7)} | {"all": list(test)}
    features = boundaries.features
    baselines = fit_baselines(features, train)
    methods: dict[str, dict[str, float | None]] = {}
    by_instrument: dict[str, dict[str, dict[str, float | None]]] = {}
    for key in _COMPARED:
        notes = [example.columns for example in groups[key]]
        answers = {
            "partial-wise": _decide(boundaries, groups[key]),
            "whole-note": _decide(boundaries, groups[key], whole_note=True),
            **{name: predict(model, features, notes) for name, model in baselines.items()},
        }
        for name, found in answers.items():
            methods.setdefault(name, {})[key] = _accuracy(groups[key], found)
            recalls = _recalls(groups[key], found, boundaries.instruments)
            by_instrument.setdefault(name, {})[key] = recalls
    return {
        "instruments": boundaries.instruments,
        "pairs": _pair_accuracies(boundaries, test),
        "by_partials": {key: _confusion(boundaries, group) for key, group in groups.items()},
        "methods": methods,
        "by_instrument": by_instrument,
        "onsets": _relative_accuracies(boundaries, misplaced),
    }


def _limited(examples: Sequence[Example], limit: int) -> list[Example]:
    return [
        Example(example.instrument, strongest(example.columns, limit), example.pitch)
        for example in examples
        if count(example.columns) >= limit
    ]


def _decide(
    boundaries: Boundaries, examples: Sequence[Example], whole_note: bool = False
) -> list[str | None]:
    found: list[str | None] = [None] * len(examples)
    for index, example in enumerate(examples):
        if example.columns:
            margins = boundaries.margins(example.columns)
            if whole_note:
                margins = margins.mean(axis=0, keepdims=True)
            found[index] = boundaries.instruments[boundaries.vote(margins).winner]
    return found


def _mean_recall(truth: np.ndarray, right: np.ndarray) -> float | None:
    recalls = [right[truth == name].mean() for name in np.unique(truth)]
    return round(float(np.mean(recalls)), 4) if recalls else None


def _accuracy(examples: Sequence[Example], found: Sequence[str | None]) -> float | None:
    truth = np.array([example.instrument for example in examples], object)
    return _mean_recall(truth, truth == np.array(found, object))


def _recalls(
    examples: Sequence[Example], found: Sequence[str | None], instruments: Sequence[str]
) -> dict[str, float | None]:
    """The share of each instrument's notes that were named rightly, as in the paper's Table 2."""
    recalls = {}
    for name in instruments:
        own = [index for index, example in enumerate(examples) if example.instrument == name]
        recalls[name] = _accuracy([examples[i] for i in own], [found[i] for i in own])
    return recalls


def _confusion(boundaries: Boundaries, examples: Sequence[Example]) -> dict[str, Any]:
    """Counts with a row per true instrument, a column per answer, and a last one for none."""
    found, names = _decide(boundaries, examples), [*boundaries.instruments, None]
    counts = np.zeros((len(names) - 1, len(names)), int)
    for example, answer in zip(examples, found, strict=True):
        counts[names.index(example.instrument), names.index(answer)] += 1
    accuracy = _accuracy(examples, found)
    return {
        "notes": len(examples),
        "accuracy": accuracy,
        "confusion": counts.tolist(),
        "interval": interval(examples, found),
    }


def interval(examples: Sequence[Example], found: Sequence[str | None]) -> dict[str, float] | None:
    """The accuracy's 95% bootstrap interval. Mixtures share notes, so pitches are what is drawn."""
    tallies: dict[str, dict[str, list[bool]]] = {}
    for example, answer in zip(examples, found, strict=True):
        own = tallies.setdefault(example.instrument, {})
        own.setdefault(example.pitch, []).append(answer == example.instrument)
    rng, recalls = np.random.default_rng(0), []
    for pitches in tallies.values():
        counts = np.array([(sum(each), len(each)) for each in pitches.values()])
        right, total = counts[rng.integers(len(counts), size=(len(counts), _RESAMPLES))].sum(0).T
        recalls.append(right / total)
    if not recalls:
        return None
    low, high = np.percentile(np.mean(recalls, axis=0), [2.5, 97.5]).round(4).tolist()
    return {"low": low, "high": high}


def _pair_accuracies(boundaries: Boundaries, test: Sequence[Example]) -> list[dict[str, Any]]:
    columns, labels = labelled_partials(test)
    records = []
    for boundary, margin in zip(boundaries.pairs, boundaries.margins(columns).T, strict=True):
        right, own = (margin > 0) == (labels == boundary.above), np.isin(labels, boundary.pair)
        cases = [(boundary, own)]
        if boundary.alternative:
            instead = ineffective(boundary.feature, columns)
            cases = [(boundary, own & ~instead), (boundary.alternative, own & instead)]
        records += [
            {
                "pair": used.pair,
                "feature": used.feature,
                "train": used.accuracy,
                "test": _mean_recall(labels[rows], right[rows]),
            }
            for used, rows in cases
        ]
    return records


def _relative_accuracies(
    boundaries: Boundaries, misplaced: dict[Condition, list[Example]]
) -> dict[str, dict[str, float | None]]:
    """Accuracy with a misplaced onset over that with the exact one, by kind and percent."""
    scores = {key: _accuracy(own, _decide(boundaries, own)) for key, own in misplaced.items()}
    exact = scores.pop(EXACT)
    table: dict[str, dict[str, float | None]] = {}
    for (kind, percent), score in scores.items():
        ratio = round(score / exact, 4) if exact and score is not None else None
        table.setdefault(kind, {})[str(percent)] = ratio
    return table
