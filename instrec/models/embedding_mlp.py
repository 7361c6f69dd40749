"""An MLP on an encoder that is frozen (Carvalho, Barbosa and Rêgo 2024), or tuned along with it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import torch

from instrec.data.base import labelled_data
from instrec.data.datasets import Batch, Crops
from instrec.data.input_spec import InputSpec
from instrec.encoders import EncoderSettings, resolve
from instrec.errors import InstrecError, check_range
from instrec.inference.embedder import Embedder
from instrec.inference.windows import Windowing
from instrec.models.classifier import Classifier
from instrec.models.decision import Decision
from instrec.models.encoder_training import embedded, encoder_input, with_tuned_group
from instrec.models.losses import Loss, LossName
from instrec.networks.mlp import MLP, MLPOptions

_SAMPLED_CLIPS = 2000
_SAMPLED_WINDOWS = 256  # Fewer, as they are not cached.


@dataclass(eq=False, repr=False, kw_only=True)
class EmbeddingMLPClassifier(Classifier):
    """A frozen encoder runs once per clip, into the cache. A tuned one runs in every step.

    Args:
        encoder: The encoder, its temporal support, and how much of it is tuned.
        encoder_rate: Tuned blocks learn this many times as fast as the MLP.
        gradient_checkpointing: Run tuned blocks again in the backward pass, to save memory.
    """

    architecture: ClassVar[str] = "embedding_mlp"
    paper_data: ClassVar[str] = "openmic.yaml"
    features: ClassVar[None] = None  # type: ignore[assignment,misc]  # The encoder takes its place.
    network: MLPOptions = MLPOptions()
    encoder: EncoderSettings = EncoderSettings()
    window: Windowing = Windowing(seconds=10.0, overlap=0.0, pad="repeat")
    loss: Loss = Loss("partial_bce")
    decision: Decision = Decision(fit_thresholds=True)
    encoder_rate: float = 0.02
    gradient_checkpointing: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self._embedding_size: int | None = None
        check_range("encoder_rate", self.encoder_rate, 0, 1000)
        if self.augment.changes_audio and not self.encoder.tuned_blocks:
            raise InstrecError(
                "Embeddings are computed once, so of the augmentations only the masks apply. "
                "The others need encoder.tuned_blocks."
            )
        if self.window.mode != "slide" or self.window.seconds < self.encoder.support_seconds:
            raise InstrecError("An encoder needs sliding windows no shorter than its support.")

    @cached_property
    def input_spec(self) -> InputSpec:
        return encoder_input(self, self._resolved)

    @cached_property
    def _resolved(self) -> EncoderSettings:
        return resolve(self.encoder)

    def build(self, class_names: tuple[str, ...], loss: LossName) -> None:
        super().build(class_names, loss)
        if self.encoder.tuned_blocks:
            self.model.prepare("cpu")  # Callbacks and the optimiser must find the tuned weights.

    def on_train_start(self) -> None:
        if self.global_step == 0:
            network = self.model.network
            assert isinstance(network, MLP)
            network.standardise(self._sample().transpose(1, 2).flatten(0, 1))

    def _sample(self) -> torch.Tensor:
        """(windows, dim, fragments) embeddings from all over the training split."""
        data = labelled_data(self.trainer)
        stored = data.stored("train")
        if not self.encoder.tuned_blocks:
            sample = [each.entry[:4] for each in stored[:: 1 + len(stored) // _SAMPLED_CLIPS]]
            return torch.tensor(np.concatenate(sample))
        crops, rng = Crops(stored, data.class_names, self.input_spec), np.random.default_rng(0)
        places = range(0, len(crops), 1 + len(crops) // _SAMPLED_WINDOWS)
        waveforms = torch.stack([crops.draw(index, rng).inputs for index in places])
        batches = waveforms.to(self.device).split(data.batch_size)
        return torch.cat([self.model.features(batch) for batch in batches])

    def front_end_spec(self) -> dict[str, Any]:
        size = self._embedding_size
        if size is None and self.encoder.tuned_blocks:
            size = Embedder(replace(self._resolved, tuned_blocks=0)).encoder().dim
        size = size or labelled_data(self.trainer).stored("train")[0].entry.shape[1]
        return {"encoder": self._resolved, "embedding_size": size}

    def check_front_end(self, stored: dict[str, Any]) -> None:
        self._embedding_size = stored["embedding_size"]
        ours, theirs = self.front_end_spec()["encoder"], EncoderSettings(**stored["encoder"])
        if theirs.tuned_blocks != ours.tuned_blocks:
            raise InstrecError(
                f"The checkpoint has encoder.tuned_blocks {theirs.tuned_blocks}, not "
                f"{ours.tuned_blocks}. Start a new run to tune other blocks."
            )
        if theirs.is_from_hub and ours.is_from_hub:  # The hash says what they are, wherever from.
            theirs = replace(theirs, name=ours.name)
        if replace(theirs, checkpoint=ours.checkpoint, revision=ours.revision) != ours:
            hint = ""
            if theirs.is_from_hub:
                hint = "\nIt has --model.encoder.name {name} --model.encoder.layer {layer}"
                hint += " --model.encoder.revision {revision}" if theirs.revision else ""
            raise InstrecError(
                "The checkpoint was trained on another encoder, or other weights."
                + hint.format_map(stored["encoder"])
            )

    def parameter_groups(self) -> list[dict[str, Any]]:
        return with_tuned_group(self, super().parameter_groups(), self.encoder_rate)

    def training_features(self, batch: Batch) -> Batch:
        return embedded(self, batch, self.gradient_checkpointing)
