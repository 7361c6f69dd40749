"""`fit`, `validate`, `test` and `predict`: what they do with the objects that were parsed."""

import logging
import sys
import warnings
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import yaml
from lightning.pytorch.callbacks import ModelPruning
from lightning.pytorch.profilers import PassThroughProfiler
from lightning.pytorch.utilities.exceptions import MisconfigurationException

from instrec.console import say
from instrec.data import ClipDataModule, DemoDataModule
from instrec.errors import InstrecError
from instrec.files.locks import locked
from instrec.models import EnsembleClassifier, FineTuneClassifier
from instrec.models.distributed import gather
from instrec.models.evaluator import check_count
from instrec.networks.class_spec import working_folder_on_path
from instrec.training.callbacks import FINDERS, for_scoring, holder, print_profile
from instrec.training.checkpoints import load_checkpoint
from instrec.training.choose_test_clips import choose_test_clips
from instrec.training.folder import (
    LOCK,
    check_resumption,
    check_run_dir,
    run_of,
    saved_configs,
)
from instrec.training.lightning_cli import InstrecCLI
from instrec.training.results import write_records
from instrec.training.slurm import requeue_on_signal

# Lightning's advice on what is deliberate here.
_ADVICE = (
    "LightningCLI's args parameter is intended",
    r"The '\w+' does not have many workers",
    "The number of training batches .* is smaller than the logging interval",
    r"Using `?DistributedSampler`? with the dataloaders",
    "The `srun` command is available on your system but is not used",
    "Be aware that when using `ckpt_path`, callbacks",
    "You're using the WeightAveraging callback with a model that overrides",
    "Checkpoint directory .* exists and is not empty",
    r"`isinstance\(treespec, LeafSpec\)` is deprecated",
)


