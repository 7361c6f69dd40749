"""What any logger gets of a run. Lightning's CSVLogger is the easiest to read."""

import csv
import json
import subprocess
from pathlib import Path

import pytest
import torch
from lightning import LightningModule, Trainer
from lightning.pytorch.loggers import CSVLogger
from torch.utils.data import DataLoader

from instrec.data import FolderDataModule
from instrec.training import curves
from instrec.training.checkpoints import load_checkpoint
from instrec.training.reproducibility import git_commit, split_hash

CURVES = ("loss", "lr", "grad_norm", "clips_per_second", "data_wait_share")


def logger(folder):
    return f"--trainer.logger={{class_path: CSVLogger, init_args: {{save_dir: {folder}}}}}"


def curve(folder, key, axis="step"):
    files = sorted(Path(folder).rglob("metrics.csv"))
    rows = [row for file in files for row in csv.DictReader(file.read_text().splitlines())]
    return [(int(row[axis]), float(row[key])) for row in rows if row.get(key)]


class Line(LightningModule):
    """The loss of a batch is its mean times (3, 4) . weights, so its gradient has a known norm."""

    def __init__(self, clock):
        super().__init__()
        self.weights, self.clock = torch.nn.Parameter(torch.zeros(2)), clock

    def on_before_batch_transfer(self, batch, _):
        self.clock[0] += 1
        return batch

    def training_step(self, batch):
        self.clock[0] += 3
        slope = self.weights @ torch.tensor([3.0, 4.0])
        return batch.mean() * (1 + slope - slope.detach())

    def configure_optimizers(self):
        optimizer = torch.optim.SGD(self.parameters(), lr=1)
        scheduler = torch.optim.lr_scheduler.ExponentialLR(optimizer, 0.5)
        return [optimizer], [{"scheduler": scheduler, "interval": "step"}]


def test_the_curves_of_any_module_with_accumulation_and_clipping(tmp_path, monkeypatch):
    clock, reads = [100.0], []
    monkeypatch.setattr(curves, "time", type("Clock", (), {"perf_counter": lambda: clock[0]}))
    trainer = Trainer(
        logger=CSVLogger(tmp_path),
        callbacks=[curves.Curves()],
        max_epochs=1,
        log_every_n_steps=2,
        accumulate_grad_batches=2,
        gradient_clip_val=0.1,
        enable_checkpointing=False,
        enable_progress_bar=False,
        enable_model_summary=False,
    )
    for name in ("item", "tolist", "__float__", "__bool__"):

        def read(tensor, original=getattr(torch.Tensor, name)):  # noqa: B008
            reads.append(trainer.fit_loop.batch_idx)
            return original(tensor)

        monkeypatch.setattr(torch.Tensor, name, read)
    batches = torch.arange(1.0, 11).repeat_interleave(8)
    trainer.fit(Line(clock), DataLoader(batches, batch_size=8))
    assert {batch for batch in reads if batch > 0} == {3, 7, 9}  # Only a point reads a tensor.
    expected = {
        "loss": [2.5, 6.5, 9.5],
        "grad_norm": [12.5, 32.5, 47.5],
        "lr": [1 / 2, 1 / 8, 1 / 16],
        "clips_per_second": [2] * 3,
        "data_wait_share": [0.25] * 3,
    }
    for name, values in expected.items():
        steps, logged = zip(*curve(tmp_path, f"train/{name}"), strict=True)
        assert steps == (1, 3, 4) and logged == pytest.approx(values)
    assert trainer.progress_bar_metrics["train/loss"] == 9.5


def test_a_resumed_run_has_the_curves_of_an_unbroken_one(fit, at_epoch):
    args = ("--trainer.max_epochs=3", "--trainer.log_every_n_steps=4")
    assert fit(*args, "--run_dir=whole", logger("a"))[0] == 0
    at_epoch[3] = lambda: 1 / 0
    with pytest.raises(ZeroDivisionError):
        fit(*args, "--run_dir=broken", logger("b"))
    assert fit(*args, "--run_dir=broken", logger("b"))[0] == 0
    for key in ("train/loss", "train/lr", "train/grad_norm", "val/loss"):
        assert curve("a", key) == curve("b", key)
    assert [step for step, _ in curve("a", "train/loss")] == [2, 3, 5, 7, 8]
    assert [epoch for epoch, _ in curve("a", "val/loss", "epoch")] == [1, 2, 3]
    metrics = json.loads(Path("whole/metrics.json").read_text())
    assert curve("a", "test/loss") == [(8, metrics["test/loss"])]
    assert curve("a", "closing/val/loss") == [(8, metrics["val/loss"])]
    [(_, best)] = curve("a", "best/epoch")
    assert best == load_checkpoint("whole/best.ckpt")["epoch"] + 1
    assert dict(curve("a", "val/loss", "epoch"))[best] == pytest.approx(metrics["val/loss"])


def test_a_wavegan_has_the_curves_too(train, tmp_path):
    train(
        *("--config=wavegan_small.yaml", "--data.batch_size=2", "--test_after_fit=false"),
        *("--model.network={width: 1, samples: 4096}", "--model.critic_steps=2"),
        *("--model.steps_per_epoch=2", "--trainer.max_steps=2", logger(tmp_path)),
    )
    for name in (*CURVES, "grad_norm_2", "wasserstein", "penalty", "frechet"):
        assert [step for step, _ in curve(tmp_path, f"train/{name}")] == [1]


def test_the_hash_follows_the_split_and_not_the_folder(clips, tmp_path):
    (tmp_path / "link").symlink_to(clips)
    one, moved, other = (
        split_hash(FolderDataModule(root=str(root), seed=seed))
        for root, seed in ((clips, 0), (tmp_path / "link", 0), (clips, 1))
    )
    assert one == moved != other


def test_the_commit_says_whether_files_have_changed(tmp_path):
    def git(*args):
        identity = ["-c", "user.name=a", "-c", "user.email=a@example.org"]
        return subprocess.check_output(["git", *identity, *args], cwd=tmp_path, text=True).strip()

    assert git_commit(tmp_path) is None
    (tmp_path / "mine.py").write_text("1")
    for args in (["init"], ["add", "."], ["commit", "-m", "a"], ["tag", "-a", "v1", "-m", "a"]):
        git(*args)
    assert git_commit(tmp_path) == git("rev-parse", "HEAD")
    (tmp_path / "mine.py").write_text("22")
    assert git_commit(tmp_path) == git("rev-parse", "HEAD") + "-dirty"
