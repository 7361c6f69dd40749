"""The labelled regions that Audacity, Sonic Visualiser and Raven save beside a recording."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import dropwhile
from pathlib import Path

from instrec.errors import InstrecError
from instrec.files.code_pages import decode
from instrec.files.margins import without_margins
from instrec.files.tables import (
    LABEL_HEADERS,
    OTHER_LABEL_HEADERS,
    Row,
    Table,
    header_key,
    open_table,
    read_bytes,
    without_fence,
)
from instrec.labels.clip import Clip
from instrec.labels.columns import PATH_HEADERS
from instrec.labels.names import LabelNames
from instrec.labels.paths import AudioFiles
from instrec.labels.rows import read_labels, read_span

_TIME = r"-?\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?"
_NUMBER = re.compile(_TIME)
_NANOSECONDS = re.compile(r"-?\d+[.,]\d{9}")  # Sonic Visualiser writes times so, and values not.
_FIRST_LINE = re.compile(
    rf'"?{_TIME}"?(?P<tab>\t) *"?{_TIME}"? *(?:\t|$)'
    rf'|"?\d+[.,]\d{{9}}"?(?P<other>[,;]) *"?{_TIME}"? *(?P=other)'
    # Audacity's six decimals and a word, after an editor has replaced the tabs.
    r'|\d+(?:\.|,(?=\d+;))\d{6}(?P<edited>[,;])\d+[.,]\d{6}(?P=edited) *"?[^\W\d]'
)
_RAVEN = {"selection", "begintimes", "endtimes"}
_SONIC_VISUALISER = {"time", "frame", "value", "duration", "level", "label"}
_RAVEN_FILES = ("beginfile", "beginpath")
_RAVEN_TEXTS = ("view", *_RAVEN_FILES, "endfile", "endpath", "notes", "comment", "comments")
_RAVEN_NAME = re.compile(r"(\.Table\.\d+)?\.selections$", re.IGNORECASE)
_HEAD_BYTES = 4096

_Say = Callable[[str], None]
LabelFiles = dict[Path, list[Path]]  # The recordings of each label file.


def find_label_files(audio: Sequence[Path]) -> LabelFiles:
    """The label files that lie beside the recordings."""
    folders = defaultdict(list)
    for path in audio:
        folders[path.parent].append(path)
    found: LabelFiles = {}
    for folder, paths in folders.items():
        texts = [*folder.glob("[!.]*.[tT][xX][tT]"), *folder.glob("[!.]*.[cC][sS][vV]")]
        found |= pair_by_name(sorted(filter(is_label_file, texts)), paths)
    return found


def pair_by_name(files: Sequence[Path], audio: Sequence[Path]) -> LabelFiles:
    """take.wav has take.wav.txt, or else take.txt. If both are alone, any name will do.

    A Raven table that names its own recordings needs none of its name.
    """
    named = defaultdict(list)
    for file in files:
        named[_RAVEN_NAME.sub("", file.stem)].append(file)
    found: LabelFiles = {file: [] for file in files if _names_recordings(file)}
    alone = files if len(files) == len(audio) == 1 else []
    for path in audio:
        for file in named.get(path.name) or named.get(path.stem) or alone:
            found.setdefault(file, []).append(path)
    return found


def is_label_file(path: Path) -> bool:
    lines = _head(path)
    return bool(_first_region(lines)) or any(map(_is_header, _keys(lines)))


def label_file_clips(files: LabelFiles, folder: Path, names: LabelNames, say: _Say) -> list[Clip]:
    """A clip for each labelled region. Regions with the same times are one clip."""
    clips: dict[tuple[Path, tuple[float, float] | None], Clip] = {}
    passed_over, finders = [], dict[Path, AudioFiles]()
    for file, recordings in files.items():
        finder = finders.setdefault(file.parent, AudioFiles(folder, file.parent))
        for row in _rows(file, say):
            if not row["label"] or _is_point(row):
                passed_over.append(f"{file}, line {row.line}")
                continue
            span, (labels, known) = read_span(row), read_labels(row, row["label"], names)
            if span and "file offset" in row.cells:
                start = row.seconds("file offset")
                span = start, round(start + span[1] - span[0], 9)
            for audio in [finder.locate(row)] if "path" in row.cells else recordings:
                first = clips.get((audio, span), Clip(audio, labels))
                both = labels | first.labels
                is_whole = known is None and first.known is None
                clips[audio, span] = Clip(audio, both, known=None if is_whole else both, span=span)
    if passed_over:
        say(f"Passed over {len(passed_over)} point labels or empty ones, such as {passed_over[0]}.")
    return sorted(clips.values(), key=lambda clip: clip.path)


def _is_point(row: Row) -> bool:
    if "duration" in row.cells:
        return row.seconds("duration") == 0
    return row.seconds("start") == row.seconds("end")


def _head(path: Path) -> list[str]:
    try:
        with path.open("rb") as file:
            text = decode(file.read(_HEAD_BYTES))[0]
    except OSError:
        return []
    return [line.strip() for line in without_fence(text).split("\n") if line.strip()]


def _first_region(lines: Sequence[str]) -> re.Match[str] | None:
    """In a file without a header. A title may stand above, if it is too narrow for a header."""
    for number, line in enumerate(lines):
        is_wide = len([cell for cell in re.split("[\t,;]", line) if cell.strip()]) > 2
        if (region := _FIRST_LINE.match(line)) or is_wide:
            return region if is_wide or not number else None
        if line[0].isdigit():  # A region with a fault is no title.
            return None
    return None


def _keys(lines: Iterable[str]) -> Iterator[set[str]]:
    return ({*map(header_key, re.split("[\t,;|]", line))} - {""} for line in lines)


def _is_header(keys: set[str]) -> bool:
    if keys & {*PATH_HEADERS} and keys & {*LABEL_HEADERS}:  # It has become a label table.
        return False
    return keys >= _RAVEN or {"duration", "label"} < keys <= _SONIC_VISUALISER


def _names_recordings(file: Path) -> bool:
    return any(keys >= _RAVEN and keys & {*_RAVEN_FILES} for keys in _keys(_head(file)))


def _rows(file: Path, say: _Say) -> Iterable[Row]:
    """With a start, an end or a duration, and a label."""
    if first := _first_region(_head(file)):
        return _without_header(file, first["tab"] or first["other"] or first["edited"])
    table, _ = without_margins(open_table(file, [_is_header], "times and labels"), say)
    if table.find(["selection"]) is not None:
        return _raven(table)
    if table.find(["time"]) is None:
        raise table.row(table.line).error("export the layer with times in seconds, not in frames")
    headers = {"start": "time", "duration": "duration", "label": "label"}
    return table.rows({role: table.find([header]) for role, header in headers.items()})


def _without_header(file: Path, delimiter: str) -> Iterator[Row]:
    """Audacity has start, end, label, and Sonic Visualiser start, value, duration, label.

    Those are its regions. Its notes add a level, and its boxes have an end and two frequencies.
    """
    text, western = decode(read_bytes(file))
    numbered = enumerate(without_fence(text).split("\n"), 1)
    lines = {
        number: [*(cell.strip().strip('"') for cell in line.split(delimiter)), "", ""]
        for number, line in dropwhile(lambda each: not _FIRST_LINE.match(each[1].strip()), numbered)
        # Audacity puts a label's range of frequencies behind a backslash.
        if line.replace(delimiter, "").strip() and not line.startswith("\\")
    }

    def all_match(pattern: re.Pattern[str], column: int) -> bool:
        return all(pattern.fullmatch(cells[column]) for cells in lines.values())

    has_nanoseconds = all_match(_NANOSECONDS, 0)
    # A numeric third cell with nothing after it is an Audacity label that is a number.
    has_four = any(_NUMBER.fullmatch(cells[2]) and cells[3] for cells in lines.values())
    if has_nanoseconds and all_match(_NANOSECONDS, 1):
        role, column = "end", 1
    elif has_four or (has_nanoseconds and all_match(_NANOSECONDS, 2)):
        role, column = "duration", 2
    elif has_nanoseconds:  # Instants, each with a value.
        role, column = "end", 0
    else:
        role, column = "end", 1
    for number, cells in lines.items():
        texts = cells[max(column, 1) + 1 :]
        while has_nanoseconds and any(texts[1:]) and _NUMBER.fullmatch(texts[0]):
            del texts[0]
        label = ";".join(filter(None, texts))
        named = {"start": cells[0], role: cells[column], "label": label}
        yield Row(file, number, named, number not in western)


def _raven(table: Table) -> Iterator[Row]:
    columns = {
        "start": table.find(["begintimes"]),
        "end": table.find(["endtimes"]),
        "label": _raven_labels(table),
    }
    if (paths := table.find(_RAVEN_FILES)) is not None:
        columns["path"] = paths
        if (offsets := table.find(["fileoffsets"])) is not None:
            columns["file offset"] = offsets
        elif len(set(table.values(paths))) > 1:
            raise table.row(table.line).error(
                "the times run on through several recordings; add the measurement File Offset"
            )
    for row in table.rows(columns, numbers=("start", "end", "file offset")):
        if "path" in row.cells:  # Begin Path is that of the computer on which it was saved.
            name = re.split(r"[\\/]", row["path"])[-1]
            if table.path.with_name(name or "?").is_file():
                row = replace(
                    row, cells=row.cells | {"path": str(table.path.absolute().parent / name)}
                )
        yield row


def _raven_labels(table: Table) -> int:
    """Raven's users name their columns of annotations as they like."""
    known = table.find([*LABEL_HEADERS, "annotation", *OTHER_LABEL_HEADERS])
    worded = [
        column
        for column, header in enumerate(table.header)
        if header_key(header) not in _RAVEN_TEXTS
        and any(re.search(r"[^\W\d_]{2}", cell) for cell in table.values(column))
    ]
    if known is not None and (table.values(known) or not worded):
        return known
    if len(worded) != 1:
        could_be = " or ".join(table.header[column] for column in worded)
        cause = f"the labels could be in {could_be}" if worded else "no column holds labels"
        raise InstrecError(f"{table.path}: {cause}; name their column Annotation.")
    return worded[0]
