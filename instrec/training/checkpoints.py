"""Checkpoints that a kill cannot tear, and that load without running a pickle."""

import io
import math
import pickle
from pathlib import Path
from typing import Any

import numpy as np
import torch
from lightning import LightningModule, Trainer
from lightning.pytorch.callbacks import Checkpoint
from lightning.pytorch.plugins.io import TorchCheckpointIO

from instrec.errors import InstrecError
from instrec.files.storage import atomic_path
from instrec.inference.model import Model
from instrec.inference.model_file import save_model
from instrec.inference.torch_model import as_arrays
from instrec.models.classifier import WEIGHTS_KEY, Classifier


def load_checkpoint(path: str | Path) -> dict[str, Any]:
    try:
        checkpoint = torch.load(path, map_location="cpu", weights_only=True)
    except (OSError, RuntimeError, EOFError, KeyError, ValueError, pickle.UnpicklingError):
        checkpoint = None
    if not isinstance(checkpoint, dict) or "instrec" not in checkpoint:
        raise InstrecError(f"{path} is cut off, or not a run's last.ckpt or best.ckpt.")
    return checkpoint


class AtomicCheckpointIO(TorchCheckpointIO):
    """Lightning's own writes to the system's temporary folder, and may then have to copy."""

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, *_: Any, **__: Any) -> None:
        buffer = io.BytesIO()  # On a full disk, torch's file writer hides the cause.
        torch.save(checkpoint, buffer)
        with atomic_path(path) as temporary:
            temporary.write_bytes(buffer.getbuffer())

    def load_checkpoint(self, path: Any, *_: Any, **__: Any) -> dict[str, Any]:
        return load_checkpoint(path)


class RunCheckpoints(Checkpoint):
    """Writes `last.ckpt`, `best.ckpt`, and with that the model file, so that a run can always tag.

    The names are fixed, so the files are found again after the run's folder has moved.
    With `takes_final`, the best weights are by definition those that training ends with.
    """

    save_top_k = 1  # Loggers that upload checkpoints read this, as they do ModelCheckpoint's.

    def __init__(self, folder: Path, monitor: str, mode: str, takes_final: bool = False) -> None:
        self.folder, self.monitor, self.mode = folder, monitor, mode
        self._takes_final = takes_final
        self.best_model_score: torch.Tensor | None = None
        self._improved = False
        self._weights: dict[str, torch.Tensor] = {}

    @property
    def best_model_path(self) -> str:
        return "" if self.best_model_score is None else str(self.folder / "best.ckpt")

    @property
    def state_key(self) -> str:
        """The key under which all releases' checkpoints hold the best score."""
        options = {"monitor": self.monitor, "mode": self.mode, "every_n_train_steps": 0}
        return f"NamedCheckpoint{options | {'every_n_epochs': 1, 'train_time_interval': None}}"

    def state_dict(self) -> dict[str, Any]:
        return {"best_model_score": self.best_model_score}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        if (self.folder / "best.ckpt").is_file():
            self.best_model_score = state_dict["best_model_score"]

    def on_train_batch_end(self, trainer: Trainer, *_: Any, **__: Any) -> None:
        """Have the last weights validated, wherever the run ends."""
        last_epoch = 0 < (trainer.max_epochs or 0) <= trainer.current_epoch + 1
        if (last_epoch and trainer.is_last_batch) or 0 < trainer.max_steps <= trainer.global_step:
            trainer.should_stop = True  # Lightning validates after a request to stop,
        if trainer.should_stop and trainer.check_val_every_n_epoch:
            trainer.check_val_every_n_epoch = 1  # but only in the epochs that have a validation.

    def on_validation_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if trainer.state.fn != "fit" or trainer.sanity_checking:
            return
        score = trainer.callback_metrics.get(self.monitor, torch.tensor(math.nan)).cpu()
        best, sign = self.best_model_score, 1 if self.mode == "min" else -1
        # A tie goes to the later weights: on few clips, mAP reaches 1 before the scores are of use.
        better = bool(score.isfinite() and (best is None or sign * score <= sign * best))
        if trainer.strategy.broadcast(better):
            self.best_model_score, self._improved = score.clone(), True
        if not trainer.is_last_batch:
            # Accumulated gradients are in no checkpoint, so a run cannot resume among them.
            stepped = (trainer.fit_loop.batch_idx + 1) % trainer.accumulate_grad_batches == 0
            self._save(trainer, last=stepped)

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if not (self._takes_final and trainer.should_stop):
            self._save(trainer, last=True)

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if self._takes_final:
            self.best_model_score = trainer.callback_metrics.get(self.monitor, torch.zeros(()))
            self._improved = True
            self._save(trainer, last=True)

    def on_save_checkpoint(
        self, trainer: Trainer, pl_module: LightningModule, checkpoint: dict[str, Any]
    ) -> None:
        """A callback before this one may have put averaged or pruned weights in their place."""
        self._weights = weights = checkpoint["state_dict"]
        for mask in [name for name in weights if name.endswith("_mask")]:
            name = mask.removesuffix("_mask")
            if f"{name}_orig" in weights:  # Pruning that is not permanent; no network has these.
                weights[name] = weights.pop(f"{name}_orig") * weights.pop(mask)

    def _save(self, trainer: Trainer, last: bool) -> None:
        if trainer.fast_dev_run:  # type: ignore[attr-defined]
            return
        if self._improved:
            self._improved = False
            trainer.save_checkpoint(self.best_model_path)
            if trainer.is_global_zero and isinstance(model := trainer.lightning_module, Classifier):
                stored = _Stored(model.model, self._weights)
                save_model(self.folder / "model.safetensors", stored)
            for logger in trainer.loggers if trainer.is_global_zero else ():
                logger.after_save_checkpoint(self)  # type: ignore[arg-type]
        if last:
            trainer.save_checkpoint(self.folder / "last.ckpt")
        self._weights = {}


class _Stored(Model):
    """A checkpoint's weights, as the model file takes them."""

    def __init__(self, model: Model, state_dict: dict[str, torch.Tensor]) -> None:
        self.spec, self.provenance, self._state_dict = model.spec, model.provenance, state_dict

    def weights(self) -> dict[str, np.ndarray]:
        prefix = f"{WEIGHTS_KEY}."
        own = {name: each for name, each in self._state_dict.items() if name.startswith(prefix)}
        return as_arrays({name.removeprefix(prefix): each for name, each in own.items()})
