"""Tables as editors and spreadsheets save them, and cells that stay text when written."""

import csv
import io
import math
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

from instrec.errors import InstrecError
from instrec.files.code_pages import decode, is_western, other_readings
from instrec.files.numbers import Marks, parse_number
from instrec.files.workbooks import Record, read_sheets
from instrec.instruments import snake_case

# Headers are given as `header_key` spells them, the preferred one first.
LABEL_HEADERS = ("labels", "label", "instruments", "instrument", "classes", "class", "classname")
OTHER_LABEL_HEADERS = ("tags", "tag", "categories", "category", "target")
_UNITS = ("", "s", "sec", "secs", "seconds", "mss", "mmss", "ms")
START_HEADERS, END_HEADERS, DURATION_HEADERS = (
    tuple(word + time + unit for word in words for time in ("", "time") for unit in _UNITS)
    for words in (("onset", "start", "begin"), ("offset", "end", "stop"), ("duration", "length"))
)

_DELIMITERS = ",;\t|"
_MAX_TITLE_ROWS = 20
_HEAD_CHARACTERS = 100_000
_FENCE = re.compile(r"\A(\s*)```[\w-]* *(\n.*\n) *```\s*\Z", re.DOTALL)
_CLOCK = re.compile(r"(?:(\d+):(?=[0-5]?\d:))?(\d+):([0-5]\d(?:[.,]\d+)?)")


@dataclass(frozen=True)
class Row:
    """One row of a table. Cells are trimmed, and an absent optional column reads as ""."""

    path: Path
    line: int
    cells: dict[str, str]
    is_unicode: bool = True
    marks: Marks = field(default_factory=Marks)
    in_milliseconds: Collection[str] = ()

    def __getitem__(self, column: str) -> str:
        return self.cells[column]

    def number(self, column: str) -> float:
        """The cell as a finite number, with a decimal point or a decimal comma."""
        if not math.isfinite(value := self._parse(self[column])):
            raise self.error(f"{column} must be a number, not {self[column]!r}")
        return value

    def seconds(self, column: str) -> float:
        """The cell as a time: seconds, m:ss or h:mm:ss."""
        if clock := _CLOCK.fullmatch(self[column]):
            return 3600 * int(clock[1] or 0) + 60 * int(clock[2]) + parse_number(clock[3])
        if not math.isfinite(value := self._parse(self[column].removesuffix("s"))):
            raise self.error(f"{column} must be a number of seconds or m:ss, not {self[column]!r}")
        return value / 1000 if column in self.in_milliseconds else value

    def _parse(self, text: str) -> float:
        if (value := self.marks.parse(text)) is None:
            raise self.error(
                f"{text} could have decimals or thousands, as other numbers have another decimal "
                "mark; write all with one mark, and none between thousands"
            )
        return value

    def check_decoded(self, text: str) -> None:
        """Refuse text of this row that was written in another code page than it was read in."""
        if re.search(r"[\x00-\x08\x0e-\x1b]", text):
            raise self.error(f"{text!r} holds control characters")
        # The marks of an earlier program's wrong decoding, and of its failed encoding.
        lost = re.search(r"\ufffd|Ã[\xa1-\xbf]|â[€™]|^\?{2,}$", text)
        if lost and self.is_unicode:
            raise self.error(
                f"{text!r} has lost its letters; retype it and save the table as UTF-8"
            )
        if not self.is_unicode and not is_western(text):
            raise self.error(f"{text!r} is not Windows-1252 text")

    def error(self, cause: str) -> InstrecError:
        message = f"{self.path}, line {self.line}: {cause.rstrip('.')}."
        if not self.is_unicode:
            readings = ", ".join(other_readings(read_bytes(self.path), self.line))
            message += f"\nThis line is not UTF-8. It may be {readings or 'in any code page'}"
            message += "; save the table as UTF-8 (in Excel, CSV UTF-8) or as .xlsx."
        return InstrecError(message)


@dataclass(frozen=True)
class Table:
    """A header, as it was typed, and the records below it."""

    path: Path
    line: int
    header: list[str]
    records: list[Record] = field(repr=False)
    western_lines: frozenset[int] = frozenset()
    delimiter: str | None = None  # A workbook has none.

    def row(self, line: int, cells: dict[str, str] | None = None) -> Row:
        return Row(self.path, line, cells or {}, line not in self.western_lines)

    def find(self, headers: Iterable[str]) -> int | None:
        """The column under the first of `headers` that the table has."""
        keys = list(map(header_key, self.header))
        for key in headers:
            if keys.count(key) > 1:
                name = self.header[keys.index(key)]
                raise self.row(self.line).error(f"there are two columns named {name}")
            if key in keys:
                return keys.index(key)
        return None

    def values(self, column: int) -> list[str]:
        """The cells of a column that are not empty."""
        return [cells[column] for _, cells in self.records if column < len(cells) and cells[column]]

    def unused(self, used: Iterable[int | None]) -> list[str]:
        """The names of the other columns."""
        others = sorted(set(range(len(self.header))).difference(used))
        return [self.header[i] or f"column {i + 1}" for i in others if self.values(i)]

    def rows(
        self,
        columns: Mapping[str, int | None],
        ragged: bool = False,
        *,
        numbers: Collection[str] = (),
        lists: Collection[str] = (),
    ) -> Iterator[Row]:
        """The records with these columns. If `ragged`, the last column may hold many cells.

        Args:
            numbers: Those of `columns` that hold times or other numbers. See `Marks`.
            lists: Those whose cells may have an item on each line. Semicolons then part them.
        """
        width = max(index for index, name in enumerate(self.header) if name) + 1
        numeric = {name: i for name, i in columns.items() if name in numbers and i is not None}
        in_ms = [name for name, i in numeric.items() if header_key(self.header[i]).endswith("ms")]
        # A workbook's numbers come with a point, whatever it shows.
        shown = (cell for i in numeric.values() for cell in self.values(i))
        marks = Marks.of(shown if self.delimiter else ())
        for line, cells in self.records:
            padded = cells + [""] * (width - len(cells))
            named = {name: "" if i is None else padded[i] for name, i in columns.items()}
            for name in lists:
                # With the delimiter in it, the cell may be rows between two stray quotes.
                if not self.delimiter or self.delimiter not in named[name]:
                    named[name] = named[name].replace("\n", ";")
            row = Row(self.path, line, named, line not in self.western_lines, marks, in_ms)
            if not ragged and any(cells[width:]):
                raise row.error(
                    "more cells than the header has; "
                    "put quotes around a cell that holds the separator"
                )
            if "\n" in "".join(row.cells.values()):
                raise row.error("a cell runs over several lines; look for an unclosed quote above")
            yield row


