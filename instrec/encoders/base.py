"""What every encoder is to its callers."""

from typing import Self

import torch
from torch import Tensor, nn

# Enough for a patch of 16 frames, and for the mirrored margins of every STFT.
_MIN_SECONDS = 0.2


class Encoder(nn.Module):
    """Waveforms (batch, samples) at `sample_rate` to float32 embeddings (batch, dim).

    It stays in eval mode and tracks no gradients. Input under 0.2 s is padded with silence.
    """

    def __init__(self, sample_rate: int, dim: int) -> None:
        super().__init__()
        self.sample_rate, self.dim = sample_rate, dim

    def train(self, mode: bool = True) -> Self:
        return super().train(False)

    @torch.no_grad()
    def forward(self, waveforms: Tensor) -> Tensor:
        missing = round(_MIN_SECONDS * self.sample_rate) - waveforms.shape[1]
        if missing > 0:
            waveforms = nn.functional.pad(waveforms, (0, missing))
        # Embeddings are cached, so they must not depend on a trainer's precision.
        with torch.autocast(waveforms.device.type, enabled=False):
            return self.embed(waveforms.float())

    def embed(self, waveforms: Tensor) -> Tensor:
        raise NotImplementedError
