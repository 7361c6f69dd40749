"""A paper's figures across runs, drawn from the same cells as its tables."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from instrec.experiments.paper import PaperFigure
from instrec.reports import plots

# By column and row: the mean over the seeds and their deviation, each None if it is not known.
Series = Mapping[str, Mapping[str, tuple[float | None, float | None]]]


def draw(heading: str, declared: PaperFigure, series: Series) -> Figure:
    """Columns that are named "PANEL: SERIES" go to a panel of that name."""
    panels: dict[str, dict[str, str]] = {}
    for column in series:
        panel, _, label = column.rpartition(": ")
        panels.setdefault(panel, {})[label] = column
    rows = list(dict.fromkeys(row for cells in series.values() for row in cells))
    bars = declared.chart == "bars"
    width = max(6.5, 0.13 * len(rows) * (len(series) + 1)) if bars else 4.0
    axes = plots.panels(max(1, len(panels)), min(width, 20), 3.8, columns=1 if bars else 3)
    places = np.arange(len(rows))
    for each, (panel, columns) in zip(axes, panels.items(), strict=False):
        step = 0.8 / len(columns)
        for index, (label, column) in enumerate(columns.items()):
            means, deviations = _values(series[column], rows)
            style = {"yerr": deviations, "label": plots.plain(label)}
            if bars:
                each.bar(places - 0.4 + (index + 0.5) * step, means, step, **style)
            else:
                each.errorbar(places, means, fmt=".-", capsize=2, **style)
        each.set_xticks(places, map(plots.plain, rows))
        each.set(xlim=(-0.6, len(rows) - 0.4), title=plots.plain(panel))
        each.set(xlabel=plots.plain(declared.x_label), ylabel=plots.plain(declared.y_label))
        each.tick_params(labelsize=8)
        if bars:
            each.set_xticklabels(each.get_xticklabels(), rotation=30, ha="right")
            each.legend(fontsize=8, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
        else:
            each.legend(fontsize=8)
        each.grid(axis="y", alpha=0.3)
    figure = plots.figure_of(axes)
    figure.suptitle(plots.plain(heading), size=10, wrap=True)
    return figure


def _values(
    cells: Mapping[str, tuple[float | None, float | None]], rows: Sequence[str]
) -> np.ndarray:
    """(2, rows). What is missing is NaN, which leaves a gap and not a zero."""
    return np.array([cells[row] for row in rows], float).T
