"""The LightningModule that trains a model, on single-label, multi-label or partial labels."""

from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, ClassVar, Literal

import torch
from lightning import Callback, LightningModule
from lightning.pytorch.callbacks import WeightAveraging
from lightning.pytorch.trainer.states import TrainerFn
from torch import Tensor, nn

from instrec.console import say
from instrec.data import ClipDataModule
from instrec.data.base import hand_over, labelled_data, prepare
from instrec.data.datasets import Batch
from instrec.data.input_spec import InputSpec
from instrec.errors import InstrecError
from instrec.features import FeatureSettings
from instrec.inference.model_file import save_model
from instrec.inference.spec import ModelSpec
from instrec.inference.torch_model import TorchModel
from instrec.inference.windows import Windowing
from instrec.labels.clip import Split
from instrec.models.augment import Augment
from instrec.models.averaging import KeepConstants
from instrec.models.caching import can_cache
from instrec.models.custom_parts import CustomAugment, CustomLoss
from instrec.models.decision import Decision
from instrec.models.evaluator import ClipBatch, Evaluator, tag_batch
from instrec.models.losses import Loss, LossName, over_clips
from instrec.models.optimization import (
    Optimization,
    count_steps,
    instantiate_torch,
    migrate_muon,
    torch_schedule,
)
from instrec.models.options import parse_options, plain_options
from instrec.models.precision import set_up_precision
from instrec.models.provenance import dataset_name, record, record_validation
from instrec.models.restoring import USE_OWN_CONFIG, restored_spec
from instrec.models.resuming import Resuming
from instrec.networks.class_spec import ClassSpec

