"""Jobs as SLURM presents them: its variables, its signals, and a stand-in for scontrol."""

import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import torch

from instrec.errors import InstrecError
from instrec.inference.model_file import load_model
from instrec.training.checkpoints import load_checkpoint
from instrec.training.slurm import SlurmCommand

pytestmark = pytest.mark.skipif(not hasattr(signal, "SIGUSR1"), reason="needs POSIX signals")


@pytest.fixture(autouse=True)
def job(tmp_path, monkeypatch):
    """Task 1 of array 40, which is job 41. Returns the file in which scontrol logs its calls."""
    variables = {"JOB_ID": 41, "ARRAY_JOB_ID": 40, "ARRAY_TASK_ID": 1, "JOB_NAME": "job.sh"}
    variables |= {"NTASKS": 1, "PROCID": 0, "LOCALID": 0, "NODEID": 0}
    for name, value in variables.items():
        monkeypatch.setenv(f"SLURM_{name}", str(value))
    (scontrol := tmp_path / "scontrol").write_text('#!/bin/sh\necho "$@" >> "$0.log"\n')
    scontrol.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    return tmp_path / "scontrol.log"


def preempt():
    signal.raise_signal(signal.SIGUSR1)
    signal.raise_signal(signal.SIGTERM)


def test_a_requeued_job_goes_on_in_its_folder_and_ends_with_its_best_weights(
    fit, job, at_epoch, epochs, trained, monkeypatch
):
    Path("runs").mkdir()
    stale = Path(shutil.copy(trained / "last.ckpt", "runs/hpc_ckpt_1.ckpt"))  # Another network's.
    at_epoch[3] = preempt
    status, _, errors = fit("--model.optimizer.monitor=loss")
    assert (status, epochs(errors), job.read_text()) == (143, [1, 2], "requeue 40_1\n")

    monkeypatch.setenv("SLURM_RESTART_COUNT", "1")
    status, _, errors = fit("--model.optimizer.monitor=loss")
    assert (status, epochs(errors)) == (0, [3, 4])
    [run] = Path("runs").glob("timbre_cnn-*")
    assert list(Path("runs").rglob("hpc_ckpt*")) == [stale]
    best = load_checkpoint(run / "best.ckpt")
    assert best["epoch"] > 1  # It is from after the requeue.
    saved = {
        f"scorer.{name}": each
        for name, each in load_model(run / "model.safetensors")[0].state_dict().items()
    }
    torch.testing.assert_close(saved, dict(best["state_dict"]), rtol=0, atol=0)


def test_a_run_that_stopped_early_is_not_trained_further(fit, epochs, monkeypatch):
    args = ["--model.optimizer={patience: 1, schedule: constant, learning_rate: 1e-9}"]
    args += ["--trainer.max_epochs=50", "--test_after_fit=false"]
    assert 2 <= len(epochs(fit(*args)[2])) < 50
    [metrics] = Path("runs").glob("*/metrics.json")
    before = metrics.read_text()
    monkeypatch.setenv("SLURM_RESTART_COUNT", "1")
    status, _, errors = fit(*args)
    assert (status, epochs(errors), metrics.read_text()) == (0, [], before)
    assert list(Path("runs").iterdir()) == [metrics.parent]


@pytest.mark.parametrize(
    ("variables", "flags", "remedy"),
    [
        ("NTASKS=4 STEP_ID=0", "devices=2", "--trainer.devices 4 --trainer.num_nodes 1"),
        ("NTASKS=2 STEP_ID=0 NTASKS_PER_NODE=2", "devices=1", "--nodes=1 --ntasks-per-node=1"),
        ("NTASKS=2 STEP_ID=0 NNODES=2", "devices=2", "--trainer.devices 2 --trainer.num_nodes 2"),
        ("NTASKS=3 STEP_ID=0 NNODES=2", "devices=2", "--nodes=2 --ntasks-per-node=2"),
        ("NTASKS=2 NNODES=2", "num_nodes=2", "srun"),
        ("", "strategy=ddp_spawn_find_unused_parameters_true", "strategy ddp"),
        ("", "strategy=ddp_notebook", "strategy ddp"),
        ("", "strategy={class_path: DDPStrategy, init_args: {start_method: fork}}", "strategy ddp"),
    ],
)
def test_a_job_that_cannot_work_gets_the_line_to_change(fit, monkeypatch, variables, flags, remedy):
    monkeypatch.setattr(os, "environ", os.environ.copy())
    os.environ.pop("MASTER_PORT", None)
    os.environ.update(f"SLURM_{each}".split("=") for each in variables.split())
    status, _, errors = fit(f"--trainer.{flags}")
    assert status == 2 and remedy in errors and not Path("runs").exists()


