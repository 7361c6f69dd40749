"""`instrec reproduce` itself. A stand-in takes the place of training, and writes known results."""

import json
import shlex
import signal
import sys
from pathlib import Path

import numpy as np
import pytest
from filelock import FileLock
from sklearn.metrics import f1_score

from instrec.experiments import scheduler as work
from instrec.experiments.comparison import compare
from instrec.reports import page

EXECUTE = work.execute
PAPER = """
title: A paper
seeds: 2
data: --data=irmas.yaml --data.val_fraction=0.3
runs:
  one: fit --config=mine.yaml --data.batch_size=4
  two: fit --config=han.yaml
  both: test --config=ensemble.yaml --model.members=[$one,$two]
tables:
  1:
    title: Members
    columns: {F1: "{row} test/f1", Other: "{row} test/other"}
    rows: {One: one, Two: two}
    paper: {One: [0.6], Two: [0.55]}
  2:
    title: Voting
    columns: {F1: "both test/f1"}
    rows: {Both: ""}
"""


class StandIn:
    """A run's F1 is 0.5 for seed 0, and 0.7 for seed 1. `before[run]` may return a status."""

    def __init__(self):
        self.ran, self.before = [], {}

    def __call__(self, step, _):
        self.ran.append(name := f"{step.folder.parent.name[-1]}/{step.name}")
        if status := self.before.pop(name, lambda: 0)():
            return status, ""
        step.result.write_text(json.dumps({"test/f1": 0.5 + 0.2 * int(name[0])}))
        return 0, ""


@pytest.fixture
def runs(monkeypatch):
    monkeypatch.setattr(work, "execute", stand_in := StandIn())
    return stand_in


