"""Results as CSV: writing them, reading them back, and telling whether somebody corrected them.

The column `stamp` is a running checksum of the cells, so that an edit shows in any copy.
"""

import csv
import io
import math
import re
import zlib
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import compress
from operator import itemgetter
from pathlib import Path

from instrec.errors import InstrecError
from instrec.files.numbers import parse_number
from instrec.files.tables import csv_line, csv_text, read_text
from instrec.inference.result import Result
from instrec.inference.timeline import Span
from instrec.instruments import canonical
from instrec.library.records import TRACK_FIELDS, Record

_COLUMNS: tuple[str, ...] = (
    "path",
    "duration",
    "instruments",
    "timeline",
    "warning",
    "error",
    "lead",
)
_COLUMNS += ("timeline_scores",)
_NOT_CLASSES = (*_COLUMNS, *TRACK_FIELDS, "stamp", "")
_SEPARATOR = re.compile("[;,|]")
_SPAN = re.compile(r"(.+) (\d[\d.e+]*)-(\d[\d.e+]*)")


class CsvLines:
    """Makes the `header`, and then the line of each result in turn."""

    def __init__(self, class_names: Sequence[str], tracks: bool) -> None:
        self._class_names, self._track_fields = class_names, TRACK_FIELDS * tracks
        self.header = csv_line([*_COLUMNS, *self._track_fields, "stamp", *class_names])
        self._stamp = ""

    def line(self, result: Result) -> str:
        spans = result.timeline or []
        values = [
            result.path,
            None if result.error else result.duration,
            ";".join(result.instruments),
            ";".join(f"{each.instrument} {each.start:g}-{each.end:g}" for each in spans),
            result.warning,
            result.error,
            result.lead,
            ";".join(str(each.score) for each in spans if each.score is not None),
            *(getattr(result, name, None) for name in self._track_fields),
        ]
        cells = ["" if each is None else csv_text(str(each)) for each in values]
        scores = [str(result.scores.get(name, "")) for name in self._class_names]
        self._stamp = _stamp(self._stamp, cells + scores)
        return ",".join([csv_line(cells)[:-1], self._stamp, *scores]) + "\n"


def _stamp(before: str, cells: Sequence[str]) -> str:
    """The letter keeps a spreadsheet from reading it as a number."""
    text = "\0".join([before, *cells])
    return f"s{zlib.crc32(text.encode(errors='backslashreplace')):08x}"


def is_unchanged(file: Path) -> bool:
    """Whether the stamps show that each cell is as `tag` wrote it."""
    with (
        suppress(ValueError, IndexError, StopIteration, csv.Error),
        file.open(encoding="utf-8-sig", newline="") as lines,
    ):
        rows, stamp = csv.reader(lines), ""
        column = next(rows).index("stamp")
        return all(row.pop(column) == (stamp := _stamp(stamp, row)) for row in rows)
    return False


def could_be_unchanged(file: Path, class_names: Sequence[str]) -> bool:
    """For a file without stamps: whether it is as version 0.2 could have written it.

    Its scores must be of these classes, and some thresholds must lead to its instruments.
    """
    header = csv_line([*_COLUMNS[:6], *class_names]).encode()
    with file.open("rb") as lines:
        if lines.readline() != header:
            return False
    lowest_found = defaultdict[str, float](lambda: 1.0)
    highest_missed = defaultdict[str, float](float)
    names_the_best = True  # Some models name one instrument, whatever the others score.
    try:
        records = list(read_csv(file, listed_score=math.nan))
    except InstrecError:
        return False
    for record in records:
        found = [record.scores[name] for name in record.instruments]
        if not all(one >= after for one, after in zip(found, [*found[1:], 0], strict=False)):
            return False
        names_the_best &= found in ([], [max(record.scores.values(), default=0)])
        for name, score in record.scores.items():
            if name in record.instruments:
                lowest_found[name] = min(lowest_found[name], score)
            else:
                highest_missed[name] = max(highest_missed[name], score)
    return names_the_best or all(highest_missed[name] <= lowest_found[name] for name in class_names)


def read_csv(file: Path, listed_score: float = 1.0) -> Iterator[Record]:
    """The records, also as a spreadsheet has saved them.

    An instrument that somebody has typed, and that has no column, gets `listed_score`.
    """
    text = read_text(file)
    rows = csv.reader(io.StringIO(text), delimiter=text.partition("duration")[0].rstrip('"')[-1])
    try:
        header = [_text(name.strip()) for name in next(rows)]
        is_class = [name not in _NOT_CLASSES for name in header]
        names = list(compress(header, is_class))
        fields = {name: header.index(name) for name in _NOT_CLASSES if name in header}
        for cells in rows:
            if cells and cells[0]:
                cells += [""] * (len(header) - len(cells))
                row = defaultdict(str, {name: cells[index] for name, index in fields.items()})
                yield _record(row, _scores(names, list(compress(cells, is_class))), listed_score)
    except (csv.Error, ValueError) as error:
        raise InstrecError(f"{file}, line {rows.line_num}: {error}.") from error


def _record(row: Mapping[str, str], scores: dict[str, float], listed_score: float) -> Record:
    typed = filter(None, map(str.strip, _SEPARATOR.split(_text(row["instruments"]))))
    found = [name if name in scores else canonical(name) for name in typed]
    lead = row["lead"] if row["lead"] in scores else canonical(row["lead"])
    return Record(
        _text(row["path"]),
        _number(row["duration"]) or 0.0,
        found,
        {name: listed_score for name in found if name not in scores} | scores,
        _spans(row["timeline"], row["timeline_scores"]) if row["timeline"] else None,
        row["warning"] or None,
        None if found else row["error"] or None,
        lead if lead in found else None,
        track=int(row["track"]) if row["track"] else None,
        title=_text(row["title"]) or None,
        start=_number(row["start"]),
        end=_number(row["end"]),
    )


def _text(cell: str) -> str:
    """The reverse of `csv_text`."""
    return cell[1:] if cell.startswith("'") and csv_text(cell[1:]) == cell else cell


def _number(cell: str) -> float | None:
    return float(cell.replace(",", ".")) if cell else None


def _scores(names: Sequence[str], cells: Sequence[str]) -> dict[str, float]:
    """Strongest first. The columns that somebody has added hold no scores."""
    try:
        numbers = list(map(float, cells))
    except ValueError:
        numbers = [parse_number(cell) if cell else math.nan for cell in cells]
    scores = [each for each in zip(names, numbers, strict=True) if 0 <= each[1] <= 1]
    return dict(sorted(scores, key=itemgetter(1), reverse=True))


def _spans(timeline: str, scores: str) -> list[Span]:
    texts, spans = list(filter(None, _text(timeline).split(";"))), []
    numbers = list(map(_number, scores.split(";")))
    if len(numbers) != len(texts):  # There are none, or somebody has changed the spans.
        numbers = [None] * len(texts)
    for text, score in zip(texts, numbers, strict=True):
        if not (span := _SPAN.fullmatch(text.strip())):
            raise ValueError(f"a span must look like piano 0-61.5, not {text!r}")
        spans.append(Span(span[1], float(span[2]), float(span[3]), score))
    return spans
