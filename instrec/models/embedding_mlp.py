"""An MLP on the embeddings of a frozen encoder (Carvalho, Barbosa and Rêgo 2024)."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import torch

from instrec.data.base import labelled_data
from instrec.data.datasets import Batch
from instrec.data.input_spec import InputSpec
from instrec.encoders import EncoderSettings, resolve
from instrec.errors import InstrecError
from instrec.inference.embedder import Embedder
from instrec.inference.windows import Windowing
from instrec.models.classifier import Classifier
from instrec.models.decision import Decision
from instrec.models.losses import Loss
from instrec.networks.mlp import MLP, MLPOptions

_SAMPLED_CLIPS = 2000


@dataclass(eq=False, repr=False, kw_only=True)
class EmbeddingMLPClassifier(Classifier):
    """The data module serves cached embeddings, so the encoder runs once per clip.

    Args:
        encoder: The frozen encoder, and its temporal support.
    """

    architecture: ClassVar[str] = "embedding_mlp"
    paper_data: ClassVar[str] = "openmic.yaml"
    features: ClassVar[None] = None  # type: ignore[assignment,misc]  # The encoder takes its place.
    network: MLPOptions = MLPOptions()
    encoder: EncoderSettings = EncoderSettings()
    window: Windowing = Windowing(seconds=10.0, overlap=0.0, pad="repeat")
    loss: Loss = Loss("partial_bce")
    decision: Decision = Decision(fit_thresholds=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._embedding_size: int | None = None
        if self.augment.changes_audio:
            raise InstrecError(
                "Embeddings are computed once, so of the augmentations only the masks apply."
            )
        if self.window.mode != "slide" or self.window.seconds < self.encoder.support_seconds:
            raise InstrecError("An encoder needs sliding windows no shorter than its support.")

    @cached_property
    def input_spec(self) -> InputSpec:
        embedder = Embedder(resolve(self.encoder))
        return InputSpec(embedder.sample_rate, self.window, embedder=embedder)

    def on_train_start(self) -> None:
        if self.global_step == 0:
            stored, network = labelled_data(self.trainer).stored("train"), self.model.network
            sample = [each.entry[:4] for each in stored[:: 1 + len(stored) // _SAMPLED_CLIPS]]
            assert isinstance(network, MLP)
            network.standardise(torch.tensor(np.concatenate(sample)).transpose(1, 2).flatten(0, 1))

    def front_end_spec(self) -> dict[str, Any]:
        assert self.input_spec.embedder is not None
        size = self._embedding_size or labelled_data(self.trainer).stored("train")[0].entry.shape[1]
        return {"encoder": self.input_spec.embedder.settings, "embedding_size": size}

    def check_front_end(self, stored: dict[str, Any]) -> None:
        self._embedding_size = stored["embedding_size"]
        ours, theirs = self.front_end_spec()["encoder"], EncoderSettings(**stored["encoder"])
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

    def training_features(self, batch: Batch) -> Batch:
        return batch
