"""The musical texture features (MTF) of Reghunath and Rajan 2022, as librosa defines them."""

import torch
from torch import Tensor, nn
from torchaudio.functional import create_dct

from instrec.features.mel import decibels, mel_filters
from instrec.features.settings import FeatureSettings
from instrec.features.stft import STFT, magnitude

_MFCCS = 13
_ROLL_OFF = 0.85


class Texture(nn.Module):
    """(batch, samples) to (batch, 29, frames).

    The rows are 13 MFCCs, centroid (Hz), bandwidth (Hz), RMS, roll-off (Hz) and 12 chroma values
    from C, tuned to 440 Hz.
    """

    rows = _MFCCS + 4 + 12
    filters: Tensor
    dct: Tensor
    chroma: Tensor
    hz: Tensor

    def __init__(self, settings: FeatureSettings) -> None:
        from librosa.filters import chroma

        super().__init__()
        self.settings = settings
        self.stft = STFT(settings)
        constants = {
            "filters": mel_filters(settings),
            "dct": create_dct(_MFCCS, settings.n_mels, "ortho"),
            "chroma": torch.from_numpy(chroma(sr=settings.sample_rate, n_fft=settings.n_fft).T),
            "hz": torch.linspace(0, settings.sample_rate / 2, settings.n_fft // 2 + 1),
        }
        for name, constant in constants.items():
            self.register_buffer(name, constant, persistent=False)

    def forward(self, waveforms: Tensor) -> Tensor:
        with torch.autocast(waveforms.device.type, enabled=False):
            spectrum = self.stft(waveforms)
            power = magnitude(spectrum, 2)
            amplitude = magnitude(spectrum) * (power > 0)
            share = amplitude / amplitude.sum(-1, keepdim=True).clamp_min(1e-30)
            centroid = share @ self.hz
            spread = (share * (self.hz - centroid[..., None]).square()).sum(-1)
            below = (share.cumsum(-1) < _ROLL_OFF * share.sum(-1, keepdim=True)).sum(-1)
            shape = [centroid, (spread + 1e-12).sqrt(), self._rms(waveforms), self.hz[below]]
            chroma = power @ self.chroma
            chroma = chroma / chroma.amax(-1, keepdim=True).clamp_min(1e-30)
            mfccs = decibels(power @ self.filters) @ self.dct
            return torch.cat([mfccs, torch.stack(shape, -1), chroma], -1).transpose(1, 2)

    def _rms(self, waveforms: Tensor) -> Tensor:
        size, hop = self.settings.n_fft, self.settings.hop_length
        return nn.functional.avg_pool1d(waveforms.float().square(), size, hop, size // 2).sqrt()
