"""A paper's tables and figures, filled in from the runs that have finished."""

import json
import math
import re
import statistics
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from functools import cache
from pathlib import Path
from typing import Any

from instrec.errors import InstrecError
from instrec.evaluation.intervals import Interval, intervals
from instrec.evaluation.metrics import Evaluation
from instrec.experiments.comparison_table import interval_text
from instrec.experiments.pairing import by_clips, read_scored
from instrec.experiments.paper import CellSource, PaperTable
from instrec.experiments.plan import Plan
from instrec.files.storage import atomic_path, write_text

_LEGEND = (
    "A cell holds our mean over the seeds, their standard deviation, and in brackets the mean's "
    '95% bootstrap interval, drawn by recording. The value after "paper" is '
    "the paper's own, on the paper's dataset. \"missing\" marks a run that has not finished, and "
    '"n/a" a metric that these data do not define.'
)


@dataclass(frozen=True)
class Cell:
    """`values` has one entry for each finished seed, which is None if it lacks the metric."""

    run: str
    metric: str
    values: dict[int, float | None]
    mean: float | None
    deviation: float | None
    paper: float | None
    interval: Interval | None = None

    def text(self, seeds: int, decimals: int, paper_decimals: int) -> str:
        notes = []
        if self.mean is None:
            ours = "n/a" if self.values else "missing"
        else:
            counts = self.metric.startswith(("parameters", "songs/"))
            style = ",.0f" if counts else f".{decimals}f"
            ours = f"{self.mean:{style}}"
            if self.deviation is not None and (self.deviation or not counts):
                ours += f" ± {self.deviation:{style}}"
            ours += interval_text(self.interval, style)
            if (count := sum(value is not None for value in self.values.values())) < seeds:
                notes.append(f"{count} of {seeds} seeds")
        if self.paper is not None:
            notes.append(f"paper: {self.paper:,.{paper_decimals}f}")
        return f"{ours} ({'; '.join(notes)})" if notes else ours


@dataclass(frozen=True)
class FilledTable:
    number: int
    title: str
    note: str
    decimals: int
    rows: dict[str, dict[str, Cell]]

    @property
    def heading(self) -> str:
        return f"Table {self.number}: {self.title}"

    @property
    def header(self) -> list[str]:
        return ["", *next(iter(self.rows.values()), ())]

    def text_rows(self, seeds: int) -> list[list[str]]:
        # YAML drops the trailing zeros of the paper's values, so the longest one sets the length.
        printed = [cell.paper or 0 for cells in self.rows.values() for cell in cells.values()]
        digits = max((len(f"{each:g}".partition(".")[2]) for each in printed), default=0)
        return [
            [row, *(cell.text(seeds, self.decimals, digits) for cell in cells.values())]
            for row, cells in self.rows.items()
        ]


class FilledFigure(FilledTable):
    @property
    def heading(self) -> str:
        return f"Figure {self.number}: {self.title}"


def figure_file(number: int) -> str:
    return f"figure-{number}.png"


def metrics_at(folder: Path, split: str, threshold: float) -> dict[str, float]:
    """A finished run's metrics with another threshold, if it has saved its predictions."""
    if (run := read_scored(folder, split)) is None:
        return {}
    saved, top = run.outcomes, int(run.metrics.get(f"{split}/top", 0)) or None
    names, thresholds = tuple(saved.class_names), (threshold,) * len(saved.class_names)
    return Evaluation(names, saved.scores, saved.targets, saved.known, thresholds, top).flat(split)


def intervals_of(folders: tuple[Path, ...], split: str) -> dict[str, Interval]:
    """Of the mean over these runs. There are none unless all have saved their predictions."""
    runs = [run for folder in folders if (run := read_scored(folder, split))]
    if len(runs) < len(folders):
        return {}
    return intervals(*(outcomes for each in by_clips(runs) for outcomes in each.values()))


def fill_tables(
    plan: Plan,
    numbers: Sequence[int],
    seeds: int,
    bootstrap: Callable[[tuple[Path, ...], str], dict[str, Interval]],
    figures: Sequence[int] = (),
    rescore: Callable[[Path, str, float], dict[str, float]] = metrics_at,
) -> list[FilledTable]:
    """The tables, then the figures.

    `bootstrap` and `rescore` are `intervals_of` and `metrics_at`, with caches that last from one
    call to the next.
    """
    read = cache(_read)

    def cell(source: CellSource, scale: float) -> Cell:
        values: dict[int, float | None] = {}
        split, _, key = source.metric.partition("/")
        at = re.fullmatch(r"(.*)@(\d*\.?\d+)", source.metric)
        for seed in range(seeds):
            folder = plan.folder(source.run, seed)
            if (metrics := read(folder / "metrics.json")) is not None:
                value = metrics.get(source.metric)
                value = rescore(folder, split, float(at[2])).get(at[1]) if at else value
                values[seed] = None if value is None else scale * value
        known = [value for value in values.values() if value is not None]
        mean = statistics.fmean(known) if known else None
        deviation = statistics.stdev(known) if len(known) > 1 else None
        folders = [plan.folder(source.run, n) for n, value in values.items() if value is not None]
        bounds = None if at else bootstrap(tuple(folders), split).get(key)
        interval = (scale * bounds[0], scale * bounds[1]) if bounds else None
        return Cell(source.run, source.metric, values, mean, deviation, source.paper, interval)

    def filled(kind: type[FilledTable], number: int, table: PaperTable) -> FilledTable:
        rows = {
            row: {column: cell(source, table.scale) for column, source in sources.items()}
            for row, sources in table.sources(plan.size, plan.classes).items()
        }
        decimals = 3 if table.scale == 1 else 1
        return kind(number, table.title, table.note, decimals, rows)

    return [
        *(filled(FilledTable, number, plan.paper.tables[number]) for number in sorted(numbers)),
        *(filled(FilledFigure, number, plan.paper.figures[number]) for number in sorted(figures)),
    ]


