"""From the rows of a label table to clips."""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from instrec.console import progress
from instrec.errors import InstrecError
from instrec.files.tables import Row
from instrec.labels.clip import Clip, Split
from instrec.labels.columns import SPLIT_NAMES, LabelTable, is_unknown, yes_or_no
from instrec.labels.names import LabelNames, is_nothing
from instrec.labels.paths import AudioFiles, fold

_LARGE_TABLE_ROWS = 20_000
_FAILED_FORMULA = re.compile(r"=.*|#(REF!|VALUE!|NAME\?|DIV/0!|NUM!|NULL!)")
_Answer = tuple[frozenset[str], frozenset[str] | None]  # A clip's `labels` and `known`.


def table_clips(
    source: LabelTable, folder: Path, names: LabelNames, say: Callable[[str], None]
) -> list[Clip]:
    """A clip for each file or span, in the order of their first rows."""
    table, files = source.table, AudioFiles(folder, source.table.path.parent)
    if len(table.records) >= _LARGE_TABLE_ROWS:
        say(f"Reading the {len(table.records):,} rows of {table.path}.")
    for notice in source.notices:
        say(notice)
    for word in filter(files.has, source.totals):
        raise InstrecError(f"{table.path}: {word} could be a total or a file; add its extension.")
    if unused := source.unused:
        say(f"{table.path}: columns that are not used: {', '.join(unused)}.")
    answers = _Answers(source, names)
    lists = answers.columns if source.labels else ()
    times = "start", "end", "duration"
    rows = table.rows(source.roles | answers.columns, numbers=times, lists=lists)
    clips: dict[tuple[Path, tuple[float, float] | None], tuple[Clip, int]] = {}
    splits: dict[Path, tuple[Split, int]] = {}
    for row in progress(rows, len(table.records), f"Reading {table.path.name}"):
        path, (labels, known) = files.locate(row), answers.of(row)
        group = " ".join(fold(row["group"]).split()) or None
        clip = Clip(path, labels, group, _split(row), known, read_span(row))
        if clip.split:
            split, line = splits.setdefault(path, (clip.split, row.line))
            if split != clip.split:
                raise row.error(
                    f"{row['path']} is listed differently on line {line}: there in {split}, and "
                    f"here in {clip.split}. A file and all its spans must stay in one split"
                )
        first, line = clips.setdefault((path, clip.span), (clip, row.line))
        if first is not clip:
            clips[path, clip.span] = _merge(first, clip, row, line), line
    if answers.western:
        say(f"{table.path} is not UTF-8, and was read as Windows-1252: {answers.western!r}.")
    listed = [clip for clip, _ in clips.values()]
    if source.classes and all(clip.known == clip.labels for clip in listed):
        say(f"{table.path} marks no class as absent. An empty cell is unknown; write 0 for absent.")
    classes = frozenset().union(*{clip.known or clip.labels for clip in listed})
    # `known` is what keeps a class that never plays among the dataset's classes.
    complete = classes == frozenset().union(*{clip.labels for clip in listed})
    return [replace(c, known=None) if complete and c.known == classes else c for c in listed]


def read_span(row: Row) -> tuple[float, float] | None:
    last = "duration" if row.cells.get("duration") else "end"
    if all(not row[column] or is_nothing(row[column]) for column in ("start", last)):
        return None
    start = row.seconds("start")
    end = round(start + row.seconds(last), 9) if last == "duration" else row.seconds(last)
    if not 0 <= start < end:
        raise row.error(f"a span must end after it starts, not run from {start:g} to {end:g} s")
    return start, end


