"""Text and CSV as editors and spreadsheets save them, and cells that stay text when written."""

import codecs
import csv
import io
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from instrec.errors import InstrecError
from instrec.instruments import snake_case

_DELIMITERS = ",;\t|"
_MAX_TITLE_ROWS = 20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@dataclass(frozen=True)
class Row:
    """One row of a table. Cells are trimmed, and an absent optional column reads as ""."""

    path: Path
    line: int
    cells: dict[str, str]

    def __getitem__(self, column: str) -> str:
        return self.cells[column]

    def number(self, column: str) -> float:
        """The cell as a finite number, with a decimal point or a decimal comma."""
        try:
            value = float(self[column].replace(",", "."))
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise self.error(f"{column} must be a number, not {self[column]!r}")
        return value

    def error(self, cause: str) -> InstrecError:
        return InstrecError(f"{self.path}, line {self.line}: {cause.rstrip('.')}.")


def read_text(path: str | Path) -> str:
    """Decode UTF-8 or UTF-16, with or without a mark; anything else is read as Windows-1252."""
    try:
        data = Path(path).read_bytes()
    except OSError as error:
        raise InstrecError(f"Cannot read {path}: {error.strerror}.") from error
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InstrecError(f"{path} is a workbook or an archive, not text. Save it as CSV.")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and 0 in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8-sig")
    except UnicodeDecodeError:
        text = data.decode(encoding or "cp1252", errors="replace")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def read_table(
    path: str | Path, required: Sequence[str], optional: Sequence[str] = ()
) -> list[Row]:
    """The rows below the first line that names every `required` column, in any case and order."""
    path = Path(path)
    text = read_text(path)
    for delimiter in _DELIMITERS:
        records = _records(path, text, delimiter)
        for line, cells in records:
            header = [snake_case(cell) for cell in cells]
            if set(required) <= set(header):
                return _rows(path, line, header, records, (*required, *optional))
            if line > _MAX_TITLE_ROWS:
                break
    raise InstrecError(
        f"{path}, line 1: expected a header with the columns {', '.join(required)}, "
        f"but found {text.strip().partition(chr(10))[0][:80]!r}."
    )


def _records(path: Path, text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            if any(cell.strip() for cell in cells):
                yield reader.line_num, [cell.strip() for cell in cells]
    except csv.Error as error:
        raise Row(path, reader.line_num, {}).error(str(error)) from error


def _rows(
    path: Path,
    header_line: int,
    header: list[str],
    records: Iterator[tuple[int, list[str]]],
    columns: Sequence[str],
) -> list[Row]:
    for column in columns:
        if header.count(column) > 1:
            raise Row(path, header_line, {}).error(f"there are two columns named {column}")
    width = max(index for index, name in enumerate(header) if name) + 1
    rows = []
    for line, cells in records:
        if [snake_case(cell) for cell in cells] == header:
            continue  # Tables that were pasted together repeat the header.
        named = dict(zip(header, cells, strict=False))
        row = Row(path, line, {column: named.get(column, "") for column in columns})
        if any(cells[width:]):
            raise row.error(
                "more cells than the header has; put quotes around a cell that holds the separator"
            )
        if any("\n" in cell for cell in row.cells.values()):
            raise row.error("a cell runs over several lines; look for an unclosed quote above")
        rows.append(row)
    return rows


def csv_text(value: str) -> str:
    """`value`, with an apostrophe in front if a spreadsheet would run it as a formula."""
    risky = value.lstrip().startswith(("=", "+", "-", "@")) or value.startswith(("\t", "\r"))
    return f"'{value}" if risky else value
