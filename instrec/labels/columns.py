"""Which column of a label table holds what."""

import math
import re
from collections import Counter
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

from instrec.files.margins import without_margins
from instrec.files.numbers import parse_number
from instrec.files.tables import (
    DURATION_HEADERS,
    END_HEADERS,
    LABEL_HEADERS,
    OTHER_LABEL_HEADERS,
    START_HEADERS,
    NoHeaderError,
    Table,
    header_key,
    open_table,
)
from instrec.instruments import INSTRUMENTS, canonical
from instrec.labels.clip import Split
from instrec.labels.names import is_nothing

SPLIT_NAMES: dict[str, Split | None] = {
    "": None,
    **dict.fromkeys(("train", "training"), "train"),
    **dict.fromkeys(("val", "valid", "validation", "dev"), "val"),
    **dict.fromkeys(("test", "testing"), "test"),
}
# A spreadsheet saves TRUE and FALSE in its own language.
_YES = ("true", "yes", "y", "x", "✓", "wahr", "vrai", "verdadero", "vero", "verdadeiro", "waar")
_NO = ("false", "no", "n", "falsch", "faux", "falso", "onwaar")
PATH_HEADERS = (
    *("path", "paths", "filepath", "audiopath", "file", "files", "filename", "filenames", "fname"),
    *("audiofile", "audiofilename", "audio", "wav", "clip", "sample", "recording", "name"),
)
_NOT_CLASSES = ("id", "index", "unnamed0", "fold", "take", "checked", "verified")
# What `instrec tag` writes beside `instruments` and the scores.
_RESULTS: tuple[str, ...] = (
    "duration",
    "timeline",
    "warning",
    "error",
    "lead",
    "track",
    "title",
    "stamp",
)
_RESULTS += ("timelinescores",)
_EXPECTED = "a column of files (path) and one of labels (labels), or a column of 1 and 0 per class"


@dataclass(frozen=True)
class LabelTable:
    """A table with its columns: by their role, of labels, and of classes by their header.

    Attributes:
        notices: What to tell the user if the table is used.
        totals: The first words of the rows that were passed over as totals.
        results: The columns that only `instrec tag` has a use for, if the table is its output.
    """

    table: Table
    roles: dict[str, int | None]
    labels: list[int]
    classes: dict[str, int]
    notices: list[str]
    totals: list[str]
    results: list[int]

    @property
    def is_answers(self) -> bool:
        """Whether its labels are a model's answers, unless somebody has corrected them."""
        return bool(self.results) and self.labels == [self.table.find(["instruments"])]

    @property
    def unused(self) -> list[str]:
        used = [*self.roles.values(), *self.labels, *self.classes.values(), *self.results]
        return self.table.unused(used)


@lru_cache(maxsize=1024)
def yes_or_no(cell: str) -> bool | None:
    """None if the cell says neither."""
    if cell.casefold() in _YES + _NO:
        return cell.casefold() in _YES
    return {1.0: True, 0.0: False}.get(parse_number(cell))


def is_unknown(cell: str) -> bool:
    return cell in ("", "?") or is_nothing(cell)


def open_label_table(path: Path) -> LabelTable:
    """Raises `NoHeaderError` if the file is some other table."""
    tests = [
        {"path", "labels"}.issubset,
        lambda keys: bool(keys & {*PATH_HEADERS} and keys & {*LABEL_HEADERS, *OTHER_LABEL_HEADERS}),
        lambda keys: bool(keys & {*PATH_HEADERS}) and len(keys) > 1,
    ]
    notices: list[str] = []
    table, totals = without_margins(open_table(path, tests, _EXPECTED), notices.append)
    results = _result_columns(table)
    roles = {
        "path": table.find(PATH_HEADERS),
        "group": table.find(("group", "groups", "groupid")),
        "split": _split_column(table),
        **_span_columns(table),
    }
    labels = _label_columns(table, bool(results))
    roles["present"] = table.find(["present"]) if labels else None
    classes = {} if labels else _class_columns(table, set(roles.values()))
    if not labels and not classes:
        cause = f"expected {_EXPECTED}, but found {', '.join(table.header)[:200]}"
        raise NoHeaderError(str(table.row(table.line).error(cause)))
    source = LabelTable(table, roles, labels, classes, notices, totals, results)
    if source.is_answers:
        notices.append(
            f"{path} holds results of `tag`. The labels are its column instruments, not its scores "
            "or timeline; rows that nobody has corrected are the model's own answers."
        )
    return _without_errors(source) if results else source


