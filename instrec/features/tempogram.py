"""The autocorrelation tempogram, equal to `librosa.feature.tempogram`."""

import torch
from torch import Tensor, nn

from instrec.features.mel import decibels, mel_filters
from instrec.features.settings import FeatureSettings
from instrec.features.stft import STFT, magnitude


class Tempogram(nn.Module):
    """(batch, samples) to (batch, lags, frames); each frame is scaled to a peak of one."""

    filters: Tensor
    window: Tensor
    ramp: Tensor

    def __init__(self, settings: FeatureSettings) -> None:
        super().__init__()
        self.rows = settings.lags
        self.delay_frames = 1 + settings.n_fft // (2 * settings.hop_length)
        self.stft = STFT(settings)
        self.register_buffer("filters", mel_filters(settings), persistent=False)
        self.register_buffer("window", torch.hann_window(settings.lags), persistent=False)
        ramp = torch.linspace(1, 0, settings.lags // 2 + 1)[1:]
        ramp *= settings.onset_padding == "linear_ramp"
        self.register_buffer("ramp", ramp, persistent=False)

    def onset_strength(self, waveforms: Tensor) -> Tensor:
        """The mean rise of the mel bands in dB, (batch, frames)."""
        level = decibels(magnitude(self.stft(waveforms), 2) @ self.filters)
        rise = level.diff(dim=1).relu().mean(dim=2)
        return nn.functional.pad(rise, (self.delay_frames, 0))[:, : level.shape[1]]

    def forward(self, waveforms: Tensor) -> Tensor:
        with torch.autocast(waveforms.device.type, enabled=False):
            onsets = self.onset_strength(waveforms)
            ends = onsets[:, :1] * self.ramp.flip(0), onsets[:, -1:] * self.ramp
            padded = torch.cat([ends[0], onsets, ends[1]], dim=1)
            frames = padded.unfold(1, self.rows, 1)[:, : onsets.shape[1]] * self.window
            power = magnitude(torch.fft.rfft(frames, n=2 * self.rows), 2)
            correlation = torch.fft.irfft(power)[..., : self.rows]
            return (correlation / correlation[..., :1].clamp_min(1e-30)).transpose(1, 2)
