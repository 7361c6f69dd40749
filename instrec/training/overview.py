"""What `fit` understood, to be read before hours are spent on it."""

from collections import Counter
from collections.abc import Iterator
from itertools import compress
from typing import Any

import numpy as np
from lightning import LightningModule, Trainer

from instrec.data import ClipDataModule
from instrec.data.bandwidth import bandwidth_warnings
from instrec.data.datasets import label_matrices
from instrec.labels.clip import SPLITS
from instrec.models import AddClassesClassifier, Classifier, MTFSVMClassifier
from instrec.models.evaluator import parameter_count


def overview(trainer: Trainer, data: ClipDataModule) -> str:
    """The readable clips of each class and split, the network, the batch, and what looks wrong."""
    clips = [[each.clip for each in data.stored(split)] for split in SPLITS]
    counts = [Counter(label for clip in split for label in clip.labels) for split in clips]
    rows: list[tuple[Any, ...]] = [
        ("Class", *SPLITS),
        *((name, *(count[name] for count in counts)) for name in data.class_names),
        ("All clips", *map(len, clips)),
    ]
    width = max(len(name) for name, *_ in rows)
    table = [name.ljust(width) + "".join(f"{cell:>8}" for cell in cells) for name, *cells in rows]
    devices, nodes = trainer.num_devices, trainer.num_nodes
    accumulated = trainer.accumulate_grad_batches
    return "\n".join(
        [
            *table,
            f"Devices: {devices} {trainer.strategy.root_device.type} on {_count(nodes, 'node')}, "
            f"precision {trainer.precision}",
            f"Effective batch: {data.batch_size * devices * nodes * accumulated} = "
            f"batch size {data.batch_size} x {_count(devices, 'device')} x "
            f"{_count(nodes, 'node')} x {accumulated} accumulated",
            _network(trainer.lightning_module, data),
            *_fold(data),
            *_warnings(trainer.lightning_module, data),
        ]
    )


def _fold(data: ClipDataModule) -> Iterator[str]:
    if data.folds:
        yield f"Fold: {data.fold} of the folds 0 to {data.folds - 1}"


def _network(module: LightningModule, data: ClipDataModule) -> str:
    served = data.input_spec
    samples = served.window.samples(served.sample_rate)
    audio = f"{samples:,} samples at {served.sample_rate:,} Hz"
    if not isinstance(module, Classifier):
        count = sum(each.numel() for each in module.parameters())
        return f"Network: {count:,} parameters; input {audio}"
    model = module.model
    rows = model.spec.embedding_size or model.front_end.rows
    size = f"{parameter_count(model):,} parameters"
    if isinstance(module, MTFSVMClassifier):
        size = "as many parameters as its support vectors need"
    shape = f"{rows} rows x {_count(model.front_end.frames(samples), 'frame')}"
    return f"Network: {size}; input {shape}, from {audio}"


def _warnings(module: LightningModule, data: ClipDataModule) -> Iterator[str]:
    if not isinstance(module, Classifier):  # A generator has one class, and no threshold.
        return
    names, clips = data.class_names, [each.clip for each in data.stored("train")]
    present, known = label_matrices(clips, names, names)
    if missing := ", ".join(compress(names, present.sum(axis=0) == 0)):
        yield f"Warning: no training clip has {missing}, so the model cannot learn that."
    always = np.asarray(present.any(axis=0) & ~(known & ~present).any(axis=0))
    has_background = isinstance(module, AddClassesClassifier)
    if always.any() and module.model.spec.output != "softmax" and not has_background:
        yield (
            f"Warning: no training clip is known to lack {', '.join(compress(names, always))}, so "
            "the model will learn to hear that everywhere."
        )
    if data.extra_train:
        listed, spec = {clip.path for clip in data.clips}, module.model.spec
        own, extra = ([c for c in clips if (c.path in listed) == each] for each in (True, False))
        top_hz = spec.features.top_hz if spec.features else spec.sample_rate / 2
        yield from bandwidth_warnings(own, extra, spec.sample_rate, top_hz)
    decision = module.decision
    if (decision.fit_thresholds or decision.threshold is not None) and data.is_single_label("val"):
        yield (
            "Note: each validation clip has one label and is answered with its best class, so no "
            "threshold changes the validation F1. To validate on mixtures of those clips as well, "
            "add --data.val_mixtures 1000 --model.optimizer.monitor map."
        )


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"