WEIGHTS_KEY = "scorer"  # What every stored checkpoint calls the model's weights.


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
        compile: Train the network through `torch.compile`.
        cache_features: Compute each clip's mel bands once, if nothing changes the audio.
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
    cache_features: bool = True
    compile: bool = False  # type: ignore[assignment]

    def __setattr__(self, name: str, value: Any) -> None:
        if isinstance(value, nn.Module) and "_modules" not in vars(self):
            ClassSpec.of(value)  # It explains that an option takes the class, not an instance.
        super().__setattr__(name, value)

    def __post_init__(self) -> None:
        super().__init__()
        parse_options(self)
        self.objective, self.evaluator, self._seed = self.loss, Evaluator(), torch.initial_seed()
        self._compiles = vars(self).pop("compile")  # So that it does not hide torch's method.
        self.class_weights: Tensor | None  # These three are made with the network.
        self.custom_loss: CustomLoss | None
        self.custom_augment: CustomAugment | None
        self._in_stage, self._total_steps = False, 0.0
        # As LightningCLI's flags of these names give them. They take the place of `optimizer`.
        self.torch_optimizer: dict[str, Any] | None = None
        self.torch_lr_scheduler: dict[str, Any] | None = None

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

    @property
    def learning_rate(self) -> float:
        """The rate, or its peak. Lightning's LearningRateFinder sets this."""
        if self.torch_optimizer:
            return float(self.torch_optimizer["init_args"].get("lr") or 1e-3)
        return self.optimizer.learning_rate

    @learning_rate.setter
    def learning_rate(self, rate: float) -> None:
        self.optimizer = replace(self.optimizer, learning_rate=float(rate))
        if self.torch_optimizer:
            self.torch_optimizer["init_args"]["lr"] = float(rate)
        for optimizer in self.trainer.optimizers if self._in_stage else ():
            for group in optimizer.param_groups:
                group["initial_lr"] = float(rate)

    def save(self, path: str | Path) -> None:
        """Write the model file, which `instrec tag --model` takes."""
        save_model(path, self.model)

    def prepare_data(self) -> None:
        prepare(self.trainer, self._served())

    def _served(self) -> InputSpec:
        """The input spec, with cached magnitudes unless something needs a batch's waveforms."""
        cached = self.cache_features and can_cache(self, getattr(self.trainer, "datamodule", None))
        return replace(self.input_spec, magnitudes=self.features) if cached else self.input_spec

    def setup(self, stage: str) -> None:
        self.attach_data(stage)

    def attach_data(self, stage: str) -> None:
        """Build the network for the data's classes. The data module calls this early."""
        hand_over(self.trainer, self._served())
        self._in_stage = True
        if WEIGHTS_KEY in self._modules:
            self.evaluator.check_unseen("The model", self.model, self.trainer)
        if stage != TrainerFn.FITTING:
            return
        data = labelled_data(self.trainer)
        if WEIGHTS_KEY not in self._modules:
            torch.manual_seed(self._seed)  # Filling the cache may have drawn numbers.
            self.build(data.class_names, self._loss_for(data))
            self.initialise()
            if self.augment.changes_magnitudes and not self._augments_magnitudes:
                self._say(
                    "Without mel bands, band_shift_semitones, equaliser_db and overlay are off."
                )
        clips, own = len(data.splits["train"]), self.custom_loss
        if self.loss.class_weights:
            self.class_weights = self.objective.weights(data.class_names, *data.label_counts())
        if own and not own.masks and data.label_counts()[1].min() < clips:
            raise InstrecError(
                f"Some labels of this dataset are unknown, so {own.name} must take `known`, or "
                "return a loss for each label, as with `reduction: none`."
            )
        self.model.spec = self.model.spec.having_seen(data.digests("train"), data.digests("val"))
        record(self.model, dataset=dataset_name(data), training_clips=clips)

    def initialise(self) -> None:
        """Called when `fit` has built a new network, to give it other than random weights."""

    def _loss_for(self, data: ClipDataModule) -> LossName:
        name, custom = self.loss.name, self.loss.custom
        if custom:  # The name then only says what turns logits into scores.
            return "cross_entropy" if CustomLoss.is_softmax(custom) else "bce"
        multi_label = self.augment.mix or not data.is_single_label("train")
        if self.loss.is_categorical and (multi_label or len(data.class_names) == 1):
            self._say(f"Training with bce, as {name} needs one of several classes a clip.")
            return "bce"
        return name

    def _say(self, message: str) -> None:
        if self.trainer.is_global_zero:
            say(message)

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
            leads=self.leads(class_names),
            **self.front_end_spec(),
        )
        self.add_module(WEIGHTS_KEY, TorchModel(spec))
        self.register_buffer("class_weights", None, persistent=False)
        self.centres_hz: Tensor
        if spec.features:
            centres = torch.tensor(spec.features.mel_edges_hz()[1:-1], dtype=torch.float32)
            self.register_buffer("centres_hz", centres, persistent=False)
        own_loss, own_augment = self.loss.custom, self.augment.custom
        self.custom_loss = CustomLoss(own_loss, len(class_names)) if own_loss else None
        self.custom_augment = CustomAugment(own_augment, spec.sample_rate) if own_augment else None

    def leads(self, class_names: tuple[str, ...]) -> int:
        """How many of the classes have an output for the lead."""
        return 0

    def front_end_spec(self) -> dict[str, Any]:
        """The fields of `ModelSpec` that describe the front end."""
        return {"features": self.features}

    configure_model = set_up_precision

    def configure_optimizers(self) -> Any:
        groups, own = self.parameter_groups(), self.torch_optimizer or self.torch_lr_scheduler
        if not own:
            self._count_steps()
            # Lightning cannot clip the scaled gradients of 16-mixed for a fused optimiser.
            fused = self.trainer.precision in ("32-true", "bf16-mixed") and all(
                each.dtype == torch.float32 for each in self.parameters()
            )
            return self.optimizer.build(
                groups, lambda: self._total_steps, self.model.network, fused
            )
        if self.torch_optimizer:
            optimizer = instantiate_torch(groups, self.torch_optimizer)
        else:
            optimizer = replace(self.optimizer, schedule="constant").build(
                groups, float, self.model.network
            )
        if not self.torch_lr_scheduler:
            return optimizer
        every = self.trainer.check_val_every_n_epoch or 1
        return torch_schedule(optimizer, self.torch_lr_scheduler, self.monitor, every)

    def _count_steps(self) -> None:
        if self.optimizer.schedule != "constant":
            self._total_steps = count_steps(self.trainer)

    def on_fit_start(self) -> None:
        if self.trainer.is_global_zero and self.features is not None:
            self.features.warn_of_empty_bands()
        self._count_steps()  # A callback may have changed the batch size.
        if self._compiles:
            # Only training has batches of one shape, and the weights keep their names.
            network = self.model.network
            plain = network.forward
            compiled = torch.compile(plain)
            network.forward = lambda x: (compiled if network.training else plain)(x)  # type: ignore[method-assign]

    def on_fit_end(self) -> None:
        vars(self.model.network).pop("forward", None)

    def parameter_groups(self) -> list[dict[str, Any]]:
        return [{"params": list(self.parameters())}]

    def configure_callbacks(self) -> list[Callback]:
        if self.trainer.state.fn != TrainerFn.FITTING:
            return []
        given = self.trainer.callbacks  # type: ignore[attr-defined]
        averaging = [KeepConstants() for each in given if isinstance(each, WeightAveraging)]
        return [Resuming(self._seed), *averaging[:1], *self.optimizer.callbacks(given)]

    def forward(self, waveforms: Tensor) -> Tensor:
        """(batch, samples) to logits."""
        return self.model(waveforms)

    def training_step(self, batch: Batch) -> Tensor | None:
        features, targets, known = self.training_features(batch)
        loss = self.training_loss(Batch(self.augment.mask(features), targets, known))
        self.log("train/loss", loss, logger=False)
        return loss

    def training_loss(self, batch: Batch) -> Tensor:
        """Of a batch of the network's inputs."""
        return self.mean_loss(self.model.network(batch.inputs), batch.targets, batch.known)

    def mean_loss(self, logits: Tensor, targets: Tensor, known: Tensor) -> Tensor:
        if self.custom_loss:
            return self.custom_loss(logits, targets, known).mean()
        return self.objective(logits, targets, known, self.class_weights).mean()

    def training_features(self, batch: Batch) -> Batch:
        """The batch with the network's input in place of the waveforms or magnitudes."""
        front_end: Any = self.model.front_end
        if batch.inputs.ndim == 1:  # Indices into the magnitudes that the device holds.
            data: Any = labelled_data(self.trainer)
            batch = batch._replace(inputs=data.on_device.windows(batch.inputs))
        elif batch.inputs.ndim == 2:
            batch = self.augment.audio(batch, self.window.normalise)
            waveforms = self.custom_augment(batch.inputs) if self.custom_augment else batch.inputs
            if not self._augments_magnitudes:
                return batch._replace(inputs=front_end(waveforms))
            batch = batch._replace(inputs=front_end.view.magnitudes(waveforms))
        batch = self.augment.magnitudes(batch, self.centres_hz, self.features.level_power)
        return batch._replace(inputs=front_end.standardise(front_end.view.compress(batch.inputs)))

    @property
    def _augments_magnitudes(self) -> bool:
        features = self.features
        return self.augment.changes_magnitudes and features is not None and features.has_magnitudes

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
        objective: Any = self.custom_loss or self.objective
        device = self.device if self.custom_loss else None
        loss = over_clips(objective, logits, predictions.targets, predictions.known, device)
        scores = self.evaluator.score(split, self.model, {"loss": loss})
        self.log_dict(scores, sync_dist=True)
        if split == "val":
            record_validation(self.model, labelled_data(self.trainer), scores)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint[self.CHECKPOINT_HYPER_PARAMS_KEY] = plain_options(self)
        checkpoint["instrec"] = {"spec": asdict(self.model.spec), "loss": self.objective.name}
        checkpoint["instrec"]["provenance"] = self.model.provenance

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        stored = checkpoint.get("instrec", {}).get("spec", {})
        if stored.get("architecture") != self.architecture:
            raise InstrecError(
                f"The checkpoint is not of a {self.architecture} model. {USE_OWN_CONFIG}"
            )
        if self.optimizer.name == "muon" and not self.torch_optimizer:
            migrate_muon(checkpoint)
        self.check_front_end(stored)
        if WEIGHTS_KEY not in self._modules:
            self.build(tuple(stored["class_names"]), checkpoint["instrec"]["loss"])
        self.model.spec = restored_spec(self.model.spec, stored, self.decision)
        facts = (checkpoint["instrec"].get("provenance") or {}) | (self.model.provenance or {})
        self.model.provenance = facts or None
        if self._in_stage:
            self.evaluator.check_unseen("The checkpoint", self.model, self.trainer)

    def check_front_end(self, stored: dict[str, Any]) -> None:
        """Refuse, or adopt, the front end of a checkpoint's spec."""
        # Most feature settings leave no trace in the weights, so a mismatch would pass silently.
        if FeatureSettings(**stored["features"]) != self.features:
            raise InstrecError(f"The checkpoint was trained on other features. {USE_OWN_CONFIG}")


delattr(Classifier, "compile")  # The field's default would hide torch's method.
