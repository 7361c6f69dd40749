"""The modgdgram: modified group delay over time (Reghunath and Rajan 2022, equations 3 and 4)."""

import torch
from torch import Tensor, nn

from instrec.features.mel import mel_filters
from instrec.features.settings import FeatureSettings
from instrec.features.stft import STFT, magnitude


class Modgdgram(nn.Module):
    """(batch, samples) to (batch, n_mels, frames).

    The paper does not say how its input is scaled. Ours averages `group_delay` in mel bands and
    takes asinh, which is a logarithm that keeps the sign.
    """

    bands: Tensor
    cosines: Tensor
    analysis: Tensor

    def __init__(self, settings: FeatureSettings) -> None:
        super().__init__()
        self.settings = settings
        self.rows = settings.n_mels
        self.stft = STFT(settings)
        self.ramped_stft = STFT(settings, ramp=True)
        filters = mel_filters(settings)
        self.register_buffer("bands", filters / filters.sum(0).clamp_min(1e-12), persistent=False)

        # The first few terms of the real cepstrum and its inverse, as two thin matrices.
        bins = torch.arange(settings.n_fft // 2 + 1, dtype=torch.float64)
        cosines = torch.cos(2 * torch.pi * bins[: settings.lifter, None] * bins / settings.n_fft)
        mirrored = torch.where((bins == 0) | (bins == bins[-1]), 1.0, 2.0)
        analysis = (cosines * mirrored * mirrored[: settings.lifter, None]).T / settings.n_fft
        self.register_buffer("cosines", cosines.float(), persistent=False)
        self.register_buffer("analysis", analysis.float(), persistent=False)

    def group_delay(self, waveforms: Tensor) -> Tensor:
        """The modified group delay, (batch, frames, bins); in samples when alpha = gamma = 1."""
        with torch.autocast(waveforms.device.type, enabled=False):
            x, y = self.stft(waveforms), self.ramped_stft(waveforms)
            log_smoothed = (magnitude(x) + 1e-6).log() @ self.analysis @ self.cosines
            delay = x.real * y.real + x.imag * y.imag
            delay = delay * torch.exp(-2 * self.settings.gamma * log_smoothed)
            return delay.sign() * (self.settings.alpha * (delay.abs() + 1e-20).log()).exp()

    def forward(self, waveforms: Tensor) -> Tensor:
        return self.compress(self.magnitudes(waveforms))

    def magnitudes(self, waveforms: Tensor) -> Tensor:
        """(batch, frames, n_mels), with their signs, before asinh."""
        with torch.autocast(waveforms.device.type, enabled=False):
            return self.group_delay(waveforms) @ self.bands

    def compress(self, magnitudes: Tensor) -> Tensor:
        return torch.asinh(magnitudes).transpose(1, 2)
