"""The callback that fills a run's folder and keeps the user informed."""

import shutil
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

import torch
import yaml
from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.callbacks import ModelCheckpoint, ProgressBar, Timer
from lightning.pytorch.profilers import PassThroughProfiler
from lightning.pytorch.trainer.states import TrainerFn

from instrec.console import print_table, quote, say
from instrec.data.base import labelled_data
from instrec.errors import InstrecError
from instrec.files.storage import write_text
from instrec.inference.model_file import save_model
from instrec.models import Classifier, EnsembleClassifier, WaveGAN
from instrec.models.distributed import end_on_sigterm
from instrec.models.provenance import record
from instrec.models.resuming import has_stopped_early
from instrec.reports.run_report import add_figures, tables_report
from instrec.training.callbacks import (
    FINAL_WEIGHTS,
    check_callbacks,
    for_scoring,
    found_settings,
    holder,
    listed,
    with_atomic_writes,
)
from instrec.training.checkpoints import RunCheckpoints
from instrec.training.dashboard import Dashboard
from instrec.training.folder import LOCK, is_unused, save_config
from instrec.training.overview import overview
from instrec.training.results import write_scores
from instrec.training.slurm import SlurmCommand
from instrec.training.split_file import check_split, split_rows, write_split

Module = Classifier | EnsembleClassifier | WaveGAN

# The metrics that are worth a line at the terminal after each epoch, of those that a run has.
_SHOWN = ("val/f1_micro", "val/map", "val/frechet", "val/accepted")


