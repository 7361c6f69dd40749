"""Excel workbooks as rows of text."""

import datetime
import re
import warnings
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

from instrec.console import say
from instrec.errors import InstrecError

_SLOW_BYTES = 500_000
_MERGED = re.compile(rb"""<(?:\w+:)?mergeCell\s[^>]*?ref=["']([A-Z]+\d+:[A-Z]+\d+)""")

Record = tuple[int, list[str]]  # A row's number, from 1, and its trimmed cells.
_Rows = dict[int, dict[int, str]]  # Texts by row and column, both from 1.


def read_sheets(path: Path) -> dict[str, list[Record]]:
    """The rows of each visible sheet that are not blank. Merged cells repeat down their rows."""
    if path.stat().st_size > _SLOW_BYTES:
        say(f"Opening {path}. A table of this size is much quicker to read as CSV.")
    try:
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # About styles and extensions, which are not needed.
            return _read(file)
    except Exception as error:  # zipfile, the XML parser and openpyxl each raise their own kinds.
        raise InstrecError(
            f"{path} is not a readable .xlsx workbook. Save it as .xlsx or as CSV UTF-8."
        ) from error


def _read(file: BinaryIO) -> dict[str, list[Record]]:
    from openpyxl import load_workbook
    from openpyxl.reader.excel import ExcelReader

    # Unless it only reads, openpyxl makes an object of every cell up to the last formatted one.
    (reader := ExcelReader(file, read_only=True)).read()
    parts = {sheet.name: link.target for sheet, link in reader.parser.find_sheets()}
    sheets = {}
    results: Any = None
    for sheet in reader.wb.worksheets:
        if sheet.sheet_state != "visible":
            continue
        rows: _Rows = defaultdict(dict)
        formulas = set()
        for cell in _cells(sheet):
            if text := _text(cell):
                rows[cell.row][cell.column] = text
            if cell.data_type == "f":
                formulas.add((cell.row, cell.column))
        if formulas:
            results = results or load_workbook(file, read_only=True, data_only=True)
        for cell in _cells(results[sheet.title]) if formulas else ():
            # A formula that no spreadsheet has calculated keeps its text, which no reader takes.
            if (cell.row, cell.column) in formulas:
                rows[cell.row][cell.column] = _text(cell)
        _repeat_merged(rows, reader.archive.read(parts[sheet.title]))
        sheets[sheet.title] = [
            (number, [cells.get(column + 1, "") for column in range(max(cells))])
            for number, cells in sorted(rows.items())
            if any(cells.values())
        ]
    return sheets


def _cells(sheet: Any) -> Iterator[Any]:
    """Those with a value. An empty text, as a formula may give, has a type but no value."""
    sheet.reset_dimensions()
    return (
        cell for row in sheet for cell in row if cell.value is not None or cell.data_type != "n"
    )


def _repeat_merged(rows: _Rows, xml: bytes) -> None:
    from openpyxl.utils import range_boundaries

    last_row = max(rows, default=0)
    for block in _MERGED.findall(xml):
        left, top, right, bottom = range_boundaries(block.decode())
        text = rows[top].get(left, "")
        for number in range(top, min(bottom, last_row) + 1):
            shown = {key: cell for key, cell in rows[number].items() if not left <= key <= right}
            rows[number] = shown | ({left: text} if text else {})


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min
    if isinstance(value, datetime.timedelta):
        # Excel takes a typed 1:30 for hours and minutes, and shows it as typed.
        shows_seconds = "s" in cell.number_format.lower()
        value = round(value.total_seconds() / (1 if shows_seconds else 60), 6)
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return str(value).strip()
