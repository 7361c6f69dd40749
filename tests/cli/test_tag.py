import csv
import io
import json
import shutil
import subprocess
import sys

import pytest

from instrec import Recognizer


@pytest.fixture
def tag(cli, trained, clips, tmp_path, monkeypatch):
    """`instrec tag` in a folder with two good files of one name, and an empty one."""
    monkeypatch.chdir(tmp_path)
    for folder, name in (("=a", "cello"), ("b", "flute")):
        (tmp_path / folder).mkdir()
        shutil.copy(clips / name / "0.wav", tmp_path / folder)
    (tmp_path / "b/empty.mp3").touch()
    return lambda *args: cli("tag", "--model", trained / "model.safetensors", *args)


def test_json_and_jsonl_hold_the_designs_records(tag):
    status, output, _ = tag(".", "--format=json", "--timeline")
    cello, flute, empty = records = json.loads(output)
    assert status == 1
    assert list(cello) == ["path", "duration", "instruments", "lead", "scores", "timeline"]
    assert (cello["path"], cello["instruments"], flute["instruments"]) == (
        "=a/0.wav",
        ["cello"],
        ["flute"],
    )
    score = cello["scores"]["cello"]  # The clip is one window.
    assert cello["timeline"] == [{"instrument": "cello", "start": 0, "end": 0.6, "score": score}]
    assert empty == {"path": "b/empty.mp3", "error": "the file is empty"}
    assert (
        list(map(json.loads, tag(".", "--format=jsonl", "--timeline")[1].splitlines())) == records
    )


def test_csv_cells_stay_text(tag):
    cello, _, empty = csv.DictReader(io.StringIO(tag(".", "--format=csv")[1]))
    assert (cello["path"], cello["instruments"], cello["lead"]) == ("'=a/0.wav", "cello", "cello")
    assert float(cello["cello"]) > 0.5 and empty["error"] == "the file is empty"


def test_the_table_draws_lanes(tag):
    status, output, _ = tag("=a", "--timeline")
    assert status == 0
    assert output.splitlines()[1].endswith(" (lead)")
    assert output.splitlines()[2].split() == ["cello", "█" * 48]


@pytest.mark.parametrize("name", ["out.jsonl", "out.json", "out.csv"])
def test_resume_skips_what_an_interrupted_call_finished(tag, tmp_path, monkeypatch, name):
    tag(".", "--output", f"whole-{name}")
    asked, tag_files = [], Recognizer.tag_files

    def interrupted_once(self, paths, **options):
        asked.append(paths)
        for result in tag_files(self, paths, **options):
            yield result
            if len(asked) == 1:
                raise KeyboardInterrupt

    monkeypatch.setattr(Recognizer, "tag_files", interrupted_once)
    with pytest.raises(KeyboardInterrupt):
        tag(".", "--output", name, "--resume")
    with next(tmp_path.glob(f"{name}*")).open("a") as journal:
        journal.write('{"path": "b/0.w')
    assert tag(".", "--output", name, "--resume")[0] == 1
    assert asked[1] == ["b/0.wav", "b/empty.mp3"]
    assert (tmp_path / name).read_text() == (tmp_path / f"whole-{name}").read_text()


def test_nothing_good_is_overwritten(tag, tmp_path, monkeypatch):
    (notes := tmp_path / "notes.jsonl").write_text("mine\n")
    assert "cannot be resumed" in tag("b", "--output", notes, "--resume")[2]
    assert "overwritten" in tag("b", "--output", "b/0.wav")[2]
    monkeypatch.setattr(Recognizer, "_result", lambda *_: sys.exit("killed"))
    with pytest.raises(SystemExit):
        tag("b", "--output", notes)
    assert notes.read_text() == "mine\n"


def test_wrong_calls_exit_with_2(tag, tmp_path):
    (tmp_path / "none").mkdir()
    for args in (["none"], ["b", "--device=abacus"], ["b", "--resume"], ["b", "--families"]):
        status, output, errors = tag(*args)
        assert (status, output, len(errors.splitlines())) == (2, "", 1)


def test_a_closed_pipe_is_no_error_to_print(trained, clips):
    command = [sys.executable, "-m", "instrec", "tag", clips, "--model", trained, "--format=jsonl"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert process.stderr.read() == b""
    assert process.returncode == 141
