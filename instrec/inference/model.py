"""A trained model, whichever runtime computes it."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from instrec.inference.aggregation import aggregate, relative
from instrec.inference.spec import ModelSpec
from instrec.inference.window_scores import WindowScores

# One recording's window scores from each model; an ensemble has several.
Predictions = Mapping["Model", WindowScores]


class Model:
    """Turns windows of audio into logits, and window scores into a recording's scores.

    `TorchModel` and `OnnxModel` supply the first step. All that follows it is shared, here.
    """

    spec: ModelSpec
    # Its recipe, dataset and validation metrics. They have no effect on its answers.
    provenance: dict[str, Any] | None = None
    auto_device: Callable[[Iterable[float]], "Model"] | None = None

    @property
    def sample_rate(self) -> int:
        return self.spec.sample_rate

    @property
    def batch_seconds(self) -> float:
        """How much audio to score at once."""
        return 48.0

    @property
    def threads(self) -> int:
        """How many batches to score at a time. Torch spreads one over the cores by itself."""
        return 1

    def prepare(self, device: str) -> None:
        """Get ready to tag on this device."""

    def for_job(self, durations: Iterable[float]) -> "Model":
        """What computes this model's logits for recordings of about these lengths, in seconds."""
        return self.auto_device(durations) if self.auto_device else self

    def logits(self, waveforms: np.ndarray) -> np.ndarray:
        """(batch, samples) at `sample_rate`, to (batch, outputs)."""
        raise NotImplementedError

    def frame_logits(self, waveforms: np.ndarray) -> np.ndarray:
        """(batch, samples) to (batch, frames, outputs + leads). The frames divide the input."""
        raise NotImplementedError

    def embeddings(self, waveforms: np.ndarray) -> np.ndarray:
        """(batch, samples) to (batch, size): the input of the last linear layer."""
        raise NotImplementedError

    def weights(self) -> dict[str, np.ndarray]:
        """The tensors of the model file."""
        raise NotImplementedError

    def models(self) -> list["Model"]:
        """The models that must be run: this one, where an ensemble lists its members."""
        return [self]

    def probabilities(self, logits: np.ndarray) -> np.ndarray:
        """(batch, outputs) to (batch, classes). Of Yes and No outputs, only Yes counts."""
        if self.spec.output == "softmax":
            odds = np.exp(logits - logits.max(axis=1, keepdims=True))
            return np.asarray(odds / odds.sum(axis=1, keepdims=True))
        return np.asarray(np.exp(-np.logaddexp(0, -logits[:, : len(self.spec.class_names)])))

    def clip_scores(self, predictions: Predictions) -> np.ndarray:
        """(classes,) for the whole recording."""
        return aggregate(self.window_scores(predictions), self.spec.aggregation)

    def lead_scores(self, predictions: Predictions) -> np.ndarray:
        """(classes,): each one's score, times the root of its share of the lead if it has that
        output. The root tempers it, since it was learned from synthetic mixtures alone."""
        scores, shares = self.clip_scores(predictions), predictions[self].leads
        if shares is not None:
            scores[: len(shares)] *= np.sqrt(shares)
        return scores

    def window_scores(self, predictions: Predictions) -> np.ndarray:
        """(windows, classes), before aggregation."""
        own, decoding = predictions[self], self.spec.decoding
        if decoding is None or own.levels_db is None:
            return own.scores
        return decoding.damped(own.scores, own.levels_db)

    def frame_scores(self, predictions: Predictions, count: int) -> np.ndarray:
        """(count, classes) over time, on the scale of the thresholds."""
        frames = replace(predictions[self], scores=self.window_scores(predictions)).frames(count)
        return np.where(np.array(self.spec.aggregation) == "s2", relative(frames), frames)
