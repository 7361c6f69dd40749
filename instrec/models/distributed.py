"""What the processes of a run share, and what they must not."""

import signal
import threading
from typing import Any

import torch
from lightning import Trainer


def gather(trainer: Trainer, items: list[Any]) -> list[Any]:
    """The items of all processes, on each of them."""
    if trainer.world_size == 1:
        return items
    gathered: list[Any] = [None] * trainer.world_size
    torch.distributed.all_gather_object(gathered, items)
    return [item for part in gathered for item in part]


def end_on_sigterm(trainer: Trainer) -> None:
    """Let SIGTERM end a run of several processes at once. Its checkpoints are always whole.

    Lightning's handler broadcasts in the middle of a step, and so waits for ever on a process
    that is exchanging gradients.
    """

    def end(signum: int, _: object) -> None:
        if launcher := trainer.strategy.launcher:
            launcher.kill(signum)
        signal.signal(signum, signal.SIG_DFL)
        signal.raise_signal(signum)

    if trainer.world_size > 1 and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, end)
