"""LightningCLI, from the arguments to a model, its data, a run folder and a trainer."""

from inspect import signature
from pathlib import Path
from typing import Any

import yaml
from lightning import LightningModule, Trainer
from lightning.pytorch.cli import LightningArgumentParser, LightningCLI
from lightning.pytorch.plugins.environments import ClusterEnvironment
from lightning.pytorch.utilities.exceptions import MisconfigurationException

from instrec.errors import InstrecError
from instrec.inference.named import is_named
from instrec.models import Classifier, EnsembleClassifier
from instrec.training.callbacks import listed
from instrec.training.checkpoints import load_checkpoint
from instrec.training.cluster import check_processes, cluster_environment
from instrec.training.folder import (
    MODELS,
    PATHS,
    run_folder,
)
from instrec.training.parser import Parser, check_shapes, plain_settings
from instrec.training.recipes import arrange, refuse_url
from instrec.training.run import Module, Run
from instrec.training.slurm import SlurmCommand

_SAVED = (
    "seed_everything",
    "test_after_fit",
    "model",
    "data",
    "trainer",
    "optimizer",
    "lr_scheduler",
)
_TRAINER_DEFAULTS = {
    "default_root_dir": "runs",
    "num_sanity_val_steps": 0,
    "log_every_n_steps": 10,
    "enable_model_summary": False,
}


class InstrecCLI(LightningCLI):
    """Builds what a command needs, and runs nothing.

    It parses without subcommands, with which Lightning lets a checkpoint overrule the flags.
    """

    model: Module

    def __init__(self, command: str, args: list[str], with_trainer: bool = True) -> None:
        self._with_trainer = with_trainer
        self.command, self._slurm = command, SlurmCommand.detect([command, *args])
        args, self._recipe = arrange(command, args)
        super().__init__(
            LightningModule,
            subclass_mode_model=True,
            save_config_callback=None,
            seed_everything_default=0,
            trainer_defaults=_TRAINER_DEFAULTS,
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
        # Lightning's automatic ones would read the parameters before the network exists.
        parser.add_optimizer_args()
        parser.add_lr_scheduler_args()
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
        self._attach_optimizer()
        if not self._with_trainer:
            return None  # type: ignore[return-value]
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
        options = self.run.trainer_options(self.model, given)
        try:
            trainer = super().instantiate_trainer(**options)
        except (ValueError, TypeError, ImportError, MisconfigurationException) as error:
            raise InstrecError(f"The trainer's options do not work here: {error}") from error
        check_processes(trainer, self._cluster)
        syncs = given["sync_batchnorm"] and self.command == "fit" and trainer.world_size > 1
        if syncs and trainer.strategy.root_device.type == "cpu":
            raise InstrecError("torch syncs batch norms only on GPUs. Leave out sync_batchnorm.")
        return trainer

    def trainer_settings(self) -> dict[str, Any]:
        """The Trainer's arguments that differ from Lightning's defaults."""
        defaults = signature(Trainer).parameters
        given = vars(self.config_init["trainer"])
        return {name: value for name, value in given.items() if value != defaults[name].default}

    def _attach_optimizer(self) -> None:
        own = [self.config_init.get(key) for key in ("optimizer", "lr_scheduler")]
        if not any(own) or self.command != "fit":
            return
        if not (isinstance(self.model, Classifier) and self.model.automatic_optimization):
            raise InstrecError(
                f"{type(self.model).__name__} takes no --optimizer or --lr_scheduler."
            )
        self.model.torch_optimizer, self.model.torch_lr_scheduler = (
            each and {"init_args": {}} | each.as_dict() for each in own
        )

    def _saved(self, config: Any) -> dict[str, Any]:
        settings = plain_settings(self.parser, config)
        return {key: settings[key] for key in _SAVED if settings.get(key) is not None}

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
        name = self._recipe
        if self.checkpoint and not name:
            name = (load_checkpoint(self.checkpoint)["instrec"].get("provenance") or {}).get(
                "recipe"
            )
        name = name or type(self.model).__name__
        return Run(folder, settings, self.command, name, self.config["log_model"], slurm)


def _make_paths_absolute(settings: dict[str, Any]) -> None:
    """So that a saved config works from any directory."""
    for key, value in settings.items():
        if isinstance(value, dict):
            _make_paths_absolute(value)
        elif key == "datasets" and isinstance(value, list):
            _make_paths_absolute({str(place): each for place, each in enumerate(value)})
        elif value and key in (*PATHS, *MODELS):
            names = []
            for each in value if isinstance(value, list) else [value]:
                refuse_url(key, each)
                path = Path(each)
                if path.exists() and not (key in MODELS and is_named(each)):
                    each = path.resolve() if ".." in path.parts else path.absolute()
                names.append(str(each))
            settings[key] = names if isinstance(value, list) else names[0]
