"""What a run's folder holds when a command is stopped, fails, or is taken to another machine."""

import json
import shutil
import sys
from pathlib import Path

import pytest
import torch
import yaml

from instrec.console import quote
from instrec.inference.model_file import load_model
from instrec.resources import configs_dir
from instrec.training.checkpoints import RunCheckpoints, load_checkpoint
from instrec.training.launch import for_this_machine

RELEASED = Path(__file__).parents[1] / "stored/format_1"


def ctrl_c():
    raise KeyboardInterrupt


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def test_a_stopped_run_has_its_best_weights_and_resumes_in_its_run_dir(fit, at_epoch, epochs):
    at_epoch[3] = ctrl_c
    with pytest.raises(SystemExit):
        fit("--run_dir=mine")
    best = load_checkpoint("mine/best.ckpt")["state_dict"]
    for name, weights in load_model("mine/model.safetensors")[0].state_dict().items():
        assert torch.equal(weights, best[f"scorer.{name}"])

    before = contents("mine")
    for flag in ("model.network.dropout=0.4", "data.seed=1", "seed_everything=1"):
        status, _, errors = fit("--run_dir=mine", f"--{flag}")
        assert status == 2 and f"another run, whose {flag.split('=')[0]} is" in errors
    status, _, errors = fit("--run_dir=mine", "--ckpt_path=mine/best.ckpt", command="test")
    assert status == 2 and "would be lost" in errors
    assert contents("mine") == before

    status, _, errors = fit("--run_dir=mine")
    assert (status, epochs(errors)) == (0, [3, 4])
    assert [path.name for path in Path().iterdir()] == ["mine"]


@pytest.mark.parametrize("name", ["song.wav", "config.yaml"])
def test_a_run_dir_that_holds_something_else_is_refused(fit, name):
    Path("mine").mkdir()
    Path("mine", name).write_text("precious")
    assert fit("--run_dir=mine")[0] == 2
    assert contents("mine") == {Path("mine", name): b"precious"}


def test_a_failed_start_leaves_nothing(fit, trained, at_epoch, tmp_path):
    status, _, errors = fit("--trainer.logger=true", f"--ckpt_path={trained}/best.ckpt")
    assert status == 2 and "network.channels" in errors
    at_epoch[1] = ctrl_c
    with pytest.raises(SystemExit):
        fit()
    assert not list(tmp_path.iterdir())


def test_a_failed_resumption_leaves_the_run_as_it_was(cli, tmp_path):
    before = contents(run := shutil.copytree(RELEASED, tmp_path / "run"))
    assert cli("fit", "--ckpt_path", run / "last.ckpt", "--model.network.dropout=0.4")[0] == 2
    assert contents(run) == before


def test_a_released_checkpoints_best_score_is_found(tmp_path):
    key = RunCheckpoints(tmp_path, "val/f1_weighted", "max").state_key
    assert key in load_checkpoint(RELEASED / "last.ckpt")["callbacks"]


def test_fit_says_what_it_understood(fit, clips, tmp_path):
    for split, counts in {"train": (4, 3), "val": (2, 1), "test": (1, 0)}.items():
        for name, count in zip(("cello", "flute"), counts, strict=True):
            (folder := tmp_path / "data" / split / name).mkdir(parents=True)
            for index in range(count):
                shutil.copy(
                    clips / name / f"{index + {'train': 0, 'val': 4, 'test': 6}[split]}.wav", folder
                )
    errors = fit(
        *("--data.root=data", "--data.batch_size=3", "--trainer.accumulate_grad_batches=2"),
        *("--trainer.fast_dev_run=true", "--trainer.accelerator=cpu"),
    )[2]
    assert [" ".join(line.split()) for line in errors.splitlines()[:6]] == [
        *("Class train val test", "cello 4 2 1", "flute 3 1 0", "All clips 7 3 1"),
        "Devices: 1 cpu on 1 node, precision 32-true",
        "Effective batch: 6 = batch size 3 x 1 device x 1 node x 2 accumulated",
    ]


def test_a_clusters_released_run_works_on_one_machine(cli, clips, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MASTER_PORT", raising=False)
    config = shutil.copytree(RELEASED, Path("run")) / "config.yaml"
    settings = yaml.safe_load(config.read_text())
    settings["trainer"] |= yaml.safe_load((configs_dir() / "trainer/slurm.yaml").read_text())
    settings["trainer"]["default_root_dir"] = str(tmp_path / "scratch")
    config.write_text(yaml.safe_dump(settings))
    checkpoint = "--ckpt_path=run/last.ckpt"

    assert cli("predict", checkpoint, "--data=files.yaml", f"--data.root={clips}/flute")[0] == 0
    [records] = Path("runs").glob("*/predictions.jsonl")
    assert len(records.read_text().splitlines()) == 8
    assert cli("test", checkpoint, "--config", config, "--run_dir=scored")[0] == 0
    old, new = (json.loads(Path(each, "metrics.json").read_text()) for each in ("run", "scored"))
    assert new["test/clips"] == old["test/clips"]
    status, _, errors = cli("fit", checkpoint, "--trainer.accelerator=cpu")
    assert status == 2 and "--trainer.num_nodes 1" in errors


def test_processes_started_by_srun_keep_the_runs_devices(monkeypatch):
    saved = {"accelerator": "gpu", "devices": 4, "num_nodes": 2, "precision": "bf16-mixed"}
    assert for_this_machine(saved) == {
        "accelerator": "auto",
        "devices": 1,
        "precision": "bf16-mixed",
    }
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "8")
    assert for_this_machine(saved) == saved


@pytest.mark.parametrize(
    ("platform", "path", "typed"),
    [
        ("win32", r"C:\runs\swin-1\last.ckpt", r"C:\runs\swin-1\last.ckpt"),
        ("win32", r"C:\Ann's runs\last.ckpt", '"C:\\Ann\'s runs\\last.ckpt"'),
        ("win32", r"R&B\run", r'"R&B\run"'),
        ("win32", "my runs\\", r'"my runs\\"'),
        ("linux", "my runs/$1", "'my runs/$1'"),
    ],
)
def test_a_path_is_quoted_for_the_shell(monkeypatch, platform, path, typed):
    monkeypatch.setattr(sys, "platform", platform)
    assert quote(path) == typed
