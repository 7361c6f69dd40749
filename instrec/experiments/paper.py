"""A paper's runs, tables and figures, as a file in configs/papers declares them."""

import shlex
from collections.abc import Iterable
from typing import Any, Literal, NamedTuple

from pydantic import BaseModel, ConfigDict, PositiveInt

from instrec.errors import InstrecError, suggest

Size = Literal["full", "small"]


class CellSource(NamedTuple):
    """Where a cell's value comes from, and what the paper prints in its place."""

    run: str
    metric: str
    paper: float | None


class _Declared(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class PaperTable(_Declared):
    """One table of a paper.

    Attributes:
        columns: By heading, "RUN METRIC", in which `{row}` stands for the row's value. A metric
            that ends in "@0.3" is computed anew from the run's predictions, with that threshold.
        rows: By heading, the text that takes the place of `{row}`.
        per_class: Begin with a row for each class of the dataset, whose value is "/CLASS".
        only: The rows and columns that belong to one size alone.
        paper: By row, the paper's own values, in the order of the columns.
        scale: Multiplies our values, for a paper that prints percentages.
    """

    title: str
    note: str = ""
    columns: dict[str, str]
    rows: dict[str, str]
    per_class: bool = False
    only: dict[str, Size] = {}
    paper: dict[str, list[float | None]] = {}
    scale: float = 1

    def sources(self, size: Size, classes: Iterable[str]) -> dict[str, dict[str, CellSource]]:
        """The cells, by row and column."""
        rows = {name: f"/{name}" for name in classes if self.per_class} | self.rows
        cells: dict[str, dict[str, CellSource]] = {}
        for row, value in rows.items():
            printed = dict(zip(self.columns, self.paper.get(row, []), strict=False))
            for column, template in self.columns.items():
                if self.only.get(row, size) == size == self.only.get(column, size):
                    run, _, metric = template.replace("{row}", value).partition(" ")
                    cells.setdefault(row, {})[column] = CellSource(run, metric, printed.get(column))
        return cells


class PaperFigure(PaperTable):
    """A table that is drawn: its rows lie along the x axis, and each column is a series.

    Columns that are named "PANEL: SERIES" are drawn in a panel of that name.
    """

    chart: Literal["bars", "lines"] = "bars"
    x_label: str = ""
    y_label: str = ""


class Paper(_Declared):
    """What `instrec reproduce` knows of a paper.

    Attributes:
        seeds: How often each run is repeated, unless the user says otherwise.
        data: The flags that choose the paper's dataset and split, for each `fit` and `test`.
        classes: The classes of that dataset, each with the `$count` of a run per class.
        flags: Named groups of flags, which a command or another group takes in as `@name`.
        small: The groups that `--small` replaces.
        small_note: What `--small` changes, in a sentence.
        runs: Commands by name. `$name` is another run's folder, which makes that run come first.
        per_class: The runs that are made once for each `$class`, and serve every seed.
        edition: Rises when the runs change. A folder keeps the edition that it was begun with.
        earlier: By edition, the keys of this file in which it differed. Null removes a key.
    """

    title: str
    seeds: PositiveInt
    data: str = ""
    classes: dict[str, int] = {}
    flags: dict[str, str] = {}
    small: dict[str, str] = {}
    small_note: str = ""
    runs: dict[str, str]
    per_class: list[str] = []
    tables: dict[int, PaperTable]
    figures: dict[int, PaperFigure] = {}
    edition: PositiveInt = 1
    earlier: dict[int, dict[str, Any]] = {}

    def in_edition(self, edition: int) -> "Paper":
        """The paper as it was then, if this file knows that edition."""
        if edition not in self.earlier:
            return self
        changes = self.earlier[edition] | {"edition": edition, "earlier": None}
        return Paper.model_validate(_merged(self.model_dump(), changes))

    def words(self, run: str, size: Size) -> list[str]:
        """A run's command, with its groups of flags written out."""
        if run not in self.runs:
            raise InstrecError(f"The paper's file has no run {run!r}. {suggest(run, self.runs)}")
        return _expand(self.runs[run], self.flags | (self.small if size == "small" else {}))


def _merged(old: dict[Any, Any], changes: dict[Any, Any]) -> dict[Any, Any]:
    merged = old | changes
    for key, value in changes.items():
        if value is None:
            del merged[key]
        elif isinstance(value, dict) and isinstance(old.get(key), dict):
            merged[key] = _merged(old[key], value)
    return merged


def _expand(text: str, groups: dict[str, str]) -> list[str]:
    try:
        parts = shlex.split(text)
    except ValueError as error:
        raise InstrecError(f"The paper's file has a quote that is not closed: {text}") from error
    words = []
    for part in parts:
        if not part.startswith("@"):
            words.append(part)
        elif part[1:] in groups:
            others = {name: flags for name, flags in groups.items() if name != part[1:]}
            words += _expand(groups[part[1:]], others)
        else:
            raise InstrecError(f"The paper's file has no flags {part}. {suggest(part[1:], groups)}")
    return words
