"""The plots of a report. They use no pyplot, so they need no display and keep no state."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from instrec.console import printable_lines

SPLIT_COLOURS = {"train": "tab:blue", "val": "tab:orange", "test": "tab:green"}
_MAX_COLUMNS = 4
_WIDTH = 3.4  # Inches, which a page of 360 px shows at full size.
_LINE = 0.18  # Inches for a line of small text.


def plain(text: str) -> str:
    """`text` for a plot, safe from being read as mathematics. Anywhere else, the escape shows."""
    return printable_lines(text).replace("$", r"\$")


def panels(count: int, width: float, height: float, columns: int = _MAX_COLUMNS) -> list[Axes]:
    """`count` axes of one new figure, each of this size in inches."""
    columns = min(count, columns)
    rows = -(-count // columns)
    figure = Figure((width * columns, height * rows), layout="constrained")
    return [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def figure_of(axes: Sequence[Axes]) -> Figure:
    figure = axes[0].figure
    assert isinstance(figure, Figure)
    return figure


def images(titled: Sequence[tuple[str, np.ndarray]], columns: int = _MAX_COLUMNS) -> Figure:
    """Each (rows, frames) array as an image, first row at the bottom."""
    axes = panels(len(titled), 3.0, 2.3, columns)
    for each, (title, image) in zip(axes, titled, strict=True):
        low, high = np.percentile(image, [0.5, 99.9])
        each.imshow(image, "magma", origin="lower", aspect="auto", vmin=low, vmax=high)
        each.set_title(plain(title), fontsize=9)
        each.tick_params(labelsize=7)
    return figure_of(axes)


def chart(title: str, x_label: str, y_label: str = "", legend_rows: int = 0) -> Axes:
    """A figure as wide as a phone. Its margins are fixed, which halves the time to draw it."""
    lines = [part for line in title.split("\n") for part in textwrap.wrap(line, 44)]
    top, bottom = 0.12 + _LINE * len(lines), 0.5 + _LINE * legend_rows
    height = top + 1.9 + bottom
    figure = Figure((_WIDTH, height))
    axes = figure.add_axes((0.16, bottom / height, 0.81, 1.9 / height))
    figure.text(0.5, 1 - 0.04 / height, plain("\n".join(lines)), ha="center", va="top", size=9)
    axes.set_xlabel(x_label, size=8)
    axes.set_ylabel(y_label, size=8, labelpad=2)
    axes.tick_params(labelsize=8)
    axes.locator_params(nbins=5)
    return axes


def with_legend(axes: Axes, columns: int = 1) -> Figure:
    """The figure of a `chart`, with a grid, and its legend where it hides no line."""
    axes.grid(alpha=0.3)
    figure = figure_of([axes])
    figure.legend(loc="lower center", ncols=columns, fontsize=8, frameon=False, borderaxespad=0)
    return figure


def over_epochs(title: str, splits: Mapping[str, Sequence[tuple[float, float]]]) -> Figure:
    """A line of (epoch, value) points for each split."""
    axes = chart(title, "epoch", legend_rows=1)
    for split, points in splits.items():
        axes.plot(*zip(*points, strict=True), ".-", color=SPLIT_COLOURS[split], label=split, ms=4)
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    return with_legend(axes, len(splits))


def spectrogram(title: str, image: np.ndarray, seconds: float, scale: np.ndarray) -> Figure:
    """A (bands, frames) array, in colours that span the values of `scale`."""
    axes, (low, high) = chart(title, "seconds", "mel band"), np.percentile(scale, [0.5, 99.9])
    extent = (0, seconds, 0, len(image))
    axes.imshow(image, "magma", origin="lower", aspect="auto", vmin=low, vmax=high, extent=extent)
    return figure_of([axes])


def bars(names: Sequence[str], series: Mapping[str, np.ndarray]) -> Figure:
    [axes] = panels(1, _WIDTH, 0.8 + 0.28 * len(names))
    height = 0.8 / len(series)
    colours = colormaps["Purples"](np.linspace(0.4, 1, len(series)))  # Not those of the splits.
    for index, (label, values) in enumerate(series.items()):
        places = np.arange(len(names)) + (index - (len(series) - 1) / 2) * height
        axes.barh(places, values, height, label=plain(label), color=colours[index])
    axes.set_yticks(range(len(names)), map(_short, names))
    axes.set(xlim=(0, 1), ylim=(len(names) - 0.5, -0.5))
    axes.tick_params(labelsize=8)
    place: Any = "outside upper center"
    figure_of([axes]).legend(ncols=len(series), loc=place, fontsize=8, frameon=False)
    return figure_of([axes])


def confusion(truths: Sequence[str], answers: Sequence[str], counts: np.ndarray) -> Figure:
    """Counts, coloured by their share of their row."""
    side = min(14, 1.9 + 0.26 * len(answers))
    [axes] = panels(1, side, side)
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    axes.imshow(shares, "Blues", vmin=0, vmax=1, aspect="auto")
    for row, column in np.argwhere(counts > 0):
        count = counts[row, column]
        colour = "white" if shares[row, column] > 0.6 else "black"
        text = f"{count:.0f}" if count >= 0.95 else f"{count:.1f}"
        axes.text(column, row, text, ha="center", va="center", c=colour, size=7, in_layout=False)
    axes.set_xticks(range(len(answers)), map(_short, answers), rotation=90)
    axes.set_yticks(range(len(truths)), map(_short, truths))
    axes.tick_params(labelsize=8)
    axes.set(xlabel="answer", ylabel="truth")
    return figure_of([axes])


def _short(name: str) -> str:
    return plain(name if len(name) <= 22 else f"{name[:12]}…{name[-9:]}")


def tsne(rows: Mapping[str, tuple[Mapping[str, np.ndarray], Sequence[str]]]) -> Figure:
    """A row of t-SNE maps for each set of clips: its (clips, units) arrays, and its labels."""
    from sklearn.manifold import TSNE

    maps = [
        (f"{row}: {layer}", points, labels)
        for row, (layers, labels) in rows.items()
        for layer, points in layers.items()
    ]
    axes = panels(len(maps), 2.2, 2.6, columns=len(maps) // len(rows))
    names = sorted({label for _, labels in rows.values() for label in labels})
    colours = colormaps["tab20"](np.arange(len(names)) * 2 % 20 + np.arange(len(names)) // 10 % 2)
    for each, (title, points, labels) in zip(axes, maps, strict=True):
        perplexity = min(30, (len(points) - 1) / 3)
        mapper = TSNE(perplexity=perplexity, init="random", max_iter=400, angle=0.8, random_state=0)
        x, y = mapper.fit_transform(points).T
        each.scatter(x, y, s=9, c=colours[[names.index(label) for label in labels]])
        each.set(xticks=[], yticks=[])
        each.set_title(plain(title), size=9)
    handles = [axes[-1].scatter([], [], color=colour) for colour in colours]
    place: Any = "outside lower center"
    figure_of(axes).legend(
        handles, map(plain, names), loc=place, fontsize=8, ncols=2 * min(len(maps) // len(rows), 4)
    )
    return figure_of(axes)