def _result_columns(table: Table) -> list[int]:
    keys = list(map(header_key, table.header))
    if not {"path", "instruments", "timeline"} <= set(keys):
        return []
    return [
        column
        for column, key in enumerate(keys)
        if key in _RESULTS or all(0 <= parse_number(cell) <= 1 for cell in table.values(column))
    ]


def _without_errors(source: LabelTable) -> LabelTable:
    """A file that `tag` could not read has no instruments, which does not mean that none plays."""
    table, error = source.table, source.table.find(["error"])

    def is_unread(cells: list[str]) -> bool:
        filled = {column for column, cell in enumerate(cells) if cell}
        return error in filled and filled.isdisjoint(source.labels)

    kept = [record for record in table.records if not is_unread(record[1])]
    if count := len(table.records) - len(kept):
        source.notices.append(f"{table.path}: passed over {count} rows that have an error.")
    return replace(source, table=replace(table, records=kept))


def _split_column(table: Table) -> int | None:
    if (column := table.find(["split"])) is not None:
        return column
    for header in ("splits", "subset", "set", "partition"):  # These can mean other things too.
        column = table.find([header])
        if column is not None and SPLIT_NAMES.keys() & map(str.lower, table.values(column)):
            return column
    return None


def _span_columns(table: Table) -> dict[str, int | None]:
    start, end = table.find(START_HEADERS), table.find(END_HEADERS)
    duration = table.find(DURATION_HEADERS) if end is None else None
    if start is None or (end is None and duration is None):
        start = end = duration = None
    return {"start": start, "end": end, "duration": duration}


def _label_columns(table: Table, is_results: bool) -> list[int]:
    """One column, or several that are numbered: instrument 1, instrument 2."""
    if (exact := table.find(["labels"])) is not None:
        return [exact]
    keys = list(map(header_key, table.header))
    found = {
        header: [i for i, key in enumerate(keys) if re.fullmatch(rf"{header}\d*", key)]
        for header in (*LABEL_HEADERS, *OTHER_LABEL_HEADERS)
    }
    found = {header: columns for header, columns in found.items() if columns}
    if is_results and len(found) > 1:  # A column that somebody has added beats a model's answers.
        del found["instruments"]
    # Where a class has a name and a number, the name is meant.
    worded = [h for h, (i, *_) in found.items() if not "".join(table.values(i)).isdigit()]
    rivals = {tuple(table.values(found[h][0])): h for h in worded if h in LABEL_HEADERS}
    if len(rivals.keys() - {()}) > 1:
        raise table.row(table.line).error(
            f"the labels could be in {' or in '.join(rivals.values())}; rename one to labels"
        )
    filled = [header for header in worded if table.values(found[header][0])]
    return next((found[header] for header in (*filled, *found)), [])


def _class_columns(table: Table, taken: set[int | None]) -> dict[str, int]:
    """The columns of yes and no. One that nearly is counts too, so that its slip is reported."""
    classes: dict[str, int] = {}
    if table.find(["timeline"]) is not None:  # The scores that `instrec tag` writes.
        return classes
    for column, header in enumerate(table.header):
        if column in taken or header_key(header) in _NOT_CLASSES or not canonical(header):
            continue
        is_class = canonical(header) in INSTRUMENTS or _is_yes_or_no(table.values(column))
        if is_class and classes.setdefault(header, column) != column:
            raise table.row(table.line).error(f"there are two columns named {header}")
    return classes


def _is_yes_or_no(cells: list[str]) -> bool:
    counts = {cell: count for cell, count in Counter(cells).items() if not is_unknown(cell)}
    others = [cell for cell in counts if yes_or_no(cell) is None]
    # Small counts and ratings hold many ones and zeros too.
    allowed = 0.3 if any(math.isfinite(parse_number(cell)) for cell in others) else 0.5
    return bool(counts) and sum(counts[cell] for cell in others) <= allowed * sum(counts.values())
