"""Boundaries and evaluation metrics as tables on stdout."""

from typing import Any

from instrec.console import print_table
from instrec.partials.boundaries import Boundaries


def print_boundaries(boundaries: Boundaries) -> None:
    rows = [
        [b.below, b.above, b.feature, f"{b.threshold:.4g}", _percent(b.accuracy)]
        for boundary in boundaries.pairs
        for b in (boundary, boundary.alternative)
        if b
    ]
    print_table(["below", "above", "feature", "boundary", "training %"], rows)


def print_metrics(name: str, metrics: dict[str, Any]) -> None:
    """Print what `evaluation.evaluate` returned."""
    rows = [
        [" / ".join(each["pair"]), each["feature"], _percent(each["train"]), _percent(each["test"])]
        for each in metrics["pairs"]
    ]
    print_table(["pair", "feature", "training", "test"], rows, f"{name}: pair accuracy, %")
    instruments = metrics["instruments"]
    for partials, group in metrics["by_partials"].items():
        rows = [
            [truth, *(_percent(n / sum(counts) if any(counts) else None) for n in counts)]
            for truth, counts in zip(instruments, group["confusion"], strict=True)
        ]
        title = (
            f"{name}: confusion by isolated partials ({partials}), %; "
            f"{group['notes']} notes, accuracy {_percent(group['accuracy'])}"
        )
        if bounds := group["interval"]:
            title += f" [{_percent(bounds['low'])}, {_percent(bounds['high'])}]"
        print_table(["played", *instruments, "none"], rows, title)
    methods = metrics["methods"]
    rows = [[method, *map(_percent, scores.values())] for method, scores in methods.items()]
    title = f"{name}: accuracy by isolated partials, %"
    print_table(["method", *methods["partial-wise"]], rows, title)
    columns = {
        f"{letter}{partials}": metrics["by_instrument"][method][partials]
        for partials in ("1", "3", "6")
        for letter, method in (("P", "partial-wise"), ("N", "whole-note"))
    }
    rows = [[each, *(_percent(own[each]) for own in columns.values())] for each in instruments]
    title = f"{name}: accuracy by partials (P) and by the whole note (N), with 1, 3 and 6, %"
    print_table(["played", *columns], rows, title)
    percents = sorted({key for row in metrics["onsets"].values() for key in row}, key=int)
    rows = [
        [kind, *("-" if row.get(key) is None else f"{row[key]:.2f}" for key in percents)]
        for kind, row in metrics["onsets"].items()
    ]
    title = f"{name}: accuracy with a misplaced onset, relative to the exact one"
    print_table(["onset", *(f"{key}%" for key in percents)], rows, title)


def _percent(share: float | None) -> str:
    return "-" if share is None else f"{100 * share:.1f}"
