"""The LightningModule that trains a model, on single-label, multi-label or partial labels."""

from dataclasses import asdict, dataclass, replace
from typing import Any, ClassVar, Literal

import torch
from lightning import Callback, LightningModule
from lightning.pytorch.trainer.states import TrainerFn
from torch import Tensor

from instrec.console import say
from instrec.data.base import hand_over, labelled_data, prepare
from instrec.data.datasets import Batch
from instrec.data.input_spec import InputSpec
from instrec.errors import InstrecError
from instrec.features import FeatureSettings
from instrec.inference.spec import ModelSpec
from instrec.inference.torch_model import TorchModel
from instrec.inference.windows import Windowing
from instrec.labels.clip import Split
from instrec.models.augment import Augment
from instrec.models.decision import Decision
from instrec.models.evaluator import ClipBatch, Evaluator, tag_batch
from instrec.models.losses import Loss, LossName
from instrec.models.optimization import Optimization, migrate_muon
from instrec.models.options import parse_options, plain_options
from instrec.models.precision import set_up_precision
from instrec.models.resuming import Resuming

WEIGHTS_KEY = "scorer"  # What every stored checkpoint calls the model's weights.
_USE_OWN_CONFIG = "Leave out --config to use its run's own."


@dataclass(eq=False, repr=False, kw_only=True)
class Classifier(LightningModule):
    """Trains one network. The classes come from the data module, or from a checkpoint.

    Args:
        network: The architecture's own options.
        window: How audio is cut up.
        crops: Draw training windows at random offsets, or as tiles without overlap.
        loss: The training objective.
        optimizer: The optimiser, its schedule and early stopping.
        augment: Training augmentation.
        decision: Aggregation and thresholds.
        features: How a waveform becomes the network's input.
    """

    architecture: ClassVar[str]
    paper_data: ClassVar[str] = "irmas.yaml"  # To point to when a run uses the demo set.
    network: Any
    window: Windowing = Windowing()
    crops: Literal["random", "tiles"] = "random"
    loss: Loss = Loss()
    optimizer: Optimization = Optimization()
    augment: Augment = Augment()
    decision: Decision = Decision()
    features: FeatureSettings = FeatureSettings()

    def __post_init__(self) -> None:
        super().__init__()
        parse_options(self)
        self.objective, self.evaluator, self._seed = self.loss, Evaluator(), torch.initial_seed()
        self._in_stage = False

    @property
    def model(self) -> TorchModel:
        """What the model file holds."""
        if not isinstance(model := self._modules.get(WEIGHTS_KEY), TorchModel):
            raise InstrecError("The model has no weights yet: fit it, or pass --ckpt_path.")
        return model

    recognizer = model  # Its name in the first release.

    @property
    def input_spec(self) -> InputSpec:
        pitch = self.augment.pitch_semitones
        return InputSpec(self.features.sample_rate, self.window, self.crops, pitch)

    @property
    def monitor(self) -> tuple[str, str]:
        """The logged metric that picks `best.ckpt`, and "min" or "max"."""
        return self.optimizer.monitored

    @property
    def calibrates(self) -> bool:
        """Whether validation fits anything, so that a test must follow a validation."""
        return self.decision.is_fitted

    def prepare_data(self) -> None:
        prepare(self.trainer, self.input_spec)

    def setup(self, stage: str) -> None:
        hand_over(self.trainer, self.input_spec)
        self._in_stage = True
        if WEIGHTS_KEY in self._modules:
            self.evaluator.check_unseen("The model", self.model, self.trainer)
        if stage != TrainerFn.FITTING:
            return
        data, name = labelled_data(self.trainer), self.loss.name
        if WEIGHTS_KEY not in self._modules:
            multi_label = self.augment.mix or not data.is_single_label("train")
            if self.loss.is_categorical and (multi_label or len(data.class_names) == 1):
                if self.trainer.is_global_zero:
                    say(f"Training with bce, as {name} needs one of several classes a clip.")
                name = "bce"
            torch.manual_seed(self._seed)  # Filling the cache may have drawn numbers.
            self.build(data.class_names, name)
        self.model.spec = self.model.spec.having_seen(data.digests("train"), data.digests("val"))

    def teardown(self, stage: str) -> None:
        self._in_stage = False

    def build(self, class_names: tuple[str, ...], loss: LossName) -> None:
        self.objective, decision = replace(self.loss, name=loss), self.decision
        method = "average" if decision.aggregation == "best" else decision.aggregation
        spec = ModelSpec(
            architecture=self.architecture,
            network=asdict(self.network),
            class_names=class_names,
            output=self.objective.output,
            window=self.window,
            aggregation=(method,) * len(class_names),
            thresholds=(decision.fixed_threshold(self.objective.output),) * len(class_names),
            top=decision.top,
            **self.front_end_spec(),
        )
        self.add_module(WEIGHTS_KEY, TorchModel(spec))

    def front_end_spec(self) -> dict[str, Any]:
        """The fields of `ModelSpec` that describe the front end."""
        return {"features": self.features}

    def configure_optimizers(self) -> Any:
        scheduled = self.optimizer.schedule != "constant"
        steps = self.trainer.estimated_stepping_batches if scheduled else 0
        return self.optimizer.build(self.parameter_groups(), steps)

    configure_model = set_up_precision

    def on_fit_start(self) -> None:
        if self.trainer.is_global_zero and self.features is not None:
            self.features.warn_of_empty_bands()

    def parameter_groups(self) -> list[dict[str, Any]]:
        return [{"params": list(self.parameters())}]

    def configure_callbacks(self) -> list[Callback]:
        if self.trainer.state.fn != TrainerFn.FITTING:
            return []
        return [Resuming(self._seed), *self.optimizer.callbacks()]

    def forward(self, waveforms: Tensor) -> Tensor:
        """(batch, samples) to logits."""
        return self.model(waveforms)

    def training_step(self, batch: Batch) -> Tensor | None:
        features, targets, known = self.training_features(batch)
        logits = self.model.network(self.augment.mask(features))
        loss = self.objective(logits, targets, known).mean()
        self.log("train/loss", loss, prog_bar=True)
        return loss

    def training_features(self, batch: Batch) -> Batch:
        """The batch with the network's input in place of the waveforms."""
        batch = self.augment.audio(batch, self.window.normalise)
        return batch._replace(inputs=self.model.front_end(batch.inputs))

    def validation_step(self, batch: ClipBatch) -> None:
        self.evaluator.add(batch, self.model, self.input_spec)

    def test_step(self, batch: ClipBatch) -> None:
        self.evaluator.add(batch, self.model, self.input_spec)

    def predict_step(self, batch: Any) -> list[dict[str, Any]]:
        return tag_batch(batch, self.model, self.input_spec, self.trainer)

    def on_validation_epoch_end(self) -> None:
        self._evaluate("val")

    def on_test_epoch_end(self) -> None:
        self._evaluate("test")

    def metrics(self) -> dict[str, float]:
        return self.evaluator.metrics()

    def _evaluate(self, split: Split) -> None:
        predictions = self.evaluator.collect(split, self.model, self.trainer)
        if split == "val" and not self.trainer.sanity_checking:
            self.decision.calibrate(self.model, predictions)
        logits = [clip[self.model].logits for clip in predictions.clips]
        loss = self.objective.over_clips(logits, predictions.targets, predictions.known)
        self.log_dict(self.evaluator.score(split, self.model, {"loss": loss}), sync_dist=True)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint[self.CHECKPOINT_HYPER_PARAMS_KEY] = plain_options(self)
        checkpoint["instrec"] = {"spec": asdict(self.model.spec), "loss": self.objective.name}

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        stored = checkpoint.get("instrec", {}).get("spec", {})
        if stored.get("architecture") != self.architecture:
            raise InstrecError(
                f"The checkpoint is not of a {self.architecture} model. {_USE_OWN_CONFIG}"
            )
        if self.optimizer.name == "muon":
            migrate_muon(checkpoint)
        names = tuple(stored["class_names"])
        self.check_front_end(stored)
        if WEIGHTS_KEY not in self._modules:
            self.build(names, checkpoint["instrec"]["loss"])
        spec = self.model.spec
        if names != spec.class_names:
            raise InstrecError("The checkpoint was trained on other classes than this dataset has.")
        if stored["output"] != spec.output:
            raise InstrecError(
                f"The checkpoint has {stored['output']} outputs, which the loss "
                f"{self.objective.name} does not train. {_USE_OWN_CONFIG}"
            )
        for option, value in asdict(self.network).items():
            if stored["network"].get(option, value) != value:
                raise InstrecError(
                    f"The checkpoint has network.{option} {stored['network'][option]}, not "
                    f"{value}. {_USE_OWN_CONFIG}"
                )
        if stored["window"].get("normalise", True) != self.window.normalise:
            raise InstrecError(f"The checkpoint has another window.normalise. {_USE_OWN_CONFIG}")
        if self.decision.aggregation == "best":
            spec = replace(spec, aggregation=tuple(stored["aggregation"]))
        if self.decision.fit_thresholds:
            spec = replace(spec, thresholds=tuple(stored["thresholds"]))
        if stored.get("trained_on") is not None:
            spec = spec.having_seen(stored["trained_on"], stored["validated_on"])
        self.model.spec = spec
        if self._in_stage:
            self.evaluator.check_unseen("The checkpoint", self.model, self.trainer)

    def check_front_end(self, stored: dict[str, Any]) -> None:
        """Refuse, or adopt, the front end of a checkpoint's spec."""
        # Most feature settings leave no trace in the weights, so a mismatch would pass silently.
        if FeatureSettings(**stored["features"]) != self.features:
            raise InstrecError(f"The checkpoint was trained on other features. {_USE_OWN_CONFIG}")
