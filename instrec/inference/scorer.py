"""One trained network with its front end: the module that both training and tagging run."""

from collections.abc import Mapping

import numpy as np
import torch
from pydantic import TypeAdapter
from torch import Tensor, nn

from instrec.features import FrontEnd
from instrec.inference.aggregation import aggregate, relative
from instrec.inference.embedder import Embedder
from instrec.inference.spec import ScorerSpec
from instrec.inference.track import Track
from instrec.networks.base import Shape
from instrec.networks.table import look_up

Tracks = Mapping["Scorer", Track]


def normalise_peak(waveforms: Tensor) -> Tensor:
    """Scale each waveform to a peak of one, so that the level of a file does not matter."""
    return waveforms / waveforms.abs().amax(dim=-1, keepdim=True).clamp_min(1e-7)


class Scorer(nn.Module):
    """Waveforms (batch, samples) at `sample_rate` to logits (batch, outputs)."""

    def __init__(self, spec: ScorerSpec) -> None:
        super().__init__()
        self.spec = spec
        self.front_end: FrontEnd | Embedder
        if spec.features is not None:
            self.front_end = FrontEnd(spec.features)
            rows = self.front_end.rows
        else:
            assert spec.encoder is not None
            self.front_end = Embedder(spec.encoder, audioset=spec.architecture == "audioset")
            rows = spec.embedding_size or 0
        self.sample_rate = self.front_end.sample_rate
        self.outputs = len(spec.class_names) * (2 if spec.output == "yes_no" else 1)
        frames = self.front_end.frames(spec.window.samples(self.sample_rate))
        network, options = look_up(spec.architecture)
        self.network = network(
            TypeAdapter(options).validate_python(spec.network), Shape(rows, frames, self.outputs)
        )
        # Follows `.to()`, also in a model without parameters.
        self.register_buffer("_anchor", torch.zeros(0), persistent=False)

    @property
    def device(self) -> torch.device:
        return self.get_buffer("_anchor").device

    def pictures(self, waveforms: Tensor) -> Tensor:
        return self.front_end(normalise_peak(waveforms))

    def forward(self, waveforms: Tensor) -> Tensor:
        return self.network(self.pictures(waveforms))

    def probabilities(self, logits: Tensor) -> Tensor:
        """(batch, outputs) to (batch, classes). Of Yes and No outputs, only Yes counts."""
        logits = logits.float()
        if self.spec.output == "softmax":
            return logits.softmax(dim=-1)
        return logits[:, : len(self.spec.class_names)].sigmoid()

    def track(
        self, logits: Tensor, spans: np.ndarray, duration: float, sounding: np.ndarray | None = None
    ) -> Track:
        logits = logits.float().cpu()
        return Track(logits.numpy(), self.probabilities(logits).numpy(), spans, duration, sounding)

    def scorers(self) -> list["Scorer"]:
        return [self]

    def clip_scores(self, tracks: Tracks) -> np.ndarray:
        """(classes,) for the whole recording."""
        return aggregate(tracks[self].scores, self.spec.aggregation)

    def window_scores(self, tracks: Tracks) -> np.ndarray:
        """(windows, classes), before aggregation."""
        return tracks[self].scores

    def cell_scores(self, tracks: Tracks, count: int) -> np.ndarray:
        """(count, classes) over time, on the scale of the thresholds."""
        cells = tracks[self].cells(count)
        return np.where(np.array(self.spec.aggregation) == "s2", relative(cells), cells)
