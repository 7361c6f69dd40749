"""What `fit` understood, to be read before hours are spent on it."""

from collections import Counter
from typing import Any

from lightning import Trainer

from instrec.data import ClipDataModule
from instrec.labels.clip import SPLITS


def overview(trainer: Trainer, data: ClipDataModule) -> str:
    """The readable clips of each class and split, the devices, and the effective batch."""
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
        ]
    )


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"
