"""The output formats of `tag`. Each writes a result as soon as it has it."""

import json
import sys
from collections.abc import Iterable, Sequence
from typing import TextIO

from instrec.console import printable, printable_lines
from instrec.files.tables import csv_line
from instrec.inference.result import Result

FORMATS = ("table", "json", "jsonl", "csv")

_CSV_COLUMNS = ("path", "duration", "instruments", "timeline", "warning", "error", "lead")
_LANE_CELLS = 48
_MAX_PATH_COLUMN = 60


def write_results(
    out: TextIO,
    form: str,
    results: Iterable[Result],
    paths: Sequence[str],
    class_names: Sequence[str],
) -> None:
    width = min(_MAX_PATH_COLUMN, max(map(len, ["file", *paths])))
    if form == "csv":
        out.write(csv_line([*_CSV_COLUMNS, *class_names]))
    streams = out is sys.stdout  # A flush for each result would only slow a file down.
    out.write({"table": f"{'file':<{width}}   length  instruments\n", "json": "["}.get(form, ""))
    for index, result in enumerate(results):
        if form == "table":
            out.write(printable_lines(_table_entry(result, width)))
        elif form == "csv":
            line = csv_line(_csv_row(result, class_names))
            out.write(printable_lines(line) if out.isatty() else line)
        elif form == "json":
            out.write(f"{',' if index else ''}\n{json.dumps(result.to_dict())}")
        else:
            out.write(f"{json.dumps(result.to_dict())}\n")
        if streams:
            out.flush()
    out.write("\n]\n" if form == "json" else "")


def _csv_row(result: Result, class_names: Sequence[str]) -> list[str | float]:
    spans = (f"{span.instrument} {span.start:g}-{span.end:g}" for span in result.timeline or [])
    texts = [
        ";".join(result.instruments),
        ";".join(spans),
        result.warning,
        result.error,
        result.lead,
    ]
    return [
        str(result.path),
        "" if result.error else result.duration,
        *(text or "" for text in texts),
        *(result.scores.get(name, "") for name in class_names),
    ]


def _table_entry(result: Result, width: int) -> str:
    path = "".join(each if each.isprintable() else "?" for each in str(result.path))
    if result.error:
        return f"{path:<{width}}  {'':>7}  error: {printable(result.error)}\n"
    minutes, seconds = divmod(round(result.duration), 60)
    found = ", ".join(
        f"{name} {result.scores[name]:.2f}{' (lead)' * (name == result.lead)}"
        for name in result.instruments
    )
    return f"{path:<{width}}  {minutes:>4}:{seconds:02}  {found or '(none)'}\n{_lanes(result)}"


def _lanes(result: Result) -> str:
    """A line per instrument that spans the file, filled where it plays."""
    lanes: dict[str, list[str]] = {}
    for span in result.timeline or []:
        lane = lanes.setdefault(span.instrument, ["·"] * _LANE_CELLS)
        start, end = (
            round(_LANE_CELLS * time / result.duration) for time in (span.start, span.end)
        )
        for cell in range(min(start, _LANE_CELLS - 1), max(end, min(start + 1, _LANE_CELLS))):
            lane[cell] = "█"
    names = [name for name in result.scores if name in lanes]
    return "".join(f"  {name:>18} {''.join(lanes[name])}\n" for name in names)
