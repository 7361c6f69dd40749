"""The shared classifier: single-label, multi-label and partly labelled targets."""

from dataclasses import asdict, dataclass, replace
from typing import Any, ClassVar, Literal

import numpy as np
import torch
from lightning.pytorch import Callback
from lightning.pytorch.callbacks import EarlyStopping
from lightning.pytorch.trainer.states import TrainerFn
from torch import Tensor

from instrec.console import say
from instrec.data import ClipDataModule
from instrec.data.clip import Needs
from instrec.data.datasets import Batch
from instrec.errors import InstrecError, check_range
from instrec.features import FeatureSettings
from instrec.inference.aggregation import Aggregation
from instrec.inference.scorer import Scorer
from instrec.inference.spec import ScorerSpec
from instrec.inference.thresholds import best_methods
from instrec.inference.windows import Windowing
from instrec.models.augment import Augment
from instrec.models.losses import Loss, LossName
from instrec.models.optimization import Optimization
from instrec.models.recognition import Heard, Recognition

# Reghunath and Rajan threshold the sum of three softmax outputs at 0.5; this is one's share.
_SOFTMAX_THRESHOLD = 0.5 / 3


@dataclass(frozen=True)
class Decision:
    """How window scores become names.

    Args:
        aggregation: Over a recording's windows. `best` picks a method per class on validation data.
        threshold: For every class. By default 1/6 for a softmax, and otherwise 0.5.
        fit_thresholds: Fit a threshold per class on validation data instead.
        min_threshold: The lowest that a fitted threshold may be. With few validation clips, the
            best F1 of a hard class is often that of always saying yes.
        max_threshold: The highest. Scores are lower in dense recordings than in clean clips.
        top: Name at most this many instruments.
    """

    aggregation: Literal[Aggregation, "best"] = "average"
    threshold: float | None = None
    fit_thresholds: bool = False
    min_threshold: float = 0.05
    max_threshold: float = 1.0
    top: int | None = None

    def __post_init__(self) -> None:
        check_range("decision.threshold", self.threshold or 0, 0, 1)
        check_range("decision.min_threshold", self.min_threshold, 0, 1)
        check_range("decision.max_threshold", self.max_threshold, self.min_threshold, 1)
        check_range("decision.top", 1 if self.top is None else self.top, 1, 10_000)