class Run(Callback):
    """Only the first process writes. The others take over its `folder` when they have met.

    Args:
        name: The recipe's, or without one the model's.
        log_model: Whether the loggers get the model file.
        slurm: Marks the folder, for a requeued job to find.

    Attributes:
        resumed: The run goes on from a checkpoint in its own folder.
        restarted: The command is being run again, and must not train beyond an early stop.
    """

    def __init__(
        self,
        folder: Path,
        settings: dict[str, Any],
        command: str,
        name: str,
        log_model: bool = True,
        slurm: SlurmCommand | None = None,
    ) -> None:
        self.folder, self.settings, self._slurm = folder, settings, slurm
        self.command, self.name, self.log_model = command, name, log_model
        self.dashboard = Dashboard(self)
        self.resumed = self.restarted = False
        self._unused = is_unused(folder) and not (folder / "wandb").exists()
        self._new_folders = [each for each in (folder, *folder.parents) if not each.exists()]
        self.history: list[dict[str, float]] = []
        self._best: RunCheckpoints | None = None
        self.split: list[dict[str, str]] = []
        self._recent: dict[str, list[torch.Tensor]] = {}
        self._started = self._fitted = False

    def trainer_options(self, model: Module, given: dict[str, Any]) -> dict[str, Any]:
        """What to pass to the Trainer in place of the `given` options."""
        own = listed(given["callbacks"])
        own = own if self.command == "fit" else for_scoring(own)
        check_callbacks(own, model)
        callbacks = [self, self.dashboard, *own]
        saves = self.command == "fit" and given["enable_checkpointing"] is not False
        if saves and not isinstance(model, EnsembleClassifier):
            takes_final = any(isinstance(each, FINAL_WEIGHTS) for each in own)
            self._best = RunCheckpoints(self.folder, *model.monitor, takes_final)
            callbacks.append(self._best)
        options = {
            "callbacks": callbacks,
            "plugins": with_atomic_writes(listed(given["plugins"])),
            "enable_checkpointing": saves,
            # Under SLURM, Lightning loads any hpc_ckpt_* that it finds in this folder.
            "default_root_dir": self.folder,
        }
        if given["logger"] in (None, True):
            options["logger"] = self.command != "predict" and self.dashboard.default_logger()
        if given["enable_progress_bar"] is None:
            has_bar = any(isinstance(each, ProgressBar) for each in own)
            options["enable_progress_bar"] = has_bar or sys.stdout.isatty()
        return options

    def best_checkpoint(self) -> str | None:
        return (self._best and self._best.best_model_path) or None

    def setup(self, trainer: Trainer, pl_module: LightningModule, stage: str) -> None:
        if trainer.world_size != (expected := trainer.num_devices * trainer.num_nodes):
            raise InstrecError(
                f"{trainer.world_size} processes were started for {expected} devices, so a part of "
                "the data would be left out. Correct --trainer.devices or --trainer.num_nodes."
            )
        self.folder = trainer.strategy.broadcast(self.folder)
        if self._best:
            self._best.folder = self.folder
        for each in trainer.checkpoint_callbacks:
            if isinstance(each, ModelCheckpoint) and each.dirpath is None:
                each.dirpath = str(self.folder.absolute() / "checkpoints")
        profiler: Any = trainer.profiler  # type: ignore[attr-defined]
        if profiler.filename is None and not isinstance(profiler, PassThroughProfiler):
            profiler.dirpath, profiler.filename = self.folder, "profile"
        if stage == TrainerFn.FITTING:
            self.split = split_rows(labelled_data(trainer))
            if self.resumed:
                check_split(self.folder, self.split)

    def on_fit_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if trainer.is_global_zero:
            say(overview(trainer, labelled_data(trainer)))
        self._fitted = True
        for keys, value in found_settings(trainer).items():
            holder(self.settings, keys)[keys[-1]] = value
            if keys[0] == "model" and self.settings.get("optimizer"):
                self.settings["optimizer"]["init_args"]["lr"] = value
            if trainer.is_global_zero:
                say(f"After its finder, {'.'.join(keys)} is {value:g}.")
        if isinstance(pl_module, Classifier):
            record(
                pl_module.model, recipe=(pl_module.model.provenance or {}).get("recipe", self.name)
            )
        if self.restarted:
            trainer.should_stop = any(map(has_stopped_early, trainer.early_stopping_callbacks))
        self._start(trainer, pl_module)

    def on_fit_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        timers = [each for each in trainer.callbacks if isinstance(each, Timer)]  # type: ignore[attr-defined]
        left = [seconds for each in timers if (seconds := each.time_remaining()) is not None]
        if trainer.is_global_zero and min(left, default=1) <= 0:
            say(
                f"The run's max_time is spent, at step {trainer.global_step}. It counts the time "
                "before each resumption too; raise --trainer.max_time to train on."
            )

    def _start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        """Runs once the checkpoint has loaded, so that settings which it refuses are not saved."""
        end_on_sigterm(trainer)
        if trainer.is_global_zero and not self._started and not trainer.fast_dev_run:  # type: ignore[attr-defined]
            self._started = True
            if self._slurm:
                self._slurm.claim(self.folder)
            save_config(self.folder, yaml.safe_dump(self.settings, sort_keys=False))
            if self.split:
                write_split(self.folder, self.split)
            self.dashboard.start(trainer)
            say(f"Run folder: {self.folder}")

    on_train_start = on_validation_start = on_test_start = on_predict_start = _start

    def discard_failed_start(self) -> None:
        """Remove what this command made, if it ended before any training step or result."""
        kept = [*self.folder.glob("*.ckpt"), *self.folder.glob("*.safetensors")]
        if not self._unused or self._recent or self.history or kept:
            return
        shutil.rmtree(self.folder / "wandb", ignore_errors=True)
        with suppress(OSError):  # A folder that holds anything else stays.
            for pattern in ("config.yaml", "split.csv", ".slurm-*", LOCK):
                for path in self.folder.glob(pattern):
                    path.unlink()
            for folder in filter(Path.exists, self._new_folders):
                folder.rmdir()

    def on_train_batch_end(self, trainer: Trainer, *_: Any, **__: Any) -> None:
        for name, value in trainer.callback_metrics.items():
            if name in ("train/loss", "train/wasserstein", "train/penalty"):
                self._recent.setdefault(name, []).append(value)

    def on_validation_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if trainer.state.fn != TrainerFn.FITTING or trainer.sanity_checking:
            return
        assert isinstance(pl_module, Classifier | WaveGAN)
        metrics = {name: float(value) for name, value in trainer.callback_metrics.items()}
        metrics |= {name: float(torch.stack(steps).mean()) for name, steps in self._recent.items()}
        self._recent = {}
        self.history.append({"epoch": trainer.current_epoch + 1} | metrics)
        if trainer.is_global_zero and trainer.progress_bar_callback is None:
            shown = dict.fromkeys(["train/loss", pl_module.monitor[0], *_SHOWN])
            line = ", ".join(f"{name} {metrics[name]:.3f}" for name in shown if name in metrics)
            say(f"Epoch {trainer.current_epoch + 1}: {line}")

    def on_exception(self, trainer: Trainer, module: LightningModule, error: BaseException) -> None:  # type: ignore[override]
        if trainer.is_global_zero and (last := self.folder / "last.ckpt").is_file():
            say(f"To carry on: instrec fit --ckpt_path {quote(last)}")
            if (self.folder / "model.safetensors").is_file():
                say(f"With the best weights so far: instrec tag AUDIO --model {quote(self.folder)}")

    def state_dict(self) -> dict[str, Any]:
        return {"history": self.history}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        # Going back to the best weights must not cut the later epochs out of the curves.
        self.history = self.history or state_dict["history"]

    def write_results(self, trainer: Trainer, model: Module, figures: bool = True) -> None:
        """The model file, `metrics.json` and `report.html`, in the order of their worth."""
        if not trainer.is_global_zero:
            return
        if not isinstance(model, WaveGAN):
            save_model(model_file := self.folder / "model.safetensors", model.model)
            command = f"tag AUDIO --model {quote(model_file)}"
        else:
            command = f"generate {quote(self.folder)} --count 100 --output DIR"
        metrics = write_scores(self.folder, model)
        report = tables_report(self.folder.name, model, self.settings)
        if figures:
            add_figures(report, model, self.history, self._fitted)
            write_text(self.folder / "report.html", report.html())
        self.dashboard.finish(trainer, report, metrics)
        for table in report.tables:
            if table.printed:
                print_table(table.header, table.text_rows(), table.title)
        if figures:
            say(f"Report: {self.folder / 'report.html'}")
        say(f"Next: instrec {command}")
