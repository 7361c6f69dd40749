"""Fitting the user's callbacks, plugins and profiler into a run."""

from pathlib import Path
from typing import Any

from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.callbacks import (
    BatchSizeFinder,
    GradientAccumulationScheduler,
    LearningRateFinder,
    ModelCheckpoint,
    ModelPruning,
    StochasticWeightAveraging,
    WeightAveraging,
)
from lightning.pytorch.plugins import AsyncCheckpointIO, CheckpointIO

from instrec.console import say
from instrec.errors import InstrecError
from instrec.training.checkpoints import AtomicCheckpointIO

# The weights that they are meant to give exist only when training has ended.
FINAL_WEIGHTS = StochasticWeightAveraging, ModelPruning
# Each finder, and the setting that it finds.
FINDERS = {
    LearningRateFinder: ("model", "optimizer", "learning_rate"),
    BatchSizeFinder: ("data", "batch_size"),
}
_ON_GRADIENTS = (*FINAL_WEIGHTS, WeightAveraging, LearningRateFinder, GradientAccumulationScheduler)


def listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value] if value else []


def for_scoring(callbacks: list[Callback]) -> list[Callback]:
    """Without those that belong to training, and would swap or change the weights."""
    of_training = (*_ON_GRADIENTS, *FINDERS, ModelCheckpoint)
    return [each for each in callbacks if not isinstance(each, of_training)]


def check_callbacks(callbacks: list[Callback], model: LightningModule) -> None:
    for each in callbacks:
        if isinstance(each, _ON_GRADIENTS) and not model.automatic_optimization:
            raise InstrecError(
                f"{type(each).__name__} needs a model that one optimiser trains, which "
                f"{type(model).__name__} is not."
            )


def with_atomic_writes(plugins: list[Any]) -> list[Any]:
    own = [each for each in plugins if isinstance(each, CheckpointIO)]
    for each in own:
        if isinstance(each, AsyncCheckpointIO):
            each.checkpoint_io = AtomicCheckpointIO()
    return plugins if own else [*plugins, AtomicCheckpointIO()]


def found_settings(trainer: Trainer) -> dict[tuple[str, ...], Any]:
    """What the finders have put in place of the configured values."""
    found: dict[tuple[str, ...], Any] = {}
    for each in trainer.callbacks:  # type: ignore[attr-defined]
        if isinstance(each, LearningRateFinder):
            found[FINDERS[LearningRateFinder]] = float(trainer.lightning_module.learning_rate)  # type: ignore[arg-type]
        elif isinstance(each, BatchSizeFinder):
            found[FINDERS[BatchSizeFinder]] = trainer.datamodule.batch_size  # type: ignore[attr-defined]
    return found


def holder(settings: dict[str, Any], keys: tuple[str, ...]) -> dict[str, Any]:
    """The innermost dict on the way to a finder's setting."""
    group: dict[str, Any] = settings[keys[0]]["init_args"]
    for key in keys[1:-1]:
        group = group[key]
    return group


def print_profile(trainer: Trainer, folder: Path) -> None:
    """Lightning writes a report either to its log, which is quiet here, or to a file."""
    for path in sorted(folder.glob("*-profile*.txt")) if trainer.is_global_zero else ():
        say(f"{path.read_text()}\nProfile: {path}")
