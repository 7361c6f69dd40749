"""The plots of a report. They use no pyplot, so they need no display and keep no state."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from instrec.console import printable_lines

_MAX_COLUMNS = 4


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


def images(
    titled: Sequence[tuple[str, np.ndarray]], columns: int = _MAX_COLUMNS, same_scale: bool = False
) -> Figure:
    """Each (rows, frames) array as an image, first row at the bottom."""
    axes = panels(len(titled), 3.0, 2.3, columns)
    for each, (title, image) in zip(axes, titled, strict=True):
        scale = [other for _, other in titled] if same_scale else [image]
        low, high = np.percentile(np.concatenate([other.ravel() for other in scale]), [0.5, 99.9])
        each.imshow(image, "magma", origin="lower", aspect="auto", vmin=low, vmax=high)
        each.set_title(plain(title), fontsize=9)
        each.tick_params(labelsize=7)
    return figure_of(axes)


def lines(
    charts: Mapping[str, Mapping[str, tuple[Sequence[float], Sequence[float]]]], x_label: str
) -> Figure:
    """A chart per title, each with named (x, y) lines."""
    axes = panels(len(charts), 3.8, 2.8, columns=3)
    for each, (title, named) in zip(axes, charts.items(), strict=True):
        for name, (x, y) in named.items():
            each.plot(x, y, ".-", label=plain(name), markersize=4)
        each.set(title=plain(title), xlabel=x_label)
        each.grid(alpha=0.3)
        each.legend(fontsize=8)
    return figure_of(axes)


def bars(names: Sequence[str], series: Mapping[str, np.ndarray]) -> Figure:
    [axes] = panels(1, min(16, max(5, 0.55 * len(names))), 3.4)
    width = 0.8 / len(series)
    for index, (label, values) in enumerate(series.items()):
        offset = (index - (len(series) - 1) / 2) * width
        axes.bar(np.arange(len(names)) + offset, values, width, label=plain(label))
    axes.set_xticks(range(len(names)), map(plain, names), rotation=45, ha="right")
    axes.set_ylim(0, 1)
    axes.legend(ncols=len(series), loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)
    return figure_of([axes])


def confusion(names: Sequence[str], counts: np.ndarray, support: np.ndarray) -> Figure:
    """Counts, coloured by their share of the true class's clips."""
    side = min(14, 2.5 + 0.3 * len(names))
    [axes] = panels(1, side, side)
    shares = counts / np.maximum(support, 1)[:, None]
    axes.imshow(shares, "Blues", vmin=0, vmax=1)
    for row, column in np.argwhere(counts > 0.5):
        colour = "white" if shares[row, column] > 0.6 else "black"
        text = f"{counts[row, column]:.0f}"
        axes.text(column, row, text, ha="center", va="center", color=colour, fontsize=7)
    axes.set_xticks(range(len(names)), map(plain, names), rotation=90)
    axes.set_yticks(range(len(names)), map(plain, names))
    axes.set(xlabel="answer", ylabel="truth")
    return figure_of([axes])


def tsne(rows: Mapping[str, tuple[Mapping[str, np.ndarray], Sequence[str]]]) -> Figure:
    """A row of t-SNE maps for each set of clips: its (clips, units) arrays, and its labels."""
    from sklearn.manifold import TSNE

    maps = [
        (f"{row}: {layer}", points, labels)
        for row, (layers, labels) in rows.items()
        for layer, points in layers.items()
    ]
    axes = panels(len(maps), 2.4, 3.0, columns=len(maps) // len(rows))
    names = sorted({label for _, labels in rows.values() for label in labels})
    colours = colormaps["tab20"](np.arange(len(names)) * 2 % 20 + np.arange(len(names)) // 10 % 2)
    for each, (title, points, labels) in zip(axes, maps, strict=True):
        perplexity = min(30, (len(points) - 1) / 3)
        mapper = TSNE(perplexity=perplexity, init="random", max_iter=400, random_state=0)
        x, y = mapper.fit_transform(points).T
        each.scatter(x, y, s=9, c=colours[[names.index(label) for label in labels]])
        each.set(title=plain(title), xticks=[], yticks=[])
    handles = [axes[-1].scatter([], [], color=colour) for colour in colours]
    place: Any = "outside lower center"
    figure_of(axes).legend(
        handles, map(plain, names), loc=place, fontsize=8, ncols=2 * min(len(maps) // len(rows), 4)
    )
    return figure_of(axes)
