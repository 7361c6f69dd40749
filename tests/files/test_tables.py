import csv
import io
import time

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from instrec.errors import InstrecError
from instrec.files.numbers import parse_number
from instrec.files.tables import csv_line, csv_text, read_table

PLAIN = "path,labels\né.wav,cello\n"


@pytest.mark.parametrize(
    "data",
    [
        PLAIN.encode(),
        PLAIN.encode("utf-8-sig"),
        PLAIN.encode("utf-16"),
        PLAIN.encode("utf-16-be"),
        PLAIN.encode("cp1252"),
        PLAIN.replace(",", ";").replace("\n", "\r\n").encode(),
        PLAIN.replace(",", "\t").replace("\n", "\r").encode(),
        "My clips,,\n\n Labels ,PATH,\n,,\ncello, é.wav ,\n\n".encode(),
    ],
)
def test_spreadsheet_dialects_read_alike(tmp_path, data):
    (table := tmp_path / "labels.csv").write_bytes(data)
    [row] = read_table(table, ("path", "labels"), ("group",))
    assert row.cells == {"path": "é.wav", "labels": "cello", "group": ""}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("file,class\na,b\n", "line 1: expected a header"),
        ("path,labels\na.wav,cello\nb.wav,cello,flute\n", "line 3: more cells"),
        ('path,labels\na.wav,"cello\nb.wav,flute\n', "unclosed quote"),
    ],
)
def test_a_bad_table_gets_its_line_and_cause(tmp_path, text, message):
    (table := tmp_path / "labels.csv").write_text(text)
    with pytest.raises(InstrecError, match=message):
        read_table(table, ("path", "labels"))


def test_numbers_as_spreadsheets_show_them():
    shown = ["1234.5", "1234,5", "1,234.5", "1.234,5", "1\xa0234,5", "1'234.5", "\uff11234.5"]
    assert set(map(parse_number, shown)) == {1234.5}
    assert parse_number("1,234") == 1.234


@given(st.integers(0, 10**9), st.sampled_from([",.", ".,", " ,", "\u202f,", "'."]))
def test_any_grouped_number(cents, marks):
    shown = f"{cents / 100:,.2f}".translate(str.maketrans(",.", marks))
    assert parse_number(shown) == cents / 100


def test_formulas_stay_text():
    assert [csv_text(each) for each in ("=1+1", "@x", "a=b")] == ["'=1+1", "'@x", "a=b"]


def test_a_workbook_costs_only_the_cells_that_hold_something(tmp_path):
    book = openpyxl.Workbook()
    for row in (["path", "labels"], ["a.wav", "violin"], ["b.wav"], ["c.wav", "flute"]):
        book.active.append(row)
    book.active.merge_cells("B2:B3")
    book.active["Z1048576"].font = openpyxl.styles.Font(bold=True)
    book.save(tmp_path / "labels.xlsx")
    start = time.process_time()
    rows = read_table(tmp_path / "labels.xlsx", ["path", "labels"])
    assert [row["labels"] for row in rows] == ["violin", "violin", "flute"]
    assert time.process_time() - start < 5  # Making each of the 27 million cells takes minutes.


@given(st.lists(st.text(st.sampled_from('a,"\r\n é')), min_size=2))
def test_no_cell_splits_a_csv_row(cells):
    cells = [f"x{cell}" for cell in cells]
    assert list(csv.reader(io.StringIO(csv_line(cells), newline=""))) == [cells]
