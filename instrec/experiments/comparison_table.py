"""The result of `compare`, as a table for the terminal, JSON, CSV or LaTeX."""

import json
from collections.abc import Callable
from dataclasses import asdict, dataclass, field

from instrec.console import print_table, printable
from instrec.evaluation.intervals import Interval
from instrec.files.tables import csv_line

_CSV_COLUMNS = (
    *("name", "runs", "metric", "mean", "deviation", "low", "high"),
    *("difference", "difference_low", "difference_high", "notes"),
)
_HEADINGS = {"map": "mAP", "lrap": "LRAP"} | {
    f"{key}_{average}": f"{average.title()} {name}"
    for key, name in {"f1": "F1", "precision": "precision", "recall": "recall"}.items()
    for average in ("micro", "macro", "weighted")
}
_LATEX = str.maketrans(
    {sign: f"\\{sign}" for sign in "&%$#_{}"}
    | {"[": "{[}", "]": "{]}", "*": "{*}"}  # After \\, these would begin its options.
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
)


@dataclass(frozen=True)
class Estimate:
    """One metric of a row's runs.

    Attributes:
        key: Its key in `metrics.json`.
        deviation: The sample deviation of several runs.
        interval: The mean's 95% bootstrap interval, drawn by recording.
        difference: From the baseline, on the clips that both were scored on.
    """

    key: str
    mean: float
    deviation: float | None = None
    interval: Interval | None = None
    difference: float | None = None
    difference_interval: Interval | None = None

    def text(self) -> str:
        if self.key == "parameters":
            return f"{self.mean:.0f}"
        deviation = "" if self.deviation is None else f" ± {self.deviation:.3f}"
        return f"{self.mean:.3f}{deviation}{interval_text(self.interval, '.3f')}"

    def difference_text(self) -> str:
        if self.difference is None:
            return ""
        return f"{self.difference:+z.3f}{interval_text(self.difference_interval, '+z.3f')}"


@dataclass(frozen=True)
class ComparedRow:
    """Runs that differ only in their seed and fold.

    Attributes:
        settings: Those in which it differs from the other rows of its recipe.
        split: That of the metrics which were asked for without one.
        notes: Why something is missing, or is less than it seems.
    """

    name: str
    settings: dict[str, str]
    runs: list[str]
    split: str
    metrics: dict[str, Estimate] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def note(self, sentence: str) -> None:
        if sentence not in self.notes:
            self.notes.append(sentence)

    def cell(self, metric: str, text: Callable[[Estimate], str]) -> str:
        return text(self.metrics[metric]) if metric in self.metrics else ""


@dataclass(frozen=True)
class Comparison:
    """The rows have the `metrics`, and `f1/CLASS` for the `classes`. `baseline` is a row's name."""

    rows: list[ComparedRow]
    metrics: list[str]
    classes: list[str]
    baseline: str | None

    def print(self) -> None:
        for header, *lines in self._tables(str, str, str):
            print_table(header, lines)
        print("".join(f"{line}\n" for line in self._remarks()), end="")

    def to_json(self) -> str:
        return json.dumps(asdict(self), indent=1) + "\n"

    def to_csv(self) -> str:
        """A line for each metric of each row."""
        lines = [csv_line(_CSV_COLUMNS)]
        for row in self.rows:
            for each in row.metrics.values():
                numbers = [each.mean, each.deviation, *(each.interval or (None, None))]
                numbers += [each.difference, *(each.difference_interval or (None, None))]
                cells: list[str | float] = ["" if n is None else n for n in numbers]
                lines.append(
                    csv_line([row.name, len(row.runs), each.key, *cells, " ".join(row.notes)])
                )
        return "".join(lines)

    def to_latex(self) -> str:
        """`tabular`s for the package booktabs."""

        def heading(text: str) -> str:
            split, slash, name = text.rpartition("/")
            known = name in _HEADINGS and split in ("", "test", "val")
            return _escape(f"{_HEADINGS[name]}{f' ({split})' * len(slash)}" if known else text)

        def number(text: str) -> str:
            return text and "$" + text.replace("±", r"\pm").replace(" [", r"\ [") + "$"

        lines = [f"% {line}" for line in self._remarks()]
        for table in self._tables(_escape, heading, number):
            header, *body = (" & ".join(cells) + r" \\" for cells in table)
            lines += [rf"\begin{{tabular}}{{l{'c' * (len(table[0]) - 1)}}}", r"\toprule", header]
            lines += [r"\midrule", *body, r"\bottomrule", r"\end{tabular}", ""]
        return "\n".join(lines)

    def _tables(
        self,
        word: Callable[[str], str],
        heading: Callable[[str], str],
        number: Callable[[str], str],
    ) -> list[list[list[str]]]:
        """Each begins with its header. In the first, a row's differences are on the next line."""
        rows = self.rows
        keys = [{r.metrics[name].key for r in rows if name in r.metrics} for name in self.metrics]
        mixed = len({row.split for row in rows}) > 1 and any(
            each.key != name for row in rows for name, each in row.metrics.items()
        )
        headings = self.metrics if mixed else [min(each) for each in keys]
        main = [["recipe", "runs", *["split"] * mixed, *map(heading, headings)]]
        by_class = [["F1", *map(word, self.classes)]]
        for row in rows:
            for text in (Estimate.text, Estimate.difference_text):
                cells = [number(row.cell(name, text)) for name in self.metrics]
                classes = [number(row.cell(f"f1/{name}", text)) for name in self.classes]
                if text is Estimate.text:
                    main.append([word(row.name), str(len(row.runs)), *[row.split] * mixed, *cells])
                    by_class.append([word(row.name + f" ({row.split})" * mixed), *classes])
                elif any(cells + classes):
                    main.append(["difference", "", *[""] * mixed, *cells])
                    by_class.append(["difference", *classes])
        return [main, [[*line] for line in zip(*by_class, strict=True)]][: 1 + bool(self.classes)]

    def _remarks(self) -> list[str]:
        lines, estimates = [], [each for row in self.rows for each in row.metrics.values()]
        if any(each.interval for each in estimates):
            lines.append(
                "Mean ± deviation of the runs [95% bootstrap interval, drawn by recording]."
            )
        if any(each.difference is not None for each in estimates):
            lines.append(f"Differences are from {self.baseline}, on the same clips.")
        lines += [f"{row.name}: {' '.join(row.notes)}" for row in self.rows if row.notes]
        return [*map(printable, lines)]


def interval_text(interval: Interval | None, style: str) -> str:
    return f" [{interval[0]:{style}}, {interval[1]:{style}}]" if interval else ""


def _escape(text: str) -> str:
    return printable(text).translate(_LATEX)
