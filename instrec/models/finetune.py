"""Fine-tuning: training that starts from a trained model's weights, with the data's own classes."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import torch
from pydantic import TypeAdapter
from torch import nn

from instrec.data.datasets import Batch
from instrec.data.input_spec import InputSpec
from instrec.encoders import resolve
from instrec.errors import InstrecError, check_range
from instrec.inference.named import NAMED_MODELS, is_named, open_model
from instrec.inference.spec import ModelSpec
from instrec.inference.torch_model import TorchModel
from instrec.models.classifier import Classifier
from instrec.models.encoder_training import embedded, encoder_input, with_tuned_group
from instrec.networks.table import look_up


@dataclass(eq=False, repr=False, kw_only=True)
class FineTuneClassifier(Classifier):
    """Takes its network, front end and window from the model that it starts from.

    The last layer is made anew for the data's classes. Batch norms keep their statistics, which a
    few clips would spoil.

    Args:
        start_from: A model's name, file or run folder.
        head_rate: The last layer learns this many times as fast as the others.
        trust_code: Import the classes that the start's file names.
        encoder_rate: The blocks of an encoder that the start has tuned learn this many times as
            fast as its MLP.
        gradient_checkpointing: Run those blocks again in the backward pass, to save memory.
    """

    paper_data: ClassVar[str] = "folder.yaml"
    network: ClassVar[Any]  # type: ignore[misc]
    features: ClassVar[Any]  # type: ignore[misc]
    window: ClassVar[Any]  # type: ignore[misc]
    start_from: str = "music"
    head_rate: float = 10.0
    trust_code: bool = False
    encoder_rate: float = 0.02
    gradient_checkpointing: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        check_range("head_rate", self.head_rate, 0, 1000)
        check_range("encoder_rate", self.encoder_rate, 0, 1000)
        self._base: ModelSpec | None = None

    def continue_from(self, checkpoint: dict[str, Any]) -> None:
        """Take the settings from a checkpoint, so that it does not depend on `start_from`."""
        if self._base is None and "spec" in checkpoint.get("instrec", {}):
            self._adopt(TypeAdapter(ModelSpec).validate_python(checkpoint["instrec"]["spec"]))

    @cached_property
    def input_spec(self) -> InputSpec:
        base = self._base or self._adopt(self._start.spec)
        if base.encoder is None:
            return super().input_spec
        return encoder_input(self, resolve(base.encoder))

    @cached_property
    def _start(self) -> TorchModel:
        # A named model that is no file would be downloaded, only to be refused.
        is_file = not is_named(self.start_from) or _is_shipped(self.start_from)
        model = open_model(self.start_from, trust_code=self.trust_code)[0] if is_file else None
        if not isinstance(model, TorchModel) or last_layer(model) is None:
            raise InstrecError(
                f"{self.start_from} is an ensemble, an SVM or the AudioSet tagger, and has no "
                "network to fine-tune. Start from a member, or use embedding_mlp.yaml."
            )
        return model

    def _adopt(self, base: ModelSpec) -> ModelSpec:
        if base.encoder and not base.encoder.tuned_blocks and self.augment.changes_audio:
            raise InstrecError("A frozen encoder's model takes no augmentation but the masks.")
        network = TypeAdapter(look_up(base.architecture)[1]).validate_python(base.network)
        settings = {"architecture": base.architecture, "network": network, "_base": base}
        # The network learns from windows, so it then scores windows, and not frames.
        vars(self).update(settings, features=base.features, window=base.window.for_windows())
        return base

    def initialise(self) -> None:
        if start := vars(self).pop("_start", None):
            self._copy_weights(start)

    def _copy_weights(self, start: TorchModel) -> None:
        """In the last layer, a class that the model knows keeps its weights; others get zeros."""
        model, old, new = self.model, last_layer(start), last_layer(self.model)
        assert old is not None and new is not None
        weights = start.state_dict()
        prefix = next(name for name, layer in start.named_modules() if layer is old)
        for key, value in new.state_dict().items():
            fresh = torch.zeros_like(value)
            for row, name in enumerate(model.spec.class_names):
                if name in start.spec.class_names:
                    fresh[row] = old.state_dict()[key][start.spec.class_names.index(name)]
            weights[f"{prefix}.{key}"] = fresh
        if start.spec.leads:  # Labels of clips cannot teach that output.
            del weights["network.lead.weight"], weights["network.lead.bias"]
        model.load_state_dict(weights)
        trained, validated = start.spec.trained_on or (), start.spec.validated_on or ()
        self.evaluator.check_unseen(self.start_from, start, self.trainer)
        model.spec = model.spec.having_seen(trained, validated)

    def front_end_spec(self) -> dict[str, Any]:
        assert self._base is not None
        return {key: getattr(self._base, key) for key in ("features", "encoder", "embedding_size")}

    def check_front_end(self, stored: dict[str, Any]) -> None:
        """It is the checkpoint's own."""

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.continue_from(checkpoint)
        super().on_load_checkpoint(checkpoint)

    def parameter_groups(self) -> list[dict[str, Any]]:
        head = last_layer(self.model)
        assert head is not None
        last = set(head.parameters())
        rate = self.learning_rate * self.head_rate
        body = [each for each in self.parameters() if each not in last]
        groups: list[dict[str, Any]] = [
            {"params": body},
            {"params": [*head.parameters()], "lr": rate},
        ]
        return with_tuned_group(self, groups, self.encoder_rate)

    def training_features(self, batch: Batch) -> Batch:
        for layer in self.modules():
            if isinstance(layer, nn.BatchNorm1d | nn.BatchNorm2d | nn.SyncBatchNorm):
                layer.train(layer.momentum is None)  # Weight averaging has reset its statistics.
        if self.features is None:
            return embedded(self, batch, self.gradient_checkpointing)
        return super().training_features(batch)


def _is_shipped(name: str) -> bool:
    return not (NAMED_MODELS[name].spec or NAMED_MODELS[name].build)


def last_layer(model: TorchModel) -> nn.Linear | None:
    layers = [layer for layer in model.network.modules() if isinstance(layer, nn.Linear)]
    return layers[-1] if layers and layers[-1].out_features == model.spec.outputs else None