class Command(InstrecCLI):
    """Adds resuming, and the scoring that ends `fit`."""

    def execute(self) -> None:
        """Run the command. If it has run in this folder before, `fit` resumes."""
        failed = True
        with ExitStack() as held:
            folder = self.run.folder
            if self.trainer.is_global_zero:
                busy = f"Another process is running in {folder}. Give this one its own --run_dir."
                held.enter_context(locked(folder / LOCK, busy))
            try:
                self._prepare()
                with requeue_on_signal(self.trainer, self._cluster):
                    getattr(self, self.command)()
                print_profile(self.trainer, self.run.folder)
                failed = False
            finally:
                if wandb := sys.modules.get("wandb"):
                    wandb.finish(exit_code=int(failed))
                if failed and self.trainer.is_global_zero:
                    self.run.discard_failed_start()

    def _prepare(self) -> None:
        run, last = self.run, self.run.folder / "last.ckpt"
        if self.command == "fit" and (last.is_file() or self.checkpoint):
            self._keep_what_was_found(
                run.folder if last.is_file() else run_of(self.checkpoint or "")
            )
        if self.config["run_dir"]:
            check_run_dir(run.folder, self.command, run.settings, self._with_defaults)
        if self.command == "fit" and last.is_file():
            run.resumed, run.restarted = True, not self._is_named_by_checkpoint
            self.checkpoint = str(last)
        if (checkpoint := self.checkpoint) and self.command == "fit":
            check_resumption(run_of(checkpoint), run.settings, self._with_defaults)
        if checkpoint and isinstance(self.model, FineTuneClassifier):
            self.model.continue_from(load_checkpoint(checkpoint))
        if isinstance(self.datamodule, ClipDataModule):
            self.datamodule.model_classes = self._stored_classes(checkpoint)
        if isinstance(self.datamodule, DemoDataModule) and self.datamodule.root is None:
            paper = f"--data {self.model.paper_data} --data.root DIR"
            if self.trainer.is_global_zero:
                say(f"Using the small synthetic demo set. For the paper's dataset, add: {paper}")

    def _keep_what_was_found(self, folder: Path) -> None:
        """A finder must not run again: it would also discard the checkpoint's progress."""
        callbacks = self.trainer.callbacks  # type: ignore[attr-defined]
        for kind, keys in FINDERS.items():
            for finder in [each for each in callbacks if isinstance(each, kind)]:
                callbacks.remove(finder)
                for config in saved_configs(folder)[-1:]:
                    saved = yaml.safe_load(config.read_bytes())
                    value = holder(self.run.settings, keys)[keys[-1]] = holder(saved, keys)[
                        keys[-1]
                    ]
                    setattr(self.model if keys[0] == "model" else self.datamodule, keys[-1], value)
                    if keys[0] == "model" and self.run.settings.get("optimizer"):
                        self.run.settings["optimizer"]["init_args"]["lr"] = value

    def _stored_classes(self, checkpoint: str | None) -> Sequence[str]:
        """The classes of a model that exists already, which may be spelt as an old version did."""
        if isinstance(self.model, EnsembleClassifier):
            return self.model.model.spec.class_names
        stored = load_checkpoint(checkpoint)["instrec"] if checkpoint else {}
        return tuple(stored.get("spec", {}).get("class_names", ()))

    def fit(self) -> None:
        try:
            self.trainer.fit(self.model, datamodule=self.datamodule, ckpt_path=self.checkpoint)
        except ValueError as error:
            if "`val_check_interval`" not in str(error):
                raise
            raise InstrecError(
                f"--trainer.val_check_interval is more than the {self.trainer.num_training_batches}"
                " batches of an epoch. Lower it, or count across epochs with "
                "--trainer.check_val_every_n_epoch null."
            ) from error
        if self.trainer.fast_dev_run:  # type: ignore[attr-defined]
            return
        trainer: Any = self.trainer
        for each in trainer.callbacks:
            if isinstance(each, ModelPruning):
                each.make_pruning_permanent(self.model)
        trainer.callbacks, trainer.profiler = for_scoring(trainer.callbacks), PassThroughProfiler()
        trainer.strategy.barrier()  # A checkpoint may have been written in the background.
        test = self.config["test_after_fit"] and bool(self.datamodule.stored("test"))
        self._score(self.run.best_checkpoint(), validate=True, test=test)

    def validate(self) -> None:
        self._score(self.checkpoint, validate=True, test=False)

    def test(self) -> None:
        own_data = self._choose_test_clips(self.checkpoint)
        self._score(self.checkpoint, validate=own_data and self.model.calibrates, test=True)

    def predict(self) -> None:
        trainer, data = self.trainer, self.datamodule
        own_data = self._choose_test_clips(self.checkpoint)
        if own_data and isinstance(self.model, EnsembleClassifier) and self.model.calibrates:
            trainer.validate(self.model, datamodule=data, verbose=False)
        batches: Any = trainer.predict(self.model, datamodule=data, ckpt_path=self.checkpoint)
        records = gather(trainer, [record for batch in batches for record in batch])
        if trainer.limit_predict_batches == 1 and isinstance(trainer.limit_predict_batches, float):
            check_count("the prediction", len(records), len(trainer.predict_dataloaders.dataset))  # type: ignore[union-attr]
        # With fewer clips than processes, some were repeated.
        if len(records) <= trainer.world_size:
            records = list({(r["path"], r.get("start"), r.get("end")): r for r in records}.values())
        if trainer.is_global_zero:
            write_records(self.run.folder, records)

    def _choose_test_clips(self, checkpoint: str | None) -> bool:
        """Whether the data is the model's own."""
        if not isinstance(self.datamodule, ClipDataModule):
            return False
        change = choose_test_clips(self.model, self.datamodule, checkpoint, self.run.settings)
        if change and self.trainer.is_global_zero:
            say(change)
        if isinstance(self.model, EnsembleClassifier):
            self.model.choose_voting(change is None and bool(self.datamodule.splits["val"]))
        return change is None

    def _score(self, checkpoint: str | None, validate: bool, test: bool) -> None:
        for stage in [self.trainer.validate] * validate + [self.trainer.test] * test:
            stage(self.model, datamodule=self.datamodule, ckpt_path=checkpoint, verbose=False)
            checkpoint = None  # Loading it again would undo what validation has fitted.
        self.run.write_results(self.trainer, self.model, self.config["report"])


def run_command(command: str, args: list[str]) -> Command:
    for package in ("lightning.pytorch", "lightning.fabric"):
        logging.getLogger(package).setLevel(logging.WARNING)
    with warnings.catch_warnings(), working_folder_on_path():
        for advice in _ADVICE:
            warnings.filterwarnings("ignore", advice)
        try:
            cli = Command(command, args)
            cli.execute()
        except MisconfigurationException as error:
            raise InstrecError(str(error)) from error
    return cli
