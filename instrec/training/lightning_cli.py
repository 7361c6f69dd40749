"""`fit`, `validate`, `test` and `predict`: LightningCLI, with a run folder."""

import logging
import sys
import warnings
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import yaml
from lightning import LightningModule, Trainer
from lightning.pytorch.cli import LightningArgumentParser, LightningCLI
from lightning.pytorch.plugins.environments import ClusterEnvironment
from lightning.pytorch.utilities.exceptions import MisconfigurationException

from instrec.console import say
from instrec.data import ClipDataModule, DemoDataModule
from instrec.errors import InstrecError
from instrec.files.locks import locked
from instrec.inference.named import is_named
from instrec.models import EnsembleClassifier, FineTuneClassifier
from instrec.models.distributed import gather
from instrec.models.evaluator import check_count
from instrec.training.checkpoints import load_checkpoint
from instrec.training.choose_test_clips import choose_test_clips
from instrec.training.cluster import check_processes, cluster_environment
from instrec.training.folder import LOCK, MODELS, PATHS, check_resumption, check_run_dir, run_folder
from instrec.training.parser import Parser, check_shapes, plain_settings
from instrec.training.recipes import arrange, refuse_url
from instrec.training.results import write_records
from instrec.training.run import Module, Run, listed
from instrec.training.slurm import SlurmCommand, requeue_on_signal

_SAVED = ("seed_everything", "test_after_fit", "model", "data", "trainer")
# Lightning's advice on what is deliberate here.
_ADVICE = (
    "LightningCLI's args parameter is intended",
    r"The '\w+' does not have many workers",
    "The number of training batches .* is smaller than the logging interval",
    r"Using `?DistributedSampler`? with the dataloaders",
    "The `srun` command is available on your system but is not used",
    "Be aware that when using `ckpt_path`, callbacks",
    "Checkpoint directory .* exists and is not empty",
    r"`isinstance\(treespec, LeafSpec\)` is deprecated",
)


