"""Numbers as people type them and as spreadsheets show them, in any country."""

import math
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

_GROUPED = re.compile(
    r"\d{1,3}(?P<mark>[,. '\u2019])\d{3}(?:(?P=mark)\d{3})*(?:(?!(?P=mark))(?P<decimal>[.,])\d+)?"
)
_TWO_READINGS = re.compile(r"[1-9]\d{0,2}([.,])\d{3}")
_DECIMAL = re.compile(r"\d*([.,])\d+")


def parse_number(text: str) -> float:
    """NaN if it is no number. A lone comma is a decimal one, so 1,234 is not a thousand."""
    text = unicodedata.normalize("NFKC", text)
    if not _DECIMAL.fullmatch(text) and (grouped := _GROUPED.fullmatch(text)):
        text = text.replace(grouped["mark"], "")
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return math.nan


@dataclass(frozen=True)
class Marks:
    """What a table's other numbers tell about one such as 2,400 or 2.400.

    Attributes:
        decimal: The marks that stand before decimals somewhere.
        thousands: Those that stand between thousands somewhere.
    """

    decimal: frozenset[str] = frozenset()
    thousands: frozenset[str] = frozenset()

    @classmethod
    def of(cls, cells: Iterable[str]) -> Self:
        decimal, thousands = set(), set()
        for cell in cells:
            if plain := _DECIMAL.fullmatch(cell):
                if not _TWO_READINGS.fullmatch(cell):
                    decimal.add(plain[1])
            elif grouped := _GROUPED.fullmatch(cell):
                thousands.add(grouped["mark"])
                decimal.update(grouped["decimal"] or "")
        return cls(frozenset(decimal), frozenset(thousands))

    def parse(self, text: str) -> float | None:
        """As `parse_number`. None if the number could be read in two ways."""
        if (open_ := _TWO_READINGS.fullmatch(text)) and open_[1] not in self.decimal:
            if open_[1] in self.thousands:
                return float(text.replace(open_[1], ""))
            if self.decimal:
                return None
        return parse_number(text)
