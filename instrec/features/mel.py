"""The log-mel spectrogram."""

import torch
from torch import Tensor, nn

from instrec.features.settings import FeatureSettings
from instrec.features.stft import STFT, magnitude


def mel_filters(settings: FeatureSettings) -> Tensor:
    return torch.from_numpy(settings.mel_filters())


def decibels(power: Tensor) -> Tensor:
    """`librosa.power_to_db` on each item of (batch, frames, bands): 80 dB below its peak."""
    level = 10 * power.clamp_min(1e-10).log10()
    return torch.maximum(level, level.amax(dim=(1, 2), keepdim=True) - 80)


class LogMel(nn.Module):
    """(batch, samples) to ln(mel spectrogram + floor), as (batch, n_mels, frames)."""

    filters: Tensor

    def __init__(self, settings: FeatureSettings) -> None:
        super().__init__()
        self.settings = settings
        self.rows = settings.n_mels
        self.stft = STFT(settings)
        self.register_buffer("filters", mel_filters(settings), persistent=False)

    def forward(self, waveforms: Tensor) -> Tensor:
        return self.compress(self.magnitudes(waveforms))

    def magnitudes(self, waveforms: Tensor) -> Tensor:
        """(batch, frames, n_mels), before the logarithm."""
        with torch.autocast(waveforms.device.type, enabled=False):
            return magnitude(self.stft(waveforms), self.settings.power) @ self.filters

    def compress(self, magnitudes: Tensor) -> Tensor:
        return (magnitudes + self.settings.floor).log().transpose(1, 2)
