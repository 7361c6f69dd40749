"""Which column of a label table holds what."""

import math
import re
from collections import Counter
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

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
    parse_number,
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
_PATHS = (
    *("path", "paths", "filepath", "audiopath", "file", "files", "filename", "filenames", "fname"),
    *("audiofile", "audiofilename", "audio", "wav", "clip", "sample", "recording", "name"),
)
_NOT_CLASSES = ("id", "index", "unnamed0", "fold", "take", "checked", "verified")
_EXPECTED = "a column of files (path) and one of labels (labels), or a column of 1 and 0 per class"


@dataclass(frozen=True)
class LabelTable:
    """A table with its columns: by their role, of labels, and of classes by their header."""

    table: Table
    roles: dict[str, int | None]
    labels: list[int]
    classes: dict[str, int]

    @property
    def unused(self) -> list[str]:
        return self.table.unused([*self.roles.values(), *self.labels, *self.classes.values()])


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
        lambda keys: bool(keys & {*_PATHS} and keys & {*LABEL_HEADERS, *OTHER_LABEL_HEADERS}),
        lambda keys: bool(keys & {*_PATHS}) and len(keys) > 1,
    ]
    table = open_table(path, tests, _EXPECTED)
    roles = {
        "path": table.find(_PATHS),
        "group": table.find(("group", "groups", "groupid")),
        "split": _split_column(table),
        **_span_columns(table),
    }
    labels = _label_columns(table)
    roles["present"] = table.find(["present"]) if labels else None
    classes = {} if labels else _class_columns(table, set(roles.values()))
    if not labels and not classes:
        cause = f"expected {_EXPECTED}, but found {', '.join(table.header)[:200]}"
        raise NoHeaderError(str(table.row(table.line).error(cause)))
    return LabelTable(table, roles, labels, classes)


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


def _label_columns(table: Table) -> list[int]:
    """One column, or several that are numbered: instrument 1, instrument 2."""
    if (exact := table.find(["labels"])) is not None:
        return [exact]
    keys = list(map(header_key, table.header))
    found = {
        header: [i for i, key in enumerate(keys) if re.fullmatch(rf"{header}\d*", key)]
        for header in (*LABEL_HEADERS, *OTHER_LABEL_HEADERS)
    }
    if keys[:4] == ["path", "duration", "instruments", "timeline"]:
        # These are a model's answers, from `instrec tag`, until somebody adds a column of labels.
        found = {header: columns for header, columns in found.items() if header != "instruments"}
    found = {header: columns for header, columns in found.items() if columns}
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