KILLER = """
import os, pathlib, signal, lightning
class Killer(lightning.Callback):
    def on_train_batch_start(self, trainer, module, batch, index):
        if (trainer.current_epoch, index) == (1, 3) and os.environ.get("KILL"):
            os.kill(os.getpid(), signal.SIGKILL)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs the device lo")
def test_two_devices_end_alike_as_tasks_of_srun_and_as_one_task_that_is_killed(clips, tmp_path):
    (tmp_path / "killer.py").write_text(KILLER)
    command = (
        f"{sys.executable} -m instrec fit --config timbre_cnn.yaml --data folder.yaml "
        f"--data.root {clips} --data.batch_size 2 --model.network.channels [4] "
        "--model.augment.time_mask 0.2 --trainer.devices 2 --trainer.max_epochs 2 "
        "--trainer.val_check_interval 2 --trainer.logger false --trainer.callbacks killer.Killer"
    )

    def start(run_dir, **variables):
        loopback = {"MASTER_ADDR": "127.0.0.1", "GLOO_SOCKET_IFNAME": "lo", "OMP_NUM_THREADS": "1"}
        environment = os.environ | loopback | variables
        return subprocess.Popen(
            f"{command} --run_dir {run_dir}".split(), cwd=tmp_path, env=environment
        )

    step = {"SLURM_NTASKS": "2", "SLURM_STEP_ID": "0", "SLURM_JOB_ID": str(os.getpid())}
    tasks = [start("srun", **step, SLURM_PROCID=rank, SLURM_LOCALID=rank) for rank in "01"]
    assert [task.wait(300) for task in tasks] == [0, 0]
    assert start("task", KILL="1").wait(300) == -signal.SIGKILL
    assert start("task", SLURM_NTASKS="2").wait(300) == 0  # Two tasks, but no srun.

    ours, theirs = (load_checkpoint(tmp_path / run / "last.ckpt") for run in ("task", "srun"))
    assert ours["global_step"] == 10  # Each process has 9 of the 17 clips.
    torch.testing.assert_close(ours["state_dict"], theirs["state_dict"], rtol=0, atol=0)
    assert json.loads((tmp_path / "task/metrics.json").read_text())["test/clips"] == 4


def test_jobs_and_the_commands_of_one_job_keep_apart(tmp_path, monkeypatch):
    commands = [("41", "swin"), ("41", "han"), ("41", "swin"), ("42", "swin")]

    def command(job, recipe):
        monkeypatch.setenv("SLURM_JOB_ID", job)
        return SlurmCommand.detect(["fit", "--config", recipe])

    folders = [tmp_path / name for name in "dcba"]
    for second, (each, folder) in enumerate(zip(commands, folders, strict=True)):
        assert command(*each).earlier_folder(tmp_path) is None
        command(*each).claim(folder)
        os.utime(next(folder.iterdir()), (second, second))
    for restarts in "12":
        monkeypatch.setenv("SLURM_RESTART_COUNT", restarts)
        for each, folder in zip(commands, folders, strict=True):
            assert command(*each).earlier_folder(tmp_path) == folder
            command(*each).claim(folder)
        assert command("41", "swin").earlier_folder(tmp_path) is None
    with pytest.raises(InstrecError, match="--run_dir"):
        command("41", "swin").claim(folders[0])


def test_an_old_job_with_the_same_id_is_not_resumed(tmp_path, monkeypatch):
    for started in ("1000", "2000"):
        monkeypatch.setenv("SLURM_JOB_START_TIME", started)
        SlurmCommand.detect(["fit"]).claim(tmp_path / started)
    monkeypatch.setenv("SLURM_RESTART_COUNT", "1")
    assert SlurmCommand.detect(["fit"]).earlier_folder(tmp_path) == tmp_path / "2000"
