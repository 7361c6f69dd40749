"""The options of `tag` for a whole library, with the small shipped model."""

import io
import json
import os
import shutil
from pathlib import Path

import mutagen
import pytest

from instrec import InstrecError, Recognizer, tag_library
from instrec.inference.result import Result
from instrec.inference.timeline import Span
from instrec.library.labels import LabelFolder
from instrec.tags.write import write_instruments

A, B = FILES = [os.path.normpath(name) for name in ("music/a/0.wav", "music/b/0.wav")]


def records(text):
    return [json.loads(line) for line in text.splitlines()]


def saved(name="out.jsonl"):
    return records(Path(name).read_text())


def field(path):
    return str(mutagen.File(path).get("TXXX:INSTRUMENTS", ""))


def test_a_threshold_acts_on_the_list_and_on_the_timeline(tag, found):
    for thresholds, expected in (
        (["1"], [[], []]),
        ([f"{found[0]}=1"], [[], [found[1]]]),
        ([f"1,{found[0]}=0.01"], [[found[0]], []]),
    ):
        answers = records(tag("--format=jsonl", "--timeline", "--threshold", *thresholds)[1])
        assert [each["instruments"] for each in answers] == expected
        assert [[span["instrument"] for span in each["timeline"]] for each in answers] == expected


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("--threshold=0,1", "such as 0.3"),
        ("--threshold=flute", "such as 0.3"),
        ("--threshold=nan", "between 0 and 1"),
        ("--threshold=flute=50", "between 0 and 1"),
        ("--threshold=flutte=0.5", "Did you mean flute?"),
        ("--only=cello,flutte", "Did you mean flute?"),
        ("--audio-track=0", "from 1"),
        (f"--labels={A}", "folder"),
    ],
)
def test_wrong_options_name_their_fault(tag, option, message):
    status, output, errors = tag(option)
    assert (status, output) == (2, "") and message in errors


def test_only_lists_and_writes_the_files_that_have_all(tag, found):
    Path("music/empty.mp3").touch()
    options = ("--format=jsonl", "--write-tags", "--report=page.html")
    status, output, errors = tag("--only", found[1], *options)
    assert [each["path"] for each in records(output)] == [B]
    assert (field(A), field(B)) == ("", found[1])
    assert Path("page.html").read_text("utf-8").count('"path"') == 1
    assert status == 1 and "empty.mp3: the file is empty" in errors
    assert tag("--only", ",".join(found), "--format=jsonl")[1] == ""


def test_what_the_output_leaves_out_is_not_tagged_again(tag, found):
    tag("--output=out.jsonl", "--resume", "--report=page.html", "--only", found[0])
    assert [(each["path"], "timeline" in each) for each in saved()] == [(A, False)]
    tag("--output=out.jsonl", "--resume", "--timeline")
    assert tag.asked == [] and all(each["timeline"] for each in saved()) and len(saved()) == 2
    assert not Path("out.jsonl.progress").exists()


@pytest.mark.parametrize("name", ["out.jsonl", "out.json", "out.csv"])
def test_resume_follows_the_sound(tag, name):
    resume = ("--output", name, "--resume")
    tag(*resume)
    os.utime(A, (1, 1))
    write_instruments(A, ["kazoo"])
    times, data = Path(B).stat(), bytearray(Path(B).read_bytes())
    data[5000] ^= 1
    Path(B).write_bytes(data)
    os.utime(B, ns=(times.st_atime_ns, times.st_mtime_ns))
    assert "Tagging 1 files again" in tag(*resume)[2] and tag.asked == [B]
    assert tag(*resume)[0] == 0 and tag.asked == []


@pytest.mark.parametrize(
    "option",
    ["--threshold=0.9", "--aggregation=max", "--model=notes", "--timeline", "--audio-track=1"],
)
def test_resume_follows_the_model_and_the_options(tag, option):
    tag("--output=out.jsonl")
    for expected in (FILES, []):
        assert tag("--output=out.jsonl", "--resume", option)[0] == 0 and tag.asked == expected
    assert [Result.from_dict(each).path for each in saved()] == FILES


