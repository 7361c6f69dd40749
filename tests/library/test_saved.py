"""Questions to saved results, which open neither audio nor a model."""

import csv
import io
import json
import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from instrec import InstrecError, read_results, tag_library
from instrec.inference.timeline import Span
from instrec.library.csv_results import is_unchanged
from instrec.library.formats import write_results
from instrec.library.records import Record

CLASSES = ["cello", "drums", "piano", "saxophone", "violin", "voice"]
SONGS = {
    "aria": ["voice", "piano", "violin"],
    "etude": ["piano"],
    "jazz": ["piano", "saxophone", "drums"],
    "quartet": ["violin", "cello"],
    "=sonata": ["cello", "piano"],
    "wind": [],
}
RECORDS = [
    Record(
        f"{name}.mp3",
        60.0 * (1 + index),
        found,
        {each: 0.9 - place / 10 for place, each in enumerate(found)}
        | {each: 0.1 for each in CLASSES if each not in found},
        [Span(each, 0.0, 9.5, 0.75) for each in found] or None,
        lead="saxophone" if name == "jazz" else None,
    )
    for index, (name, found) in enumerate(SONGS.items())
] + [Record("empty.mp3", error="the file is empty")]


def save(name, records=RECORDS):
    with Path(name).open("w", encoding="utf-8", newline="") as file:
        write_results(file, Path(name).suffix[1:], records, [], CLASSES)
    return name


@pytest.fixture(autouse=True)
def _elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def names(records):
    return " ".join(Path(each.path).stem for each in records)


@pytest.mark.parametrize("name", ["all.jsonl", "all.json", "all.csv"])
def test_each_format_reads_back_whole(name):
    assert [each.to_dict() for each in read_results(save(name))] == [r.to_dict() for r in RECORDS]


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("--only piano --without voice,drums", "etude =sonata"),
        ("--only Strings --without vocals", "quartet =sonata"),
        ("--only strings --only PIA", "aria =sonata"),
        ("--without strings --without piano", "wind"),
        ("--lead saxophone", "jazz"),
        ("--lead wind,strings", "jazz quartet =sonata"),
        ("--only piano --threshold Piano=0.85", "etude jazz"),
        ("--lead piano --threshold vocals=1 --threshold sax=1", "aria etude jazz"),
        ("--only drums,voice", ""),
    ],
)
def test_questions(cli, flags, expected):
    status, _, errors = cli("tag", save("all.jsonl"), *flags.split(), "--output=some.json")
    assert (status, names(read_results("some.json"))) == (0, expected)
    assert f"{len(expected.split())} of 7 recordings match" in errors
    assert cli("tag", "all.jsonl", "--lead=piano", "--output=some.json")[0] == 0


def test_the_summary_counts_by_instrument(cli):
    lines = cli("tag", save("all.jsonl"), "--summary", "--without=voice")[1].splitlines()
    rows = [line.split() for line in lines]
    assert lines[0] == "5 of 7 recordings" and ["piano", "3", "60%", "1", "0:10:00"] in rows
    summary = tag_library("all.jsonl")
    assert (summary.files, summary.matches, next(iter(summary.instruments))) == (7, 6, "piano")


def test_a_page_and_a_playlist_need_no_model_and_no_audio():
    program = (
        "import sys; from instrec.cli import main; main(sys.argv[1:]); "
        "assert not {'onnxruntime', 'torch', 'av'} & set(sys.modules)"
    )
    flags = ["--lead=sax", "--report=page.html", "--output=lists/jazz.m3u8"]
    subprocess.run([sys.executable, "-c", program, "tag", save("all.csv"), *flags], check=True)
    lines = Path("lists/jazz.m3u8").read_text().splitlines()
    assert (lines[0], lines[2:]) == ("#EXTM3U", ["#EXTINF:180,jazz", f"..{os.sep}jazz.mp3"])
    page = Path("page.html").read_text("utf-8")
    assert "jazz.mp3" in page and "etude.mp3" not in page


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--without=vocls", "Did you mean voice|Choose from"),
        ("--only=piano --output=all.jsonl", "an input too"),
        ("--model=notes", "--model needs the audio"),
        ("--write-tags", "--write-tags needs the audio"),
        ("--output=mine.m3u", "not overwritten"),
    ],
)
def test_wrong_questions_change_nothing(cli, flags, message):
    before = Path(save("all.jsonl")).read_bytes()
    Path("mine.m3u").write_text("aria.mp3\n")
    status, output, errors = cli("tag", "all.jsonl", *flags.split())
    assert (status, output) == (2, "") and any(each in errors for each in message.split("|"))
    assert (Path("all.jsonl").read_bytes(), Path("mine.m3u").read_text()) == (before, "aria.mp3\n")


