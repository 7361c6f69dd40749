"""The rows that people put around a table's data: units below the header, and totals at the end."""

import math
import re
from collections.abc import Callable
from dataclasses import replace

from instrec.files.numbers import parse_number
from instrec.files.tables import Table, header_key

# As `header_key` spells them. Any other unit, such as beats or samples, stays a row and is refused.
_AS_EXPECTED = (
    *("", "s", "sec", "secs", "second", "seconds", "mss", "mmss", "hmmss", "hhmmss"),
    *("midi", "text", "unit", "units", "yesno", "db"),
)
_CHANGES_THE_COLUMN = {"ms": "ms", "msec": "ms", "milliseconds": "ms", "hz": "hz"}
_TOTALS = (
    *("total", "totals", "grandtotal", "sum", "count", "average", "mean"),
    *("summe", "gesamt", "gesamtergebnis", "somme", "totale", "totaal", "suma"),
)


def without_margins(table: Table, say: Callable[[str], None]) -> tuple[Table, list[str]]:
    """The table's data, with the units in its header, and the words that its totals began with."""
    header, records, totals = table.header, list(table.records), []
    if records and _is_units(records[0][1]):
        line, units = records.pop(0)
        header = list(map(_with_unit, header, [*units, *[""] * len(header)]))
        say(f"{table.path}, line {line}: read as the units of the columns.")
    while len(records) > 1 and (word := _total(records[-1][1])):
        totals.append(word)
        say(f"{table.path}, line {records.pop()[0]}: passed over as a total.")
    return replace(table, header=header, records=records), totals


def _is_units(cells: list[str]) -> bool:
    keys = map(header_key, cells)
    return "?" not in cells and all(k in _AS_EXPECTED or k in _CHANGES_THE_COLUMN for k in keys)


def _with_unit(header: str, cell: str) -> str:
    unit = _CHANGES_THE_COLUMN.get(header_key(cell), "")
    return header if header_key(header).endswith(unit) else f"{header} ({unit})"


def _total(cells: list[str]) -> str | None:
    word, *figures = filter(None, cells)
    are_figures = all(math.isfinite(parse_number(re.sub("[:%]", "", each))) for each in figures)
    return word if are_figures and header_key(word) in _TOTALS else None
