"""What a run sends to its loggers, beside the metrics that the model logs itself."""

import re
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lightning import LightningModule, Trainer
from lightning.pytorch.loggers import WandbLogger

from instrec.console import say
from instrec.data import ClipDataModule
from instrec.models import EnsembleClassifier, WaveGAN
from instrec.reports.page import Report
from instrec.reports.run_report import add_generated, is_headline
from instrec.training.checkpoints import load_checkpoint
from instrec.training.curves import Curves
from instrec.training.folder import flatten
from instrec.training.reproducibility import code_and_split
from instrec.training.tracking import RunLogger

if TYPE_CHECKING:
    from instrec.training.run import Run

_STEP = "trainer/global_step"  # WandbLogger's axis.
_BEST = {"val/f1_micro": "max", "val/f1_macro": "max", "val/map": "max", "val/loss": "min"}
# Logged, but without a panel: they are constant, or nearly the same as another curve.
_HIDDEN = ("/clips", "_weighted", "_real", "_untrained")


class Dashboard(Curves):
    def __init__(self, run: "Run") -> None:
        super().__init__()
        self.run = run
        self._defined: set[str] = set()

    def default_logger(self) -> RunLogger:
        run, settings = self.run, flatten(self.run.settings)
        recipe = None if settings["model.class_path"].endswith(f".{run.name}") else run.name
        return RunLogger(run.folder, recipe, run.name, run.command, _tags(settings))

    def start(self, trainer: Trainer) -> None:
        """Called once, in the first process, when the run's settings have been accepted."""
        if not trainer.loggers:
            return
        config, model = dict(self.run.settings), trainer.lightning_module
        data = trainer.datamodule  # type: ignore[attr-defined]
        if isinstance(data, ClipDataModule) and self.run.command != "predict":
            config |= code_and_split(data)
        if isinstance(model, EnsembleClassifier):
            config["members"] = [_run_name(Path(member)) for member in model.members]
        for logger in trainer.loggers:
            logger.log_hyperparams(config)
            # Lightning adds the epoch to everybody's rows, and has no hook to count it otherwise.
            logger.log_metrics = partial(_log_row, trainer, logger.log_metrics)  # type: ignore[method-assign]
        if run := _wandb_run(trainer):
            for axis in ("epoch", _STEP):
                run.define_metric(axis, hidden=True)

    def on_validation_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if trainer.state.fn != "fit" or trainer.sanity_checking or not (run := _wandb_run(trainer)):
            return
        self._define_panels(run, trainer)
        self._log_best(run, dict([*_BEST.items(), pl_module.monitor]))  # type: ignore[list-item]
        if isinstance(pl_module, WaveGAN):
            add_generated(progress := Report(), pl_module)
            progress.log(run)

    def _define_panels(self, run: Any, trainer: Trainer) -> None:
        """By whole names: of two patterns that match, such as Lightning's "*", W&B takes any."""
        interval = trainer.val_check_interval
        axis = "epoch" if isinstance(interval, float) and interval == 1 else _STEP
        for name in trainer.logged_metrics.keys() - self._defined:
            if name.startswith("val/"):
                run.define_metric(name, axis, hidden=name.endswith(_HIDDEN))
                self._defined.add(name)

    def _log_best(self, run: Any, modes: Mapping[str, str]) -> None:
        """Under keys of their own, since a key that the summary is given loses its "max".

        They come from the run's history, as W&B's own extremes begin anew in a resumed run.
        """
        best = {}
        for name, mode in modes.items():
            if values := [each[name] for each in self.run.history if name in each]:
                key = f"best/{name.replace('/', '_')}"
                best[key] = max(values) if mode == "max" else min(values)
                if key not in self._defined:
                    run.define_metric(key, _STEP, hidden=True, summary=mode)
                    self._defined.add(key)
        run.log(best)

    def finish(self, trainer: Trainer, report: Report, metrics: dict[str, float]) -> None:
        """Called in the first process, when the run's results have been written."""
        if not trainer.loggers:
            return
        scores = {name: value for name, value in metrics.items() if is_headline(name)}
        details = {f"details/{name}": metrics[name] for name in metrics if name not in scores}
        if (fitted := self.run.command == "fit") and self.run.history:
            best = self.run.best_checkpoint()
            epoch = load_checkpoint(best)["epoch"] + 1 if best else self.run.history[-1]["epoch"]
            scores["best/epoch"] = epoch
        for logger in trainer.loggers:
            if not isinstance(logger, WandbLogger):  # It has no summary, so the keys must differ.
                curves = ("train/", "val/") if fitted else ()
                row = {f"closing/{k}" if k.startswith(curves) else k: v for k, v in scores.items()}
                logger.log_metrics(row, max(0, self._step - 1))
                logger.save()
                logger.finalize("success")
        if run := _wandb_run(trainer):
            run.summary.update(scores | details)
            report.log(run)
            model = trainer.lightning_module
            fused = isinstance(model, EnsembleClassifier) and len(model.members) > 1
            if self.run.log_model and (fitted or fused):
                file = "best.ckpt" if isinstance(model, WaveGAN) else "model.safetensors"
                _log_model(run, self.run.folder / file, scores)


def _log_model(run: Any, file: Path, scores: dict[str, float]) -> None:
    import wandb

    if not file.is_file():
        return
    artifact = wandb.Artifact(re.sub(r"(?a)[^\w.-]", "-", f"model-{run.id}"), "model", None, scores)
    # Otherwise each offline run would leave a copy in the home folder, until it is uploaded.
    artifact.add_file(str(file.absolute()), skip_cache=True, policy="immutable")
    try:
        run.log_artifact(artifact)
    except wandb.Error as error:
        say(f"W&B did not take the model file: {str(error)[:100]}")


def _tags(settings: Mapping[str, Any]) -> list[str]:
    """The kind of dataset, the name of a user's own folder, and the fold."""
    kind = str(settings.get("data.class_path", "")).rpartition(".")[2]
    tags = [kind.removesuffix("DataModule").lower()]
    if tags == ["folder"] and settings.get("data.root"):
        tags.append(Path(settings["data.root"]).name)
    if settings.get("data.folds") and settings.get("data.fold") is not None:
        tags.append(f"fold-{settings['data.fold']}")
    return tags


def _run_name(member: Path) -> str:
    return member.absolute().parent.name if member.name == "model.safetensors" else member.name


def _log_row(
    trainer: Trainer, log: Any, metrics: Mapping[str, float], step: int | None = None
) -> None:
    """Epochs count from 1. The scores that close a run are no point of its curves; see `finish`."""
    row = {name: value + 1 if name == "epoch" else value for name, value in metrics.items()}
    if trainer.state.fn != "fit" and not trainer.state.finished:
        closing = trainer.lightning_module.metrics()  # type: ignore[operator]
        row = {name: value for name, value in row.items() if name not in closing}
    if row.keys() - {"epoch"}:
        log(row, step)


def _wandb_run(trainer: Trainer) -> Any:
    loggers = [logger for logger in trainer.loggers if isinstance(logger, WandbLogger)]
    return loggers[0].experiment if loggers and trainer.is_global_zero else None
