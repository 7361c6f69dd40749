"""The training curves that every run sends to its loggers and its progress bar."""

import math
import time
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import torch
from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.utilities.data import extract_batch_size
from torch import Tensor
from torch.optim import Optimizer

_LOSSES = ("train/loss", "train/wasserstein", "train/penalty")


class Curves(Callback):
    """Logs a point every `log_every_n_steps`, before each validation, and at each epoch's end.

    A point is the mean over the steps since the last one. Until then the values stay on their
    device, so no other step waits for a GPU. Checkpoints are written just after a point, so there
    is no state to save, and a resumed run logs the points that an unbroken one does.
    """

    def __init__(self) -> None:
        self._values: defaultdict[str, list[Tensor]] = defaultdict(list)
        self._rate: float | None = None
        self._step = self._clips = 0  # The step of the last point, and the clips since.
        self._waiting = self._working = self._began = 0.0
        self._idle_since: float | None = None

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._step = trainer.global_step

    def on_train_epoch_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._idle_since = time.perf_counter()

    def on_train_batch_start(
        self, trainer: Trainer, pl_module: LightningModule, batch: Any, batch_idx: int
    ) -> None:
        self._began = time.perf_counter()
        self._waiting += self._began - (self._idle_since or self._began)
        self._clips += extract_batch_size(batch)

    def on_before_optimizer_step(
        self, trainer: Trainer, pl_module: LightningModule, optimizer: Optimizer
    ) -> None:
        """The gradients are accumulated and averaged over the processes, but not yet clipped."""
        if not trainer.loggers or not optimizer.param_groups:
            return
        index = trainer.optimizers.index(optimizer) if optimizer in trainer.optimizers else 0
        if index == 0:
            self._rate = max(group["lr"] for group in optimizer.param_groups)
        name = f"train/grad_norm_{index + 1}" if index else "train/grad_norm"
        self._values[name].append(_gradient_norm(trainer, optimizer))

    def on_train_batch_end(
        self, trainer: Trainer, pl_module: LightningModule, outputs: Any, batch: Any, batch_idx: int
    ) -> None:
        losses = {
            name: value for name, value in trainer.callback_metrics.items() if name in _LOSSES
        }
        if isinstance(outputs, Mapping) and isinstance(loss := outputs.get("loss"), Tensor):
            # Lightning has divided what `training_step` returned.
            losses["train/loss"] = loss * trainer.accumulate_grad_batches
        for name, value in losses.items():
            self._values[name].append(value.detach().float().mean())
        self._idle_since = time.perf_counter()
        self._working += self._idle_since - self._began
        every = trainer.log_every_n_steps  # type: ignore[attr-defined]
        if every and trainer.global_step // every > self._step // every:
            self._log_point(trainer, leave_out=trainer.logged_metrics)  # The user's own win.
            self._idle_since = time.perf_counter()

    def on_validation_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if trainer.state.fn == "fit" and not trainer.sanity_checking:
            self._log_point(trainer)
            self._idle_since = None  # Validating and saving are not waiting for data.

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._log_point(trainer)

    def _log_point(self, trainer: Trainer, leave_out: Mapping[str, Any] = {}) -> None:
        if trainer.global_step == self._step or not self._clips:
            return
        began = time.perf_counter()
        point = {name: _mean(name, steps) for name, steps in self._values.items()}
        # Reading the means has waited for the work that the GPU still had to do.
        seconds = self._waiting + self._working + time.perf_counter() - began
        point["train/clips_per_second"] = self._clips * trainer.world_size / seconds
        point["train/data_wait_share"] = self._waiting / seconds
        if trainer.loggers and trainer.world_size > 1:
            shared = [*_LOSSES, "train/clips_per_second", "train/data_wait_share"]
            own = torch.tensor([point.get(name, math.nan) for name in shared])
            means = trainer.strategy.reduce(own.to(trainer.strategy.root_device))
            point |= {k: v for k, v in zip(shared, means.tolist(), strict=True) if k in point}
        if self._rate is not None:
            point["train/lr"] = float(self._rate)
        # `self.log(prog_bar=True)` would read the loss back at every step.
        trainer.progress_bar_metrics.update({k: v for k, v in point.items() if k in _LOSSES})
        point = {name: value for name, value in point.items() if name not in leave_out}
        for logger in trainer.loggers:  # Lightning numbers the steps from 0.
            logger.log_metrics(point | {"epoch": trainer.current_epoch}, trainer.global_step - 1)
        self._values.clear()
        self._step, self._clips, self._waiting, self._working = trainer.global_step, 0, 0.0, 0.0


def _gradient_norm(trainer: Trainer, optimizer: Optimizer) -> Tensor:
    weights = [each for group in optimizer.param_groups for each in group["params"]]
    gradients = [each.grad for each in weights if each.grad is not None]
    dense = [each.coalesce().values() if each.is_sparse else each for each in gradients]
    norm = torch.nn.utils.get_total_norm(dense).float().to(trainer.strategy.root_device)
    if (scaler := getattr(trainer.precision_plugin, "scaler", None)) is None:
        return norm
    if optimizer.defaults.get("fused"):  # It unscales the gradients itself, in its step.
        norm = norm / scaler.scale(torch.ones_like(norm))
    return norm.nan_to_num(math.nan, math.nan)  # The scaler skips a step that overflows.


def _mean(name: str, steps: list[Tensor]) -> float:
    values = torch.stack(steps)
    return float(values.mean() if name in _LOSSES else values.nanmean())