def test_results_of_several_models_and_files_are_asked_together():
    many = [replace(RECORDS[1], path=f"{index}.mp3") for index in range(300)]
    save("a.jsonl", [*many, Record("raga.mp3", 1, ["sitar"], {"sitar": 0.9})])
    assert names(read_results("a.jsonl", only="sitar")) == "raga"
    assert len(read_results([save("b.json", RECORDS + many[:5]), "a.jsonl"])) == 308


def test_a_damaged_record_is_named():
    with Path(save("all.jsonl")).open("a") as file:
        file.write('{"path": "x.mp3", "instruments": 3, "scores": {"piano": 1}}\n')
    with pytest.raises(InstrecError, match=r"Record 8 of all\.jsonl"):
        read_results("all.jsonl")


def test_corrections_in_a_spreadsheet_are_what_is_asked():
    rows = list(csv.reader(Path(save("all.csv")).read_text().splitlines()))
    rows[2][2] = "Vocals; Kazoo"
    with Path("all.csv").open("w", encoding="utf-8-sig", newline="") as file:
        cells = ([cell.replace("0.", "0,") for cell in row] + ["note"] for row in rows)
        csv.writer(file, delimiter=";").writerows(cells)
    [etude] = read_results("all.csv", only="kazoo")
    assert (etude.instruments, etude.lead, etude.scores["piano"]) == (
        ["voice", "kazoo"],
        "voice",
        0.9,
    )


@settings(derandomize=True, deadline=None, max_examples=30, database=None)
@given(
    st.text(st.characters(exclude_characters="\0") | st.sampled_from("=',\"\r\n\udce9"), min_size=1)
)
def test_any_name_is_saved_as_it_is(tmp_path_factory, name):
    folder, records = tmp_path_factory.getbasetemp(), [replace(RECORDS[0], path=f"{name}.mp3")]
    source = save(folder / "name.jsonl", records)
    assert read_results(source) == records
    tag_library(source, folder / "name.csv")
    assert is_unchanged(folder / "name.csv")


@pytest.mark.parametrize("question", [["--resume"], []])
@pytest.mark.parametrize("name", ["out.jsonl", "out.json", "out.csv"])
def test_a_question_loses_no_saved_record(tag, found, name, question):
    tag("--output", name)
    for _ in range(2):
        assert tag("--output", name, "--without", found[0], *question, paths=["music/a"])[0] == 0
        assert "a/0.wav" not in Path(name).read_text().replace("\\\\", "/")
        assert sorted(each.instruments[0] for each in read_results(name)) == sorted(found)


def test_an_answer_does_not_replace_the_results_of_tagging(tag, cli, found):
    tag("--output=out.jsonl")
    for _ in range(2):
        assert cli("tag", "out.jsonl", "--output=copy.jsonl")[0] == 0
    for args in (["out.jsonl", "--only", found[0]], [save("all.jsonl")]):
        status, _, errors = cli("tag", *args, "--output=copy.jsonl")
        assert status == 2 and "saved results of 2 files" in errors


def test_paths_hold_when_results_are_asked_from_another_folder(tag, monkeypatch):
    tag("--output=out.jsonl")
    song = Path("music/a/0.wav").absolute()
    Path("music").rename("unplugged")
    monkeypatch.chdir("unplugged")
    tag_library("../out.jsonl", text := io.StringIO(), format="json")
    assert json.loads(text.getvalue())[0]["path"] == str(song)
