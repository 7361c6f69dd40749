"""What every encoder is to its callers."""

from typing import Self

import torch
from torch import Tensor, nn

# Enough for a patch of 16 frames, and for the mirrored margins of every STFT.
_MIN_SECONDS = 0.2


class Encoder(nn.Module):
    """Waveforms (batch, samples) at `sample_rate` to float32 embeddings (batch, dim).

    It stays in eval mode, also while it is tuned, so it drops nothing out and its batch norms keep
    their statistics. Input under 0.2 s is padded with silence.
    """

    def __init__(self, sample_rate: int, dim: int) -> None:
        super().__init__()
        self.sample_rate, self.dim = sample_rate, dim

    def train(self, mode: bool = True) -> Self:
        return super().train(False)

    @torch.no_grad()
    def forward(self, waveforms: Tensor) -> Tensor:
        # Embeddings are cached, so they must not depend on a trainer's precision.
        with in_float32(waveforms):
            return self.with_gradients(waveforms)

    def with_gradients(self, waveforms: Tensor) -> Tensor:
        """As `forward`, but under the caller's autograd and mixed precision."""
        missing = round(_MIN_SECONDS * self.sample_rate) - waveforms.shape[1]
        if missing > 0:
            waveforms = nn.functional.pad(waveforms, (0, missing))
        return self.embed(waveforms.float())

    def embed(self, waveforms: Tensor) -> Tensor:
        raise NotImplementedError

    def stages(self) -> list[nn.Module]:
        """The blocks that `tuned_blocks` counts."""
        return []


def in_float32(like: Tensor) -> torch.autocast:
    """Turns mixed precision off. A spectrogram's power overflows float16."""
    return torch.autocast(like.device.type, enabled=False)