def write_tables(plan: Plan, tables: Sequence[FilledTable], seeds: int, command: str) -> None:
    """Write `tables.md`, `tables.json` and the figures. `command` is the one that makes them."""
    lines = [f"# {plan.paper.title}", "", f"    {command}", "", _LEGEND]
    if plan.size == "small":
        lines += ["", f"These runs used `--small`. {plan.paper.small_note}".strip()]
    for table in tables:
        lines += ["", f"## {table.heading}", "", *([table.note, ""] if table.note else [])]
        if isinstance(table, FilledFigure):
            _write_figure(plan, table)
            lines += [f"![Figure {table.number}]({figure_file(table.number)})", ""]
        rows = [[*map(_escape, table.header)], ["---"] * len(table.header)]
        rows += [[_escape(name), *cells] for name, *cells in table.text_rows(seeds)]
        lines += [f"| {' | '.join(row)} |" for row in rows]
    write_text(plan.output / "tables.md", "\n".join(lines) + "\n")
    content: dict[str, Any] = {
        "paper": plan.paper.title,
        "command": command,
        "small": plan.size == "small",
        "seeds": seeds,
        "tables": {},
    }
    for table in tables:
        kind = content.setdefault("figures" if isinstance(table, FilledFigure) else "tables", {})
        kind[table.number] = asdict(table, dict_factory=_fields)
    write_text(plan.output / "tables.json", json.dumps(content, indent=1) + "\n")


def _write_figure(plan: Plan, filled: FilledFigure) -> None:
    from instrec.experiments.paper_figures import draw
    from instrec.reports.page import png

    series = {
        column: {row: (own[column].mean, own[column].deviation) for row, own in filled.rows.items()}
        for column in filled.header[1:]
    }
    figure = draw(filled.heading, plan.paper.figures[filled.number], series)
    with atomic_path(plan.output / figure_file(filled.number)) as temporary:
        temporary.write_bytes(png(figure))


def log_tables(folder: Path, tables: Sequence[FilledTable], settings: dict[str, Any]) -> None:
    """Log each table to W&B, with a row of numbers for each cell, and each figure as well."""
    from instrec.reports.page import Report, ReportSection, ReportTable
    from instrec.training.tracking import RunLogger

    report = Report()
    for table in tables:
        rows: list[list[Any]] = [
            [
                row,
                column,
                cell.mean,
                cell.deviation,
                len(cell.values),
                cell.paper,
                *(cell.interval or (None, None)),
            ]
            for row, cells in table.rows.items()
            for column, cell in cells.items()
        ]
        header = ["row", "column", "mean", "deviation", "seeds", "paper", "low", "high"]
        name = table.heading.partition(":")[0]
        report.tables.append(ReportTable(name, header, rows))
        if isinstance(table, FilledFigure):
            image = (folder / figure_file(table.number)).read_bytes()
            report.sections.append(ReportSection(f"{name} image", [image]))
    logger = RunLogger(folder)
    logger.log_hyperparams(settings)
    report.log(logger.experiment)
    logger.experiment.finish()


def _fields(fields: list[tuple[str, Any]]) -> dict[str, Any]:
    """A cell without an interval is written as version 0.2 wrote it."""
    return {name: value for name, value in fields if value or name != "interval"}


def _read(path: Path) -> dict[str, Any] | None:
    """A run's results, with nested keys joined as in `test/map`."""
    try:
        return _flat(dict(json.loads(path.read_bytes())))
    except FileNotFoundError:
        return None
    except (ValueError, TypeError) as error:
        raise InstrecError(f"{path} is damaged. Delete its folder to run it again.") from error


def _flat(results: dict[str, Any], prefix: str = "") -> dict[str, float]:
    flat: dict[str, float] = {}
    for key, value in results.items():
        if isinstance(value, dict | list):
            flat |= _flat(_by_pair(value) if isinstance(value, list) else value, f"{prefix}{key}/")
        elif isinstance(value, int | float) and math.isfinite(value):
            flat[f"{prefix}{key}"] = value
    return flat


def _by_pair(records: list[Any]) -> dict[str, Any]:
    """The `pairs` of `partials evaluate`, by "A+B". A second feature is "A+B+alternative"."""
    named: dict[str, Any] = {}
    for record in (each for each in records if isinstance(each, dict) and "pair" in each):
        name = "+".join(sorted(record["pair"]))
        named[f"{name}+alternative" if name in named else name] = record
    return named


def _escape(text: str) -> str:
    """A class name stays text, whatever it holds."""
    return re.sub(r"([\\|<>*`\[\]])", r"\\\1", " ".join(text.split()))