def test_outdated_results_stay_until_they_are_replaced(tag, monkeypatch):
    tag("--output=out.jsonl")
    old = saved()
    errors = tag("--output=out.jsonl", "--resume", "--threshold=1", paths=[B])[2]
    assert "Keeping 1 results" in errors and saved()[1] == old[0]
    before = saved()
    monkeypatch.setattr(Recognizer, "_result", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        tag("--output=out.jsonl", "--resume", "--threshold=0.9")
    assert saved() == before


def test_results_without_a_stamp_are_trusted_and_then_followed(tag):
    old = records(tag("--format=jsonl")[1])
    Path("out.json").write_text(json.dumps(old, indent=2))
    assert "do not say which model" in tag("--output=out.json", "--resume")[2] and tag.asked == []
    shutil.copy(A, B)
    tag("--output=out.json", "--resume")
    assert tag.asked == [B]
    Path("out.json").write_text(json.dumps(old))
    tag("--output=out.json", "--resume", "--threshold=1")
    assert tag.asked == FILES


@pytest.fixture
def b_is_replaced(monkeypatch):
    """Each time that B has been read, a copy of A takes its place."""
    result = Recognizer._result

    def meanwhile(self, source, *scores):
        if source.path == B:
            shutil.copy(A, B)
        return result(self, source, *scores)

    monkeypatch.setattr(Recognizer, "_result", meanwhile)


def test_a_file_that_changes_while_it_is_tagged_is_tagged_again(tag, b_is_replaced):
    for expected in (FILES, [B]):
        tag("--output=out.jsonl", "--resume")
        assert tag.asked == expected


def test_tags_are_written_only_when_asked_and_from_finished_results_too(tag, found, monkeypatch):
    before = Path(A).read_bytes()
    tag("--output=out.jsonl", "--report=page.html", "--labels=labels")
    assert Path(A).read_bytes() == before
    options = ("--output=out.jsonl", "--resume", "--write-tags")
    assert "tags of 2 of 2" in tag(*options)[2] and (field(A), field(B)) == found
    monkeypatch.setattr("instrec.library.resume.sound_checksum", None)  # No file needs to be read.
    assert "tags of 0 of 2" in tag(*options)[2] and tag.asked == []


def test_files_that_get_no_tags_are_named_and_left_alone(tag, found):
    Path(A).chmod(0o444)
    Path("music/cut.wav").write_bytes(cut := Path(B).read_bytes()[:9000])
    Path("music/text.mp3").write_text("text")
    status, _, errors = tag("--write-tags")
    assert status == 1 and f"{A}: it is read-only" in errors and "tags of 2 of 4" in errors
    assert (field(A), field(B)) == ("", found[1])
    assert (Path("music/cut.wav").read_bytes(), Path("music/text.mp3").read_text()) == (cut, "text")


def test_label_files_mirror_the_folders_and_spare_corrected_ones(tag, found):
    first, second = Path("labels/a/0.wav.txt"), Path("labels/b/0.wav.txt")
    assert tag("--labels=labels")[0] == 0
    assert [first.read_text(), second.read_text()] == [f"0.0001\t0.6000\t{n}\n" for n in found]
    first.write_text(corrected := "0.100000\t0.600000\tviola\n")
    status, _, errors = tag("--labels=labels", "--threshold=1")
    assert status == 1 and "not overwritten" in errors
    assert (first.read_text(), second.read_text()) == (corrected, "")


def test_labels_start_at_rising_times(tmp_path):
    spans = [Span("cello", 0, 9), Span("flute", 0, 2), Span("flute", 4.5, 9)]
    LabelFolder(tmp_path, ["music"]).write("music/a.mp3", spans)
    starts = (tmp_path / "a.mp3.txt").read_text().split()[::3]
    assert starts == ["0.0001", "0.0002", "4.5000"]


def test_a_playlist_is_an_input(tag):
    Path("list.m3u").write_text(f"{B}\n{A}\n")
    assert tag(paths=["list.m3u"])[0] == 0 and tag.asked == [B, A]
    assert "an input too" in tag("--output=list.m3u", paths=["list.m3u"])[2]


def test_what_was_passed_over_or_could_not_be_listed_is_said(tag, monkeypatch):
    Path("music/cover.jpg").touch()
    status, _, errors = tag()
    assert (status, errors) == (0, "Passed over files that are not audio: 1.\n")
    scandir = os.scandir

    def closed(path):  # Permissions would not stop root.
        if Path(path).name == "a":
            raise PermissionError(13, "Permission denied")
        return scandir(path)

    monkeypatch.setattr(os, "scandir", closed)
    for path in ("music", "music/a"):
        status, _, errors = tag(paths=[path])
        assert status == 1 and f"{Path('music/a')} cannot be read: Permission denied" in errors


@pytest.mark.parametrize("again", [["--resume"], ["--resume", "--threshold=0.01"], []])
@pytest.mark.parametrize("corrected", [["viola"], []])
def test_a_correction_by_hand_is_kept(tag, found, again, corrected):
    tag("--output=out.jsonl", "--write-tags")
    write_instruments(A, corrected)
    for _ in range(2):
        status, _, errors = tag("--output=out.jsonl", "--write-tags", *again)
        assert status == 0 and f"Tags kept: {A}" in errors and "--overwrite-tags" in errors
        assert (field(A), field(B)) == ("".join(corrected), found[1])
    assert "kept" not in tag("--output=out.jsonl", "--overwrite-tags", *again)[2]
    assert (field(A), field(B)) == found


def test_a_correction_is_told_from_results_that_do_not_say_what_was_written(tag, found):
    tag("--output=out.jsonl")
    write_instruments(A, ["viola"])
    write_instruments(B, [found[1]])
    tag("--output=out.jsonl", "--resume", "--write-tags", "--threshold=1")
    assert (field(A), field(B)) == ("viola", "")


def test_our_own_tags_are_replaced_though_the_results_changed_in_between(tag, found):
    resume = ("--output=out.csv", "--resume")
    tag(*resume, "--write-tags")
    tag(*resume, "--threshold=1")
    assert "kept" not in tag(*resume, "--threshold=1", "--write-tags")[2]
    assert (field(A), field(B)) == ("", "")


def test_a_new_recording_under_an_old_name_gets_its_tags(tag, found, clips):
    tag("--output=out.jsonl", "--resume", "--write-tags")
    shutil.copy(clips / "flute/0.wav", A)
    tag("--output=out.jsonl", "--resume", "--write-tags")
    assert field(A) == found[1]


def test_a_file_that_is_replaced_after_it_was_read_does_not_get_the_old_tags(tag, b_is_replaced):
    status, _, errors = tag("--write-tags", paths=[B])
    assert status == 1 and "changed since it was read" in errors and field(B) == ""


def test_a_second_call_on_one_output_is_refused(tag, monkeypatch):
    result = Recognizer._result

    def meanwhile(*args):
        with pytest.raises(InstrecError, match=r"Another `tag` is writing"):
            tag_library("music", Path("out.jsonl").absolute(), model="notes", resume=True)
        return result(*args)

    monkeypatch.setattr(Recognizer, "_result", meanwhile)
    assert tag("--output=out.jsonl")[0] == 0 and [each["path"] for each in saved()] == FILES
    assert sorted(path.name for path in Path().iterdir()) == ["music", "out.jsonl"]


def test_every_entry_of_a_playlist_gets_a_record(tag):
    Path("list.m3u").write_text(f"gone.m3u\nfile:///a%00/b.wav\n{A}\n")
    options = ("--output=out.jsonl", "--resume", "--report=page.html", "--labels=labels")
    assert tag(*options, paths=["list.m3u"])[0] == 1
    assert [each.get("error") for each in saved()] == ["no such file", "no such file", None]


def test_python_does_what_the_command_does(tag):
    tag_library(Path("music"), text := io.StringIO(), model="notes", format="csv")
    assert text.getvalue() == tag("--format=csv")[1]
    Path("music/empty.wav").touch()
    for skipped in (0, 2):
        summary = tag_library("music", "out.jsonl", model="notes", resume=True)
        assert (summary.files, summary.skipped, summary.unread) == (3, skipped, 1)
    assert summary.problems == ["1 of 3 files could not be read."]


@pytest.mark.parametrize("again", [["--resume"], []])
@pytest.mark.parametrize("edit", ["instrument", "first row", "spreadsheet"])
def test_a_corrected_csv_is_not_overwritten(tag, found, edit, again):
    for threshold in ("1", "0.01"):
        assert tag("--output=out.csv", "--threshold", threshold, *again)[0] == 0
    header, first, second = Path("out.csv").read_text().splitlines(keepends=True)
    corrected = {
        "instrument": header + first + second.replace(found[1], f"{found[1]};viola", 1),
        "first row": header + second,
        "spreadsheet": (header + first + second).replace(",", ";"),
    }[edit]
    Path("out.csv").write_text(corrected)
    status, _, errors = tag("--output=out.csv", *again)
    assert status == 2 and "not overwritten" in errors and Path("out.csv").read_text() == corrected


def test_a_csv_that_is_corrected_during_a_call_is_not_overwritten(tag, monkeypatch):
    tag("--output=out.csv")
    corrected, result = Path("out.csv").read_text().replace("0.6,", "0.6,tuba;"), Recognizer._result

    def meanwhile(*args):
        Path("out.csv").write_text(corrected)
        return result(*args)

    monkeypatch.setattr(Recognizer, "_result", meanwhile)
    assert tag("--output=out.csv")[0] == 2 and Path("out.csv").read_text() == corrected


def test_a_csv_without_stamps_is_judged_by_its_scores(tag, found):
    rows = [line.split(",") for line in tag("--format=csv")[1].splitlines()]
    old = "".join(",".join(row[:6] + row[rows[0].index("stamp") + 1 :]) + "\n" for row in rows)
    for corrected in (
        old.replace(f"0.6,{found[0]}", f"0.6,tuba;{found[0]}"),
        old.replace("tuba", "kazoo"),
    ):
        Path("out.csv").write_text(corrected)
        assert tag("--output=out.csv")[0] == 2 and Path("out.csv").read_text() == corrected
    Path("out.csv").write_text(old, newline="")
    assert tag("--output=out.csv")[0] == 0 and Path("out.csv.bak").read_text() == old


def test_a_model_that_always_picks_a_class_says_so_before_it_writes_tags(tag):
    assert "nearly every file" in tag("--write-tags")[2] and "always picks" not in tag()[2]


def test_a_trained_model_that_always_picks_a_class_says_so_when_it_tags(cli, clips, trained):
    assert "always picks one of its 3 classes" in cli("tag", clips / "cello", "--model", trained)[2]
    assert "always picks" not in cli("tag", clips / "cello")[2]