@dataclass(eq=False, repr=False, kw_only=True)
class Classifier(Recognition):
    """Trains one network. The classes come from the data module, or from a checkpoint.

    Args:
        network: The architecture's own options.
        window: How audio is cut up.
        crops: Draw training windows at random offsets, or as tiles without overlap.
        loss: The training objective.
        optimizer: The optimiser, its schedule and early stopping.
        augment: Training augmentation.
        decision: Aggregation and thresholds.
    """

    architecture: ClassVar[str]
    network: Any
    window: Windowing = Windowing()
    crops: Literal["random", "tiles"] = "random"
    loss: Loss = Loss()
    optimizer: Optimization = Optimization()
    augment: Augment = Augment()
    decision: Decision = Decision()

    def __post_init__(self) -> None:
        super().__post_init__()
        self.scorer: Scorer | None = None
        self.objective = self.loss

    def front_end_spec(self) -> dict[str, Any]:
        """The fields of `ScorerSpec` that describe the front end."""
        raise NotImplementedError

    def training_pictures(self, batch: Batch) -> Batch:
        """The batch with the network's input in place of the data module's."""
        raise NotImplementedError

    @property
    def recognizer(self) -> Scorer:
        if self.scorer is None:
            raise InstrecError("The model has no weights yet: fit it, or pass --ckpt_path.")
        return self.scorer

    @property
    def monitor(self) -> tuple[str, str]:
        figure = self.optimizer.monitor
        return f"val/{figure}", "min" if figure == "loss" else "max"

    @property
    def calibrates(self) -> bool:
        return self.decision.fit_thresholds or self.decision.aggregation == "best"

    def setup(self, stage: str) -> None:
        if stage != TrainerFn.FITTING or self.scorer is not None:
            return
        data: ClipDataModule = self.data
        name = self.loss.name
        multi_label = self.augment.mix or not data.is_single_label("train")
        if self.loss.is_categorical and (multi_label or len(data.class_names) == 1):
            name = "bce"
            if self.trainer.is_global_zero:
                say(f"Training with bce, as {self.loss.name} needs one of several classes a clip.")
        self.build(data.class_names, name)

    def build(self, class_names: tuple[str, ...], loss: LossName) -> None:
        self.objective = replace(self.loss, name=loss)
        method = "average" if self.decision.aggregation == "best" else self.decision.aggregation
        self.scorer = Scorer(
            ScorerSpec(
                architecture=self.architecture,
                network=asdict(self.network),
                class_names=class_names,
                output=self.objective.output,
                window=self.window,
                aggregation=(method,) * len(class_names),
                thresholds=(self._fixed_threshold(),) * len(class_names),
                top=self.decision.top,
                **self.front_end_spec(),
            )
        )

    def forward(self, waveforms: Tensor) -> Tensor:
        """(batch, samples) to logits."""
        return self.recognizer(waveforms)

    def training_step(self, batch: Batch) -> Tensor | None:
        pictures, targets, known = self.training_pictures(batch)
        logits = self.recognizer.network(self.augment.pictures(pictures))
        loss = self.objective(logits, targets, known).mean()
        self.log("train/loss", loss, prog_bar=True)
        return loss

    def configure_optimizers(self) -> Any:
        scheduled = self.optimizer.schedule != "constant"
        steps = self.trainer.estimated_stepping_batches if scheduled else 0
        return self.optimizer.build(self.parameters(), steps)

    def configure_callbacks(self) -> list[Callback]:
        if self.optimizer.patience is None or self.trainer.state.fn != TrainerFn.FITTING:
            return []
        figure, mode = self.monitor
        return [EarlyStopping(figure, mode=mode, patience=self.optimizer.patience, strict=False)]

    def calibrate(self, validation: Heard) -> None:
        scorer = self.recognizer
        if self.decision.aggregation == "best":
            windows = [tracks[scorer].scores for tracks in validation.tracks]
            methods = best_methods(windows, validation.targets, validation.known)
            scorer.spec = replace(scorer.spec, aggregation=methods)
        if self.decision.fit_thresholds:
            fallback = (self._fixed_threshold(),) * len(scorer.spec.class_names)
            limits = self.decision.min_threshold, self.decision.max_threshold
            validation.fit_thresholds(scorer, fallback, *limits)

    def extra_figures(self, heard: Heard) -> dict[str, float]:
        losses = []
        for tracks, targets, known in zip(heard.tracks, heard.targets, heard.known, strict=True):
            logits = torch.from_numpy(tracks[self.recognizer].logits)
            if len(logits):
                truth = (
                    torch.tensor(row).float().expand(len(logits), -1) for row in (targets, known)
                )
                losses.append(float(self.objective(logits, *truth).mean()))
        return {"loss": float(np.mean(losses or [0.0]))}

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_save_checkpoint(checkpoint)
        checkpoint["instrec"] = {"spec": asdict(self.recognizer.spec), "loss": self.objective.name}

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        stored = checkpoint.get("instrec", {}).get("spec", {})
        if stored.get("architecture") != self.architecture:
            raise InstrecError(
                f"The checkpoint is not of a {self.architecture} model. "
                "Leave out --config to use its run's own."
            )
        names = tuple(stored["class_names"])
        if self.scorer is None:
            self.check_front_end(stored)
            self.build(names, checkpoint["instrec"]["loss"])
        scorer = self.recognizer
        if names != scorer.spec.class_names:
            raise InstrecError("The checkpoint was trained on other classes than this dataset has.")
        for option, value in asdict(self.network).items():
            if stored["network"].get(option, value) != value:
                raise InstrecError(
                    f"The checkpoint has network.{option} {stored['network'][option]}, not "
                    f"{value}. Leave out --config to use its run's own."
                )
        if self.decision.aggregation == "best":
            scorer.spec = replace(scorer.spec, aggregation=tuple(stored["aggregation"]))
        if self.decision.fit_thresholds:
            scorer.spec = replace(scorer.spec, thresholds=tuple(stored["thresholds"]))

    def check_front_end(self, stored: dict[str, Any]) -> None:
        """Refuse, or adopt, the front end of a checkpoint's spec."""

    def _fixed_threshold(self) -> float:
        if self.decision.threshold is not None:
            return self.decision.threshold
        plain_softmax = self.objective.output == "softmax" and self.decision.aggregation != "s2"
        return _SOFTMAX_THRESHOLD if plain_softmax else 0.5


@dataclass(eq=False, repr=False, kw_only=True)
class PictureClassifier(Classifier):
    """A classifier that computes its picture from the waveform.

    Args:
        features: How a waveform becomes a picture.
    """

    features: FeatureSettings = FeatureSettings()

    @property
    def needs(self) -> Needs:
        return Needs(
            self.features.sample_rate, self.window, self.crops, self.augment.pitch_semitones
        )

    def front_end_spec(self) -> dict[str, Any]:
        return {"features": self.features}

    def check_front_end(self, stored: dict[str, Any]) -> None:
        # Most feature settings leave no trace in the weights, so a mismatch would pass silently.
        if FeatureSettings(**stored["features"]) != self.features:
            raise InstrecError(
                "The checkpoint was trained on other features. "
                "Leave out --config to use its run's own."
            )

    def training_pictures(self, batch: Batch) -> Batch:
        batch = self.augment.audio(batch)
        return batch._replace(inputs=self.recognizer.front_end(batch.inputs))
