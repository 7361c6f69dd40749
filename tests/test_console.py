"""Names stay text wherever they are shown."""

import csv
import io
import unicodedata

from hypothesis import given
from hypothesis import strategies as st

from instrec.console import print_table, printable

NAME = "a\x1b]0;title\x07\x9b2J\rb.wav"


def controls(text):
    return {each for each in text if unicodedata.category(each) == "Cc"} - {"\n", "\t"}


@given(st.text(st.characters(max_codepoint=255)))
def test_only_control_characters_are_spelt_out(text):
    assert not controls(printable(text)) and "\n" not in printable(text)
    assert printable(text) == text or not text.isprintable()


def test_no_escape_sequence_reaches_the_terminal(cli, write_tone, tmp_path, capsys):
    cut = write_tone(tmp_path / NAME)
    cut.write_bytes(cut.read_bytes()[:9000])
    for args in (["tag", cut], ["tag", cut, "--model", NAME], ["evaluate", NAME]):
        _, output, errors = cli(*args)
        assert r"a\x1b]0;title\x07\x9b2J\rb.wav" in errors and not controls(output + errors)
    print_table([NAME], [[NAME]], NAME)
    assert not controls(capsys.readouterr().out)


def test_a_csv_keeps_a_name_as_it_is(cli, write_tone, tmp_path):
    path = write_tone(tmp_path / NAME)
    output = cli("tag", path, "--format=csv")[1]
    assert [row[0] for row in csv.reader(io.StringIO(output, newline=""))] == ["path", str(path)]