def read_labels(row: Row, cell: str, names: LabelNames) -> _Answer:
    """The labels in one cell. With a "?" among them, other classes may be present too."""
    if _FAILED_FORMULA.fullmatch(cell):
        raise row.error(f"{cell!r} is a formula without a result; mend it, or paste its value")
    if cell.startswith(("['", '["', "[]")):  # pandas writes a list as ['cello', 'flute'].
        cell = re.sub(r"""['"]?(^\[|\]$|, *)['"]?""", ";", cell)
    typed = [label.strip() for label in re.split("[;,|\uff1b\uff0c]", cell)]
    for label in typed:
        row.check_decoded(label)
    labels = frozenset(names.name(label) for label in typed if label != "?") - {""}
    return labels, labels if "?" in typed else None


class _Answers:
    """What a row says of each class. Most rows repeat an earlier row's cells."""

    def __init__(self, source: LabelTable, names: LabelNames) -> None:
        self._names, self._seen = names, dict[tuple[object, ...], _Answer]()
        self._classes: dict[str, str] = {}
        self.western = ""  # The first label whose letters depend on the code page.
        header = source.table.row(source.table.line)
        for typed in source.classes:
            header.check_decoded(typed)
            self._note_code_page(header, typed)
            if (name := names.name(typed)) in self._classes.values():
                raise header.error(f"two columns are of the class {name}; rename or delete {typed}")
            if name:
                self._classes[f"column {typed}"] = name
        self.columns = {f"column {typed}": column for typed, column in source.classes.items()}
        self.columns |= {f"labels {column}": column for column in source.labels}
        self._listed = bool(source.labels)
        self._has_present = source.roles["present"] is not None

    def of(self, row: Row) -> _Answer:
        key = row.is_unicode, row["present"], *map(row.cells.get, self.columns)
        if key not in self._seen:
            self._seen[key] = self._from_labels(row) if self._listed else self._from_classes(row)
        return self._seen[key]

    def _from_labels(self, row: Row) -> _Answer:
        cell = ";".join(filter(None, map(row.cells.get, self.columns)))
        labels, known = read_labels(row, cell, self._names)
        self._note_code_page(row, cell)
        if not self._has_present:
            return labels, known
        present, nothing = _answer(row, "present"), frozenset[str]()
        return labels if present else nothing, nothing if present is None else labels

    def _from_classes(self, row: Row) -> _Answer:
        answers = {name: _answer(row, column) for column, name in self._classes.items()}
        known = frozenset(name for name, answer in answers.items() if answer is not None)
        return frozenset(filter(answers.get, known)), known

    def _note_code_page(self, row: Row, text: str) -> None:
        if not (self.western or row.is_unicode or text.isascii()):
            self.western = text


def _answer(row: Row, column: str) -> bool | None:
    cell = row[column]
    if yes_or_no(cell) is None and not is_unknown(cell):
        raise row.error(f"{column} must be 1 or 0, TRUE or FALSE, or ? if unknown, not {cell!r}")
    return yes_or_no(cell)


def _split(row: Row) -> Split | None:
    name = unicodedata.normalize("NFKC", row["split"]).lower().removesuffix(".")
    if name not in SPLIT_NAMES and not is_nothing(row["split"]):
        raise row.error(f"split must be train, val, test or empty, not {row['split']!r}")
    return SPLIT_NAMES.get(name)


def _merge(first: Clip, clip: Clip, row: Row, line: int) -> Clip:
    """Two rows of one clip add their labels up, unless they contradict each other."""
    differently = f"{row['path']} is listed differently on line {line}"
    if first.group and clip.group and first.group != clip.group:
        raise row.error(f"{differently}: there in the group {first.group}, here in {clip.group}")
    labels, known = first.labels | clip.labels, None
    if first.known is not None and clip.known is not None:
        for name in sorted(first.known & clip.known & (first.labels ^ clip.labels)):
            raise row.error(f"{differently}: {name} is present in one row, and absent in the other")
        known = first.known | clip.known
    elif first.known is not None or clip.known is not None:
        known = labels
    group, split = first.group or clip.group, first.split or clip.split
    return replace(first, labels=labels, known=known, group=group, split=split)
