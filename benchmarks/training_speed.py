"""Time training: the features, a step against its matrix products, and against an earlier release.

python benchmarks/training_speed.py [--device cuda] [--release CHECKOUT]

Run it on a quiet machine. All recipes are those of version 0.2, so that the networks are the same.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import librosa
import torch
from lightning import Callback, Trainer
from torch.utils.flop_counter import FlopCounterMode

import instrec
from instrec.cli.process import reuse_memory
from instrec.features import FeatureSettings
from instrec.features.front_end import FrontEnd

BATCH = 32
ROOT = Path(__file__).parents[1]
RECIPES = ROOT / "configs/papers/recipes"
# `fit` with features and a network that cost nothing. It prints the median seconds of a step.
HOST = """
import functools, statistics, sys, time, torch
from instrec.cli import run
from instrec.models import Classifier
from instrec.networks.swin import Swin

starts = []

@functools.wraps(Classifier.training_features)
def features(self, batch):
    starts.append(time.perf_counter())
    if len(starts) == 30:
        print(statistics.median(b - a for a, b in zip(starts, starts[1:])), flush=True)
    return batch._replace(inputs=batch.targets)

def forward(self, x):
    return self.head.bias.expand(len(x), -1)

Classifier.training_features, Swin.forward = features, forward
run()
"""


def best(work: Callable[[], Any], device: str = "cpu", turns: int = 10) -> float:
    times = []
    for _ in range(turns):
        start = time.perf_counter()
        work()
        torch.get_device_module(device).synchronize()
        times.append(time.perf_counter() - start)
    return min(times)


def features() -> None:
    waveforms, halved = torch.randn(BATCH, 3 * 44_100), torch.randn(BATCH, 3 * 22_050)
    mel = FrontEnd(FeatureSettings("mel", 44_100, 2304, 2205, 441))
    tempo = FrontEnd(FeatureSettings("tempo", n_fft=2048))
    frames = {"sr": 44_100, "n_fft": 2304, "win_length": 2205, "hop_length": 441, "power": 1}
    for name, ours, theirs in (
        (
            "Mel",
            lambda: mel(waveforms),
            lambda: librosa.feature.melspectrogram(y=waveforms.numpy(), **frames),
        ),
        ("Tempogram", lambda: tempo(halved), lambda: librosa.feature.tempogram(y=halved.numpy())),
    ):
        mine, other = best(ours), best(theirs)
        print(f"{name}: {mine * 1e3:.0f} ms, librosa {other * 1e3:.0f} ms, {other / mine:.1f}x")


class Steps(Callback):
    """The time from each step's start to that of the next."""

    def __init__(self) -> None:
        self.starts: list[float] = []

    def on_train_batch_start(self, trainer: Trainer, module: Any, *_: Any) -> None:
        torch.get_device_module(module.device).synchronize()
        self.starts.append(time.perf_counter())


def step(name: str, device: str, compile: bool) -> None:
    options = {"data.batch_size": BATCH, "model.compile": compile}
    recipe, steps = instrec.load_recipe(RECIPES / f"{name}.yaml", options), Steps()
    quiet = dict.fromkeys(("logger", "enable_checkpointing", "enable_progress_bar"), False)
    short = {"max_steps": 14, "limit_val_batches": 0, "accelerator": device, "devices": 1}
    Trainer(**recipe.trainer | quiet | short, callbacks=[steps]).fit(recipe.model, recipe.data)
    seconds = float(torch.tensor(steps.starts[3:], dtype=torch.float64).diff().median())

    model = recipe.model.model.cpu().train()
    inputs = model.features(torch.randn(BATCH, model.spec.window.samples(model.spec.sample_rate)))
    with FlopCounterMode(display=False) as counter:
        model.network(inputs).sum().backward()
    square = torch.randn(2048, 2048, device=device)
    rate = 2 * 2048**3 / best(lambda: square @ square, device, 5)
    limit = counter.get_total_flops() / rate
    print(
        f"{name}: a step takes {seconds * 1e3:.0f} ms, {seconds / limit:.1f} times the "
        f"{limit * 1e3:.1f} ms of its products at {rate / 1e9:.0f} GFLOP/s"
    )


def against(release: Path, device: str) -> None:
    """Whole processes. Each tree has a cache of its own, which its first run fills."""
    fit = ["fit", f"--config={RECIPES / 'swin.yaml'}", f"--trainer.accelerator={device}"]
    fit += ["--trainer.devices=1", "--model.optimizer.patience=null"]
    whole, host = [], []
    for tree in (ROOT, release.absolute()):
        with tempfile.TemporaryDirectory() as folder:
            own = {"PYTHONPATH": str(tree), "INSTREC_CACHE": folder, "WANDB_MODE": "offline"}
            options: Any = {"cwd": folder, "env": os.environ | own, "stderr": subprocess.DEVNULL}
            program = [sys.executable, "-c", HOST, *fit, "--trainer.max_epochs=2"]
            host.append(1e3 * float(subprocess.check_output(program, **options).split()[0]))
            start = time.perf_counter()
            program = [sys.executable, "-m", "instrec", *fit, "--trainer.max_epochs=8"]
            subprocess.check_output(program, **options)
            whole.append(time.perf_counter() - start)
    print(f"Eight epochs: {whole[0]:.0f} s, release {whole[1]:.0f} s, {whole[1] / whole[0]:.2f}x")
    print(f"The host's work: {host[0]:.1f} ms, release {host[1]:.1f} ms, {host[0] / host[1]:.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", default="cpu")
    parser.add_argument("--compile", action="store_true", help="time the steps with torch.compile")
    parser.add_argument("--release", type=Path, help="a checkout of version 0.2, to compare with")
    options = parser.parse_args()
    reuse_memory()
    features()
    if options.release:
        against(options.release, options.device)
    torch.set_num_threads(1)
    for name in ("swin", "vit", "han"):
        step(name, options.device, options.compile)


if __name__ == "__main__":
    main()
