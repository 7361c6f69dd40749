"""The output formats of `tag`. Each writes a result as soon as it has it."""

import json
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TextIO

from instrec.console import printable, printable_lines
from instrec.errors import InstrecError, suggest
from instrec.inference.result import Result
from instrec.library.csv_results import CsvLines
from instrec.library.playlists import PlaylistLines

FORMATS = ("table", "json", "jsonl", "csv", "m3u", "m3u8")

_LANE_CELLS = 48
_MAX_PATH_COLUMN = 60


def choose_format(asked: str | None, file: Path | None) -> str:
    """Both kinds of playlist are written alike, so both are "m3u"."""
    suffix = file.suffix.lower()[1:] if file else ""
    if (form := asked or (suffix if suffix in FORMATS else "table")) not in FORMATS:
        raise InstrecError(f"There is no format {form!r}. {suggest(form, FORMATS)}")
    return form.removesuffix("8")


def write_results(
    out: TextIO,
    form: str,
    results: Iterable[Result],
    paths: Sequence[str],
    class_names: Sequence[str],
    tracks: bool = False,
    folder: Path = Path(),
) -> None:
    """`tracks` adds their columns to a CSV file, and `folder` is where a playlist lies."""
    width = min(_MAX_PATH_COLUMN, max(map(len, ["file", *paths])))
    lines = CsvLines(class_names, tracks) if form == "csv" else PlaylistLines(folder)
    headers = {"table": f"{'file':<{width}}   length  instruments\n", "json": "[", "jsonl": ""}
    out.write(headers.get(form, lines.header))
    streams = out is sys.stdout  # A flush for each result would only slow a file down.
    to_terminal = out.isatty()
    for index, result in enumerate(results):
        if form == "table":
            out.write(printable_lines(_table_entry(result, width)))
        elif form == "json":
            out.write(f"{',' if index else ''}\n{json.dumps(result.to_dict())}")
        elif form == "jsonl":
            out.write(f"{json.dumps(result.to_dict())}\n")
        else:
            line = lines.line(result)
            out.write(printable_lines(line) if to_terminal else line)
        if streams:
            out.flush()
    out.write("\n]\n" if form == "json" else "")


def _table_entry(result: Result, width: int) -> str:
    path = str(result.path)
    if not path.isprintable():
        path = "".join(each if each.isprintable() else "?" for each in path)
    track = ""
    if (number := getattr(result, "track", None)) is not None:
        title = printable(getattr(result, "title", None) or "")
        track = f"track {number}{f' ({title})' if title else ''}: "
    if result.error:
        return f"{path:<{width}}  {'':>7}  {track}error: {printable(result.error)}\n"
    minutes, seconds = divmod(round(result.duration), 60)
    found = ", ".join(
        f"{name} {result.scores.get(name, 1):.2f}{' (lead)' * (name == result.lead)}"
        for name in result.instruments
    )
    length = f"{minutes:>4}:{seconds:02}"
    return f"{path:<{width}}  {length}  {track}{found or '(none)'}\n{_lanes(result)}"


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