class NoHeaderError(InstrecError):
    """The file can be read, but is not a table of the kind that was asked for."""


def header_key(header: str) -> str:
    """One spelling for "File name", "file_name" and "FileName"."""
    return snake_case(header).replace("_", "")


def read_text(path: str | Path) -> str:
    """Decode UTF-8 or UTF-16, with or without a mark; anything else is read as Windows-1252."""
    return _decode(Path(path), read_bytes(Path(path)))[0]


def without_fence(text: str) -> str:
    """Without the ``` lines of Markdown around it. The other lines keep their numbers."""
    return _FENCE.sub(r"\1\2", text)


def read_table(
    path: str | Path, required: Sequence[str], optional: Sequence[str] = ()
) -> list[Row]:
    """The rows below the first line that names every `required` column, in any case and order."""
    keys = set(map(header_key, required))
    table = open_table(Path(path), [keys.issubset], f"the columns {', '.join(required)}")
    return list(
        table.rows({name: table.find([header_key(name)]) for name in (*required, *optional)})
    )


def open_table(path: Path, tests: Sequence[Callable[[set[str]], bool]], expected: str) -> Table:
    """The table, in text or in a workbook, whose header's keys pass the earliest of `tests`."""
    data, western = read_bytes(path), frozenset[int]()
    if data.startswith(b"PK\x03\x04"):
        sheets, text = read_sheets(path), ""
        heads = {name: records[: _MAX_TITLE_ROWS + 1] for name, records in sheets.items()}
    else:
        sheets, (text, western) = {}, _decode(path, data)
        heads = {each: _head(path, text, each) for each in _DELIMITERS}
    for test in tests:
        found = {
            name: match
            for name, head in heads.items()
            if (match := next((r for r in head if test({*map(header_key, r[1])} - {""})), None))
        }
        if sheets and len(found) > 1:
            raise InstrecError(
                f"{path} has several sheets that could be meant: {', '.join(found)}. "
                "Hide the others, or save one as CSV UTF-8."
            )
        for name, (line, header) in found.items():
            records = sheets[name] if sheets else _records(path, text, name)
            below = [each for each in records if each[0] > line and not _repeats(each[1], header)]
            return Table(path, line, header, below, western, None if sheets else name)
    line, cells = next((head[0] for head in heads.values() if head), (1, []))
    error = Row(path, line, {}, line not in western).error(
        f"expected a header with {expected}, but found {','.join(cells)[:80]!r}"
    )
    raise NoHeaderError(str(error))


def csv_text(value: str) -> str:
    """`value`, with an apostrophe in front if a spreadsheet would run it as a formula."""
    risky = value.lstrip().startswith(("=", "+", "-", "@")) or value.startswith(("\t", "\r"))
    return f"'{value}" if risky else value


def csv_line(cells: Iterable[str | float]) -> str:
    """One row, ending in a line feed. No cell can split it, or become a formula."""
    line = io.StringIO()
    # Python quotes only those line breaks that end its rows, so they must end in both.
    csv.writer(line).writerow(csv_text(cell) if isinstance(cell, str) else cell for cell in cells)
    return line.getvalue().removesuffix("\r\n") + "\n"


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InstrecError(f"Cannot read {path}: {error.strerror}.") from error


def _decode(path: Path, data: bytes) -> tuple[str, frozenset[int]]:
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InstrecError(f"{path} is a workbook or an archive, not text. Save it as CSV UTF-8.")
    text, western = decode(data)
    return without_fence(text), western


def _head(path: Path, text: str, delimiter: str) -> list[Record]:
    records: list[Record] = []
    with suppress(InstrecError):  # This may be the wrong delimiter. If not, the error comes again.
        for record in islice(
            _records(path, text[:_HEAD_CHARACTERS], delimiter), _MAX_TITLE_ROWS + 1
        ):
            records.append(record)
    return records


def _records(path: Path, text: str, delimiter: str) -> Iterator[Record]:
    lines, last = io.StringIO(text).readlines(), 0
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            if reader.line_num > last + 1:  # A quote that was left open would swallow rows.
                spanned = lines[last : reader.line_num]
                next(csv.reader(spanned, delimiter=delimiter, skipinitialspace=True, strict=True))
            if any(cells := [cell.strip() for cell in cells]):
                yield last + 1, cells
            last = reader.line_num
    except csv.Error as error:
        raise Row(path, last + 1, {}).error(f"look for an unclosed quote ({error})") from error


def _repeats(cells: list[str], header: list[str]) -> bool:
    """Tables that were pasted together repeat the header."""
    return len(cells) == len(header) and all(
        cell.casefold() == name.casefold() for cell, name in zip(cells, header, strict=True)
    )