@pytest.fixture
def reproduce(cli, clips, runs, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("paper.yaml").write_text(PAPER)
    Path("mine.yaml").write_text("data: {init_args: {batch_size: 8}}\ntrainer: {max_epochs: 3}")

    def run(*args, logger="false"):
        data = ("--data", "folder.yaml", "--data.root", clips, f"--trainer.logger={logger}")
        return cli("reproduce", "paper.yaml", "--output=out", *data, *args)

    return run


def row(name):
    lines = Path("out/tables.md").read_text(encoding="utf-8").splitlines()
    return next(line for line in lines if line.startswith(f"| {name} |")).strip("| ").split(" | ")


def test_the_tables_pool_the_seeds_and_a_second_call_runs_nothing(reproduce, runs):
    status, output, _ = reproduce(logger="true")
    assert status == 0 and "0.600 ± 0.141" in output
    assert runs.ran == ["0/one", "0/two", "0/both", "1/one", "1/two", "1/both"]
    assert row("One") == ["One", "0.600 ± 0.141 (paper: 0.60)", "n/a"]
    cell = json.loads(Path("out/tables.json").read_text())["tables"]["1"]["rows"]["Two"]["F1"]
    assert (cell["values"], cell["paper"]) == ({"0": 0.5, "1": 0.7}, 0.55)
    logged = [json.loads(path.read_text()) for path in Path("out/wandb").rglob("table_2*.json")]
    assert logged[0]["data"] == [["Both", "F1", 0.6, pytest.approx(0.02**0.5), 2, *[None] * 3]]
    assert reproduce("--table=2", "--seeds=1", "--trainer.devices=[1]")[0] == 0
    assert len(runs.ran) == 6 and row("One")[1].startswith("0.600")


def test_a_failed_run_leaves_its_cells_missing_and_is_tried_again(reproduce, runs):
    runs.before = {"0/two": lambda: 2, "1/two": lambda: 2, "1/one": lambda: -9}
    status, _, errors = reproduce()
    assert status == 1 and str(Path("out/seed-1/two")) in errors.partition("These runs failed")[2]
    assert row("One")[1] == "0.500 (1 of 2 seeds; paper: 0.60)"
    assert (row("Two")[1], row("Both")[1]) == ("missing (paper: 0.55)", "missing")
    runs.ran.clear()
    assert reproduce()[0] == 0
    assert runs.ran == ["0/two", "0/both", "1/one", "1/two", "1/both"]


def test_a_stopped_command_leaves_the_cells_so_far(reproduce, runs):
    runs.before["0/two"] = lambda: signal.raise_signal(signal.SIGTERM)
    with pytest.raises(SystemExit, match="143"):
        reproduce()
    assert row("One")[1].startswith("0.500") and row("Two")[1].startswith("missing")


def test_a_run_of_another_copy_is_awaited_and_taken_over_when_that_copy_dies(
    reproduce, runs, monkeypatch
):
    Path("out/.locks/seed-0").mkdir(parents=True)
    (other := FileLock("out/.locks/seed-0/one.lock")).acquire()
    assert "Other copies" in reproduce("--table=1", "--seeds=1")[2] and runs.ran == ["0/two"]
    monkeypatch.setattr(work.time, "sleep", lambda _: other.release())
    assert reproduce()[0] == 0
    assert runs.ran[1:] == ["1/one", "1/two", "1/both", "0/one", "0/both"]


@pytest.mark.skipif(not Path("/proc/self/fd").is_dir(), reason="reads /proc")
def test_a_runs_process_holds_its_lock(reproduce, monkeypatch):
    """Otherwise a run that outlives a killed copy would be started a second time."""
    Path("python").write_text("#!/bin/sh\nreadlink /proc/$$/fd/* >> held\nexit 3\n")
    Path("python").chmod(0o700)
    monkeypatch.setattr(sys, "executable", "./python")
    monkeypatch.setattr(work, "execute", EXECUTE)
    status, _, errors = reproduce("--table=1", "--seeds=1")
    assert status == 1 and "exit status 3" in errors
    assert ".locks/seed-0/one.lock" in Path("held").read_text()


def test_other_settings_are_refused_but_a_change_that_the_paper_overrules_is_not(reproduce, runs):
    assert reproduce("--seeds=1")[0] == 0
    for flag in ("--small", "--monitor=map", "--data.seed=1", "--trainer.devices=2"):
        status, _, errors = reproduce(flag)
        assert status == 2 and "was begun with" in errors
    recipe = Path("mine.yaml").read_text()
    Path("mine.yaml").write_text(recipe.replace("3", "5"))
    assert "trainer.max_epochs 3, which is now 5" in reproduce()[2]
    assert len(runs.ran) == 3
    Path("out/seed-0/one").rename("gone")
    assert f"{Path('out/seed-0/both')} was begun with inputs" in reproduce()[2]
    Path("mine.yaml").write_text(recipe.replace("8", "16"))
    assert reproduce()[0] == 0


def test_a_recipe_that_comes_to_name_a_default_is_the_same_recipe(reproduce, runs):
    def write(network):
        model = f"{{class_path: instrec.models.HanClassifier, init_args: {{network: {network}}}}}"
        Path("mine.yaml").write_text(f"model: {model}")

    write("{slope: 0.1}")
    assert reproduce("--seeds=1")[0] == 0
    write("{slope: 0.1, activation: leaky_relu}")
    assert reproduce("--data.seed=0")[0] == reproduce()[0] == 0
    assert runs.ran[3:] == ["1/one", "1/two", "1/both"]
    write("{slope: 0.1, activation: tanh}")
    assert "activation unset, which is now tanh" in reproduce()[2]


def test_a_dataset_that_has_changed_is_refused(reproduce, write_tone):
    for index in range(8):
        write_tone(Path(f"own/{('cello', 'flute')[index % 2]}/{index}.wav"), 200 + index)
    assert reproduce("--data.root=own", "--table=1", "--seeds=1")[0] == 0
    write_tone(Path("own/cello/0.wav"), 300)
    assert "fingerprint" in reproduce("--data.root=own")[2]


def test_a_dry_run_prints_commands_in_which_the_users_flags_and_files_win(reproduce):
    Path("split.yaml").write_text(
        "class_path: instrec.data.FolderDataModule\ninit_args: {val_fraction: 0.25}"
    )
    status, output, _ = reproduce("--dry-run", "--data=split.yaml", "--data.batch_size", 2)
    first, *_, last = commands = [shlex.split(line) for line in output.splitlines()]
    assert status == 0 and len(commands) == 6 and not Path("out").exists()
    assert first[:3] == ["instrec", "fit", "--config=mine.yaml"] and "--data.batch_size=2" in first
    assert not {"--data=irmas.yaml", "--data.val_fraction=0.3", "--data.batch_size=4"} & {*first}
    members = [str(Path("out/seed-1", name)) for name in ("one", "two")]
    assert f"--model.members={json.dumps(members)}" in last


@pytest.mark.parametrize(
    ("args", "message"),
    [
        ("hann", "Did you mean han?"),
        ("han --table 2", "Choose from: 3, 4, 5"),
        ("han --figure 2", "Choose from: 4, 5"),
        ("carvalho --figure 4 --data folder.yaml --data.root {}", "for figure 4"),
        ("han --seeds 0", "--seeds must be"),
        ("han", "--data.root DIR"),
        ("han --data demo.yaml --trainer.max_epoch 1", "max_epoch"),
        ("han --data folder.yaml --data.batch_size 0", "data.batch_size must be"),
        ("reghunath --data folder.yaml --data.root {} --data.extra_train []", "Leave it out"),
        ("carvalho --table 5 --data folder.yaml --data.root {}", "--songs DIR"),
        ("barbedo", "--data.root DIR"),
    ],
)
def test_a_wrong_call_is_refused_before_anything_is_written(
    cli, runs, clips, tmp_path, args, message
):
    words = [word.format(clips) for word in args.split()]
    status, _, errors = cli("reproduce", *words, "--output", tmp_path / "out")
    assert status == 2 and message in errors
    assert not runs.ran and not list(tmp_path.iterdir())


def test_a_file_of_the_users_is_not_overwritten(reproduce):
    Path("out").mkdir()
    Path("out/tables.md").write_text("mine")
    assert reproduce()[0] == 2 and Path("out/tables.md").read_text() == "mine"


def test_a_cell_has_the_interval_of_its_seeds(reproduce, write_run, monkeypatch):
    def execute(step, _):
        write_run(step.folder, seed=int(step.folder.parent.name[-1]))
        return 0, ""

    monkeypatch.setattr(work, "execute", execute)
    Path("paper.yaml").write_text(PAPER.replace("test/f1", "test/f1/cello") + "    scale: 100\n")
    assert reproduce("--table=2")[0] == 0
    [pooled] = compare(Path("out").glob("*/both"), metrics=["f1/cello"]).rows
    low, high = (100 * bound for bound in pooled.metrics["f1/cello"].interval)
    assert row("Both")[1].endswith(f" [{low:.1f}, {high:.1f}]")
    cell = json.loads(Path("out/tables.json").read_text())["tables"]["2"]["rows"]["Both"]["F1"]
    assert cell["interval"] == pytest.approx([low, high])


def test_a_folder_keeps_its_edition_and_a_new_one_gets_the_latest(reproduce, runs):
    assert reproduce("--table=1", "--seeds=1")[0] == 0
    earlier = "earlier: {1: {runs: {one: fit --config=mine.yaml --data.batch_size=4}}}"
    Path("paper.yaml").write_text(f"{PAPER.replace('size=4', 'size=6')}edition: 2\n{earlier}")
    status, left, errors = reproduce("--dry-run")
    assert status == 0 and "earlier settings" in errors
    assert "batch_size=4" in left and "batch_size=6" not in left
    assert reproduce()[0] == 0 and len(runs.ran) == 6
    assert reproduce("--output=new", "--seeds=1")[0] == 0
    assert "batch_size=6" in reproduce("--output=new", "--dry-run")[1]


FIGURES = """
figures:
  4:
    title: Thresholds
    chart: lines
    columns: {"Micro: One": "one test/f1_micro@{row}", "Cello: One": "one test/f1/cello@{row}"}
    rows: {Low: "0.2", High: "0.7"}
  5:
    title: Classes
    per_class: true
    columns: {One: "one test/f1{row}", Two: "two test/f1{row}"}
    rows: {}
"""


def test_a_figure_draws_its_cells_and_can_try_other_thresholds(reproduce, write_run, monkeypatch):
    scored, drawn = [], []

    def execute(step, _):
        scored.append(write_run(step.folder, seed=int(step.folder.parent.name[-1])))
        return 0, ""

    monkeypatch.setattr(work, "execute", execute)
    monkeypatch.setattr(page, "png", lambda figure: drawn.append(figure) or b"image")
    Path("paper.yaml").write_text(PAPER + FIGURES)
    assert reproduce("--figure=4")[0] == 0 and len(scored) == 2
    expected = [
        np.mean([f1_score(e.targets[e.known], e.scores[e.known] >= at) for e in scored])
        for at in (0.2, 0.7)
    ]
    written = json.loads(Path("out/tables.json").read_text())
    cells = [row["Micro: One"]["mean"] for row in written["figures"]["4"]["rows"].values()]
    assert cells == pytest.approx(expected) and not written["tables"]
    micro, cello = drawn[-1].axes
    assert list(micro.lines[0].get_ydata()) == cells and cello.get_title() == "Cello"
    assert "(figure-4.png)" in Path("out/tables.md").read_text("utf-8")
    assert reproduce("--figure=5", "--seeds=1")[0] == 0
    heights = [bar.get_height() for bar in drawn[-1].axes[0].patches]
    cello = np.mean([each.per_class["f1"][0] for each in scored[:2]])
    assert heights[0] == pytest.approx(cello) and np.isnan(heights[1])  # No run has the clarinet.
    assert Path("out/figure-5.png").read_bytes() == b"image"
