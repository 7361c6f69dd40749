"""A command that release_0_2 was given goes on from what that release left, when given again."""

import json
import shutil
from pathlib import Path

import mediafile
import mutagen
import pytest
import torch

pytestmark = pytest.mark.parametrize("unpacked", ["release_0_2"], indirect=True)


@pytest.fixture(autouse=True)
def _own_copy(unpacked, commands, tmp_path, monkeypatch):
    """Works in a copy whose configs say that it was made where it is."""
    monkeypatch.chdir(folder := shutil.copytree(unpacked, tmp_path / "copy"))
    for config in folder.rglob("config.yaml"):
        config.write_text(config.read_text().replace(commands.work, str(folder)))


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def test_a_stopped_run_trains_only_its_last_epochs(cli, commands):
    status, _, errors = cli(*commands.stopped.split())
    assert status == 0, errors
    epochs = [line.split(":")[0] for line in errors.splitlines() if line.startswith("Epoch ")]
    assert epochs == ["Epoch 3", "Epoch 4"]
    states = torch.load("stopped/last.ckpt", weights_only=True)["optimizer_states"][0]["state"]
    assert {int(state["step"]) for state in states.values()} == {8}  # Two in each epoch.
    assert json.loads(Path("stopped/metrics.json").read_text())["test/clips"] > 0


def test_a_stopped_run_is_still_told_from_another(cli, commands):
    before = contents("stopped")
    status, _, errors = cli(*commands.stopped.split(), "--model.features.hop_length=256")
    assert status == 2 and "hop_length" in errors
    assert before.items() <= contents("stopped").items()


def test_a_reproduction_keeps_its_runs_and_takes_another_seed(cli, commands):
    tables, runs = Path("reproduced/tables.json"), contents("reproduced/seed-0")
    released = json.loads(tables.read_text())["tables"]
    tables.unlink()
    status, _, errors = cli(*commands.reproduce.split())
    assert status == 0 and "2 runs, of which 2 have finished" in errors
    assert json.loads(tables.read_text())["tables"] == released
    assert contents("reproduced/seed-0") == runs
    status, left, _ = cli(*commands.reproduce.split(), "--seeds=2", "--dry-run")
    assert status == 0 and ["seed-1" in line for line in left.splitlines()] == [True, True]


def instruments(path):
    [values] = [v for k, v in mutagen.File(path).items() if k.upper().endswith("INSTRUMENTS")]
    return [each.decode() if isinstance(each, bytes) else each for each in values]


def test_tagged_files_count_as_finished_and_keep_their_tags(cli, commands):
    released = [json.loads(line) for line in Path("tagged.jsonl").read_text().splitlines()]
    status, _, errors = cli(*commands.tag.split())
    assert status == 0 and "Skipping 6 finished files" in errors
    for record in released:
        assert instruments(record["path"]) == ["; ".join(record["instruments"])]
        assert mediafile.MediaFile(record["path"]).title == "A song"