class InstrecCLI(LightningCLI):
    """Adds the run folder, and the scoring that ends `fit`.

    It parses without subcommands, with which Lightning lets a checkpoint overrule the flags.
    """

    model: Module

    def __init__(self, command: str, args: list[str]) -> None:
        self.command, self._slurm = command, SlurmCommand.detect([command, *args])
        args, self._recipe = arrange(command, args)
        super().__init__(
            LightningModule,
            subclass_mode_model=True,
            save_config_callback=None,
            seed_everything_default=0,
            trainer_defaults={
                "default_root_dir": "runs",
                "num_sanity_val_steps": 0,
                "log_every_n_steps": 10,
                "enable_model_summary": False,
            },
            parser_class=Parser,
            parser_kwargs={"prog": f"instrec {command}"},
            run=False,
            args=args,
            auto_configure_optimizers=False,
            load_from_checkpoint_support=False,
        )

    def add_arguments_to_parser(self, parser: LightningArgumentParser) -> None:
        parser.add_argument(
            "--test_after_fit",
            type=bool,
            default=True,
            help="End `fit` by scoring the best weights on the test split.",
        )
        parser.add_argument(
            "--report",
            type=bool,
            default=True,
            help="Draw the figures of report.html, which takes some seconds.",
        )
        parser.add_argument(
            "--log_model",
            type=bool,
            default=True,
            help="Send the model file to W&B as an artifact.",
        )
        parser.add_argument(
            "--run_dir",
            type=str | None,
            default=None,
            help="Use exactly this run folder. If it holds this run already, resume it.",
        )
        parser.add_method_arguments(Trainer, self.command, skip={*self.subcommands()[self.command]})

    def instantiate_classes(self) -> None:
        check_shapes(self.config)
        try:
            super().instantiate_classes()
        except ValueError as error:  # jsonargparse wraps what a constructor raises.
            cause: BaseException = error
            while cause.__cause__ and not isinstance(cause, InstrecError):
                cause = cause.__cause__
            if isinstance(cause, InstrecError):
                raise cause from None
            self.parser.error(str(error))

    def instantiate_trainer(self, **kwargs: Any) -> Trainer:
        if not isinstance(self.model, Module):
            raise InstrecError("--model must be a class of instrec.models, or derive from one.")
        if self.datamodule is None:
            raise InstrecError("Name a dataset, such as --data folder.yaml --data.root DIR.")
        if self.command == "fit" and isinstance(self.model, EnsembleClassifier):
            raise InstrecError("An ensemble's members are trained already; run it with `test`.")
        settings = self._saved(self.config)
        _make_paths_absolute(settings)
        given = dict(self.config_init["trainer"])
        self.checkpoint: str | None = self.config.get("ckpt_path")
        self.run = self._open_run(settings, given["default_root_dir"] or "runs")
        plugins = listed(given["plugins"])
        own = [each for each in plugins if isinstance(each, ClusterEnvironment)]
        own += listed(getattr(given["strategy"], "cluster_environment", None))
        self._cluster = own[0] if own else cluster_environment()
        given["plugins"] = plugins + ([] if own else listed(self._cluster))
        options = self.run.trainer_options(self.model, self.command, given)
        try:
            trainer = super().instantiate_trainer(**options)
        except (ValueError, TypeError, ImportError, MisconfigurationException) as error:
            raise InstrecError(f"The trainer's options do not work here: {error}") from error
        check_processes(trainer, self._cluster)
        syncs = given["sync_batchnorm"] and self.command == "fit" and trainer.world_size > 1
        if syncs and trainer.strategy.root_device.type == "cpu":
            raise InstrecError("torch syncs batch norms only on GPUs. Leave out sync_batchnorm.")
        return trainer

    def _saved(self, config: Any) -> dict[str, Any]:
        settings = plain_settings(self.parser, config)
        return {key: settings[key] for key in _SAVED if key in settings}

    def _with_defaults(self, saved: dict[str, Any]) -> dict[str, Any]:
        """Without the trainer, whose callbacks and loggers may not be at hand any more."""
        known = {key: value for key, value in saved.items() if key != "trainer"}
        try:
            return self._saved(self.parser.parse_string(yaml.safe_dump(known)))
        except InstrecError:  # It names a class that is not at hand, so it differs anyway.
            return saved

    def _open_run(self, settings: dict[str, Any], root: str) -> Run:
        """Choose the folder: the one that is named, the one from before a requeue, or a new one."""
        refuse_url("--trainer.default_root_dir", root)
        refuse_url("--run_dir", run_dir := self.config["run_dir"])
        folder, slurm = run_folder(root, self.command, self._recipe, self.checkpoint), self._slurm
        if run_dir:
            folder, slurm = Path(run_dir).expanduser(), None
            if folder.is_file():
                raise InstrecError(f"{folder} is a file. Give --run_dir a new or empty folder.")
        elif folder.exists():  # --ckpt_path names it, after a requeue too.
            slurm = None
        elif slurm:
            folder = slurm.earlier_folder(folder.parent) or folder
        self._is_named_by_checkpoint = not (run_dir or slurm)
        name = self._recipe or type(self.model).__name__
        return Run(folder, settings, self.command, name, self.config["log_model"], slurm)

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
                failed = False
            finally:
                if wandb := sys.modules.get("wandb"):
                    wandb.finish(exit_code=int(failed))
                if failed and self.trainer.is_global_zero:
                    self.run.discard_failed_start()

    def _prepare(self) -> None:
        run, last = self.run, self.run.folder / "last.ckpt"
        if self.config["run_dir"]:
            check_run_dir(run.folder, self.command, run.settings, self._with_defaults)
        if self.command == "fit" and last.is_file():
            run.resumed, run.restarted = True, not self._is_named_by_checkpoint
            self.checkpoint = str(last)
        if (checkpoint := self.checkpoint) and self.command == "fit":
            check_resumption(Path(checkpoint).parent, run.settings, self._with_defaults)
        if checkpoint and isinstance(self.model, FineTuneClassifier):
            self.model.continue_from(load_checkpoint(checkpoint))
        if isinstance(self.datamodule, ClipDataModule):
            self.datamodule.model_classes = self._stored_classes(checkpoint)
        if isinstance(self.datamodule, DemoDataModule) and self.datamodule.root is None:
            paper = f"--data {self.model.paper_data} --data.root DIR"
            if self.trainer.is_global_zero:
                say(f"Using the small synthetic demo set. For the paper's dataset, add: {paper}")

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
        test = self.config["test_after_fit"] and bool(self.datamodule.stored("test"))
        self._score(self.run.best_checkpoint(), validate=True, test=test)

    def validate(self) -> None:
        self._score(self.checkpoint, validate=True, test=False)

    def test(self) -> None:
        own_data = self._choose_test_clips(self.checkpoint)
        self._score(self.checkpoint, validate=own_data and self.model.calibrates, test=True)

    def predict(self) -> None:
        trainer, data = self.trainer, self.datamodule
        self._choose_test_clips(self.checkpoint)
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
        return change is None

    def _score(self, checkpoint: str | None, validate: bool, test: bool) -> None:
        for stage in [self.trainer.validate] * validate + [self.trainer.test] * test:
            stage(self.model, datamodule=self.datamodule, ckpt_path=checkpoint, verbose=False)
            checkpoint = None  # Loading it again would undo what validation has fitted.
        self.run.write_results(self.trainer, self.model, self.config["report"])


def _make_paths_absolute(settings: dict[str, Any]) -> None:
    """So that a saved config works from any directory."""
    for key, value in settings.items():
        if isinstance(value, dict):
            _make_paths_absolute(value)
        elif value and key in (*PATHS, *MODELS):
            names = []
            for each in value if isinstance(value, list) else [value]:
                refuse_url(key, each)
                path = Path(each)
                if path.exists() and not (key in MODELS and is_named(each)):
                    each = path.resolve() if ".." in path.parts else path.absolute()
                names.append(str(each))
            settings[key] = names if isinstance(value, list) else names[0]


def run_command(command: str, args: list[str]) -> InstrecCLI:
    for package in ("lightning.pytorch", "lightning.fabric"):
        logging.getLogger(package).setLevel(logging.WARNING)
    with warnings.catch_warnings():
        for advice in _ADVICE:
            warnings.filterwarnings("ignore", advice)
        try:
            cli = InstrecCLI(command, args)
            cli.execute()
        except MisconfigurationException as error:
            raise InstrecError(str(error)) from error
    return cli
