"""What makes a run that is stopped and resumed end with the weights of one that was not."""

import random
from typing import Any

import numpy as np
import torch
from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.callbacks import EarlyStopping
from torch.optim.lr_scheduler import LambdaLR

from instrec.models.options import plain_options


class Resuming(Callback):
    """Seeds each step, and lets options that have changed win over a checkpoint's state."""

    def __init__(self, seed: int) -> None:
        self._seed = seed
        self._resumed = self._options_changed = False
        self._metrics: dict[str, torch.Tensor] = {}  # Of an epoch that has just ended.
        self._configured: list[list[dict[str, Any]]] = []

    def on_train_batch_start(
        self, trainer: Trainer, pl_module: LightningModule, batch: Any, batch_idx: int
    ) -> None:
        place = [self._seed, trainer.current_epoch, batch_idx, trainer.global_rank]
        seed = int(np.random.SeedSequence(place).generate_state(1)[0])
        random.seed(seed)
        np.random.seed(seed)
        torch.default_generator.manual_seed(seed)  # torch.manual_seed is a hundred times slower.
        if pl_module.device.type != "cpu":
            torch.get_device_module(pl_module.device).manual_seed(seed)
        if self._resumed:
            # Lightning counts all of this epoch as the restart, and steps no scheduler at its end.
            trainer.fit_loop.on_iteration_done()
            self._resumed = False

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        """Checkpoints are saved next, and only then does a scheduler that watches a metric step."""
        self._metrics = {
            config.monitor: trainer.callback_metrics[config.monitor]
            for config in trainer.lr_scheduler_configs
            if config.monitor in trainer.callback_metrics
            and config.interval == "epoch"
            and trainer.is_last_batch
            and (trainer.current_epoch + 1) % config.frequency == 0
        }

    def on_train_epoch_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._metrics = {}

    def on_save_checkpoint(
        self, trainer: Trainer, pl_module: LightningModule, checkpoint: dict[str, Any]
    ) -> None:
        if self._metrics:
            checkpoint["plateau_metrics"] = self._metrics

    def on_load_checkpoint(
        self, trainer: Trainer, pl_module: LightningModule, checkpoint: dict[str, Any]
    ) -> None:
        if trainer.state.fn != "fit" or "loops" not in checkpoint:
            return
        self._resumed, self._metrics = True, checkpoint.get("plateau_metrics", {})
        _settle_progress(checkpoint["loops"]["fit_loop"])
        stored = checkpoint.get(pl_module.CHECKPOINT_HYPER_PARAMS_KEY, {})
        self._options_changed = differs(stored, plain_options(pl_module))
        for stopper in trainer.early_stopping_callbacks:
            state = checkpoint["callbacks"].get(stopper.state_key)
            if state and state["patience"] != stopper.patience:
                state.update(patience=stopper.patience, stopped_epoch=0)

    def on_fit_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        """The optimisers are as configured now; the checkpoint's state is loaded next."""
        self._configured = [
            [
                {key: value for key, value in group.items() if key not in ("params", "fused")}
                for group in groups
            ]
            for groups in (optimizer.param_groups for optimizer in trainer.optimizers)
        ]

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if self._resumed and getattr(trainer.train_dataloader, "persistent_workers", False):
            # Counting the steps for a schedule starts them before the progress is loaded.
            iter(trainer.train_dataloader)  # type: ignore[arg-type]
        for config in trainer.lr_scheduler_configs:
            if config.reduce_on_plateau and config.monitor in self._metrics:
                config.scheduler.step(self._metrics[config.monitor])  # type: ignore[arg-type]
        # Otherwise the stored rate stays. At step 0, a finder may have changed the peak rate.
        if self._options_changed or trainer.global_step == 0:
            self._apply_options(trainer)

    def _apply_options(self, trainer: Trainer) -> None:
        schedulers = [config.scheduler for config in trainer.lr_scheduler_configs]
        if not all(type(each) is LambdaLR for each in schedulers):
            return
        for optimizer, configured in zip(trainer.optimizers, self._configured, strict=True):
            for group, options in zip(optimizer.param_groups, configured, strict=True):
                group.update(options)
        for scheduler in schedulers:
            assert isinstance(scheduler, LambdaLR)
            groups = scheduler.optimizer.param_groups
            scheduler.base_lrs = [group["initial_lr"] for group in groups]
            scheduler.last_epoch = trainer.global_step
            for group, factor in zip(groups, scheduler.lr_lambdas, strict=True):
                group["lr"] = group["initial_lr"] * factor(trainer.global_step)


def has_stopped_early(stopper: EarlyStopping) -> bool:
    return bool(stopper.stopped_epoch) or stopper.wait_count >= max(1, stopper.patience)


def differs(stored: Any, wanted: Any) -> bool:
    """Options that an earlier release did not have do not count."""
    if isinstance(stored, dict) and isinstance(wanted, dict):
        return any(differs(stored[key], wanted[key]) for key in stored.keys() & wanted.keys())
    return bool(stored != wanted)


def _settle_progress(loop: dict[str, Any]) -> None:
    """Put the stored counters either between two epochs, or between two batches of one.

    From anywhere else, Lightning takes an epoch that `max_steps` or `max_time` cut short for
    finished, and with `max_steps` it ends a finished one twice.
    """
    epochs, batches = loop["epoch_progress"], loop["epoch_loop.batch_progress"]
    unfinished = int(not batches["is_last_batch"] and batches["current"]["processed"] > 0)
    for counts in (epochs["total"], epochs["current"]):
        begun = counts["started"]
        counts.update(ready=begun, processed=begun - unfinished, completed=begun - unfinished)
    if not unfinished:
        batches["total"] = dict.fromkeys(batches["total"], batches["total"]["processed"])
        batches.update(current=dict.fromkeys(batches["current"], 0), is_last_batch=False)
