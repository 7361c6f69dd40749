"""What the pages of a run and of `evaluate` both show of an `Evaluation`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from sklearn.metrics import precision_recall_curve

from instrec.evaluation.metrics import Evaluation
from instrec.inference.aggregation import Aggregation, aggregate
from instrec.inference.thresholds import decide
from instrec.labels.clip import Split
from instrec.reports import plots
from instrec.reports.page import ReportSection, ReportTable, png

_PER_CLASS = ("precision", "recall", "f1", "ap")
_CLASSES_PER_CHART = 5
_THRESHOLDS = np.arange(1, 100) / 100
_HAN: tuple[Aggregation, ...] = ("s1", "s2")


def per_class_table(title: str, evaluation: Evaluation) -> ReportTable:
    rows: list[list[Any]] = []
    for column, name in enumerate(evaluation.class_names):
        clips = int(evaluation.support[column])
        values = [float(evaluation.per_class[key][column]) if clips else None for key in _PER_CLASS]
        rows.append([name, *values, clips, evaluation.thresholds[column]])
    return ReportTable(title, ["class", *_PER_CLASS, "clips", "threshold"], rows)


def confusion(evaluation: Evaluation) -> np.ndarray:
    """Counts of (true class, answer), each with "none" as one more class at the end.

    A class that was found counts on the diagonal. One that was missed is shared among its clip's
    false alarms, or without any goes to the last column, so a row sums to its class's clips. The
    last row has the false alarms of the clips where nothing was missed.
    """
    truth, answers = (
        evaluation.targets & evaluation.known,
        evaluation.predictions & evaluation.known,
    )
    missed, wrong = (
        np.c_[each, ~each.any(axis=1)] for each in (truth & ~answers, answers & ~truth)
    )
    shares = wrong / wrong.sum(axis=1, keepdims=True)
    counts = np.r_[missed[:, :-1].T @ shares, [wrong[missed[:, -1]].sum(axis=0)]]
    np.fill_diagonal(counts, [*(truth & answers).sum(axis=0), 0])
    return np.asarray(counts)


def confusion_matrix(title: str, evaluation: Evaluation) -> ReportSection:
    names, counts = evaluation.class_names, confusion(evaluation)
    truths = [*names, "(none missed)"] if counts[-1].any() else names
    figure = plots.confusion(truths, [*names, "(no answer)"], counts[: len(truths)])
    note = (
        "A missed class is shared among its clip's false alarms, and without any it counts under "
        "(no answer). The row (none missed) has the false alarms of the other clips."
    )
    return ReportSection(title, [png(figure)], note="" if evaluation.single_label else note)


def precision_recall(title: str, evaluation: Evaluation) -> ReportSection:
    """A curve for each class that has a positive clip."""
    section = ReportSection(title, note="A dot marks the answers that the model gives.")
    present, measured = np.flatnonzero(evaluation.support), evaluation.per_class
    charts = -(-len(present) // _CLASSES_PER_CHART)
    for columns in np.array_split(present, charts) if charts else ():
        axes = plots.chart("", "recall", "precision", legend_rows=-(-len(present) // charts))
        for column in columns:
            rows = evaluation.known[:, column]
            precision, recall, _ = precision_recall_curve(
                evaluation.targets[rows, column], evaluation.scores[rows, column]
            )
            label = (
                f"{plots.plain(evaluation.class_names[column])}: AP {measured['ap'][column]:.2f}"
            )
            [line] = axes.plot(recall, precision, drawstyle="steps-post", label=f" {label}", lw=1.2)
            point = measured["recall"][column], measured["precision"][column]
            axes.plot(*point, "o", color=line.get_color(), ms=5)
        axes.set(xlim=(-0.03, 1.03), ylim=(-0.03, 1.03))
        section.plots.append(png(plots.with_legend(axes)))
    return section


def f1_curves(evaluation: Evaluation, thresholds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Micro and macro F1 with each of these as the threshold of every class."""
    scores, known, support = evaluation.scores, evaluation.known, evaluation.support
    eligible = decide(scores, [0.0] * scores.shape[1], evaluation.top) & known
    hits, total = np.zeros((2, len(thresholds), len(support)))
    for index, threshold in enumerate(thresholds):
        answers = eligible & (scores >= threshold)
        hits[index] = (answers & evaluation.targets).sum(axis=0)
        total[index] = answers.sum(axis=0) + support
    micro = 2 * hits.sum(axis=1) / np.maximum(total.sum(axis=1), 1)
    per_class = 2 * hits / np.maximum(total, 1)
    return micro, per_class.sum(axis=1) / max(1, np.count_nonzero(support))


def f1_against_threshold(splits: Mapping[Split, Evaluation]) -> ReportSection:
    """For the model's own scores, and as in Han's Figure 4 for both of his aggregations."""
    title, others = "The model's scores", []
    for method in _HAN if all(each.window_scores for each in splits.values()) else ():
        pooled = {split: _aggregated(each, method) for split, each in splits.items()}
        if all(np.allclose(pooled[s].scores, e.scores) and not e.top for s, e in splits.items()):
            title += f" = {method.upper()}"
        else:
            others.append(_f1_chart(f"Han's {method.upper()}", pooled, in_use=()))
    deciding = [each for each in splits.values() if not each.single_label]
    own = _f1_chart(title, splits, deciding[-1].thresholds if deciding else ())
    note = (
        "All classes share the threshold here. A star marks the best micro F1; choose a threshold "
        "on validation clips, never on those that you report."
    )
    if single := " and ".join(split for split, each in splits.items() if each.single_label):
        note += f" The {single} clips have one label each, so their metrics take the best class."
    return ReportSection("F1 against threshold", [*map(png, (own, *others))], note=note)


def _aggregated(evaluation: Evaluation, method: Aggregation) -> Evaluation:
    scores = np.array([aggregate(each, method) for each in evaluation.window_scores])
    return replace(evaluation, scores=scores, top=None)


def _f1_chart(title: str, splits: Mapping[Split, Evaluation], in_use: tuple[float, ...]) -> Figure:
    axes = plots.chart(title, "threshold", "F1", legend_rows=2 * len(splits) + 1)
    thresholds = np.union1d(_THRESHOLDS, in_use)
    for split, evaluation in splits.items():
        micro, macro = f1_curves(evaluation, thresholds)
        ties = np.flatnonzero(micro == micro.max())
        best, colour = ties[len(ties) // 2], plots.SPLIT_COLOURS[split]
        label = f"{split} micro: best {micro[best]:.3f} at {thresholds[best]:.2f}"
        axes.plot(thresholds, micro, "*-", c=colour, markevery=[best], ms=10, label=label)
        axes.plot(thresholds, macro, "--", c=colour, lw=1, label=f"{split} macro")
    if len(set(in_use)) == 1:
        axes.axvline(in_use[0], c="black", ls=":", label=f"in use: {in_use[0]:.2f}")
    elif in_use:
        label = f"in use, by class: {min(in_use):.2f} to {max(in_use):.2f}"
        axes.vlines(in_use, 0, 1.05, "grey", ":", label=label, lw=0.8)
    axes.set(xlim=(0, 1), ylim=(0, 1.05))
    return plots.with_legend(axes)
