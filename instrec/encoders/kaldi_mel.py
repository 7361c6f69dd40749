"""The log-mel spectrogram that PaSST and EfficientAT were trained on."""

import torch
from torch import Tensor, nn
from torchaudio.compliance.kaldi import get_mel_banks

from instrec.encoders.base import in_float32

_RATE, _N_FFT, _WINDOW, _HOP = 32_000, 1024, 800, 320
_PRE_EMPHASIS = 0.97


class KaldiMel(nn.Module):
    """(batch, samples) at 32 kHz to (batch, 128, frames) at 100 frames a second, up to 15 kHz."""

    window: Tensor
    filters: Tensor

    def __init__(self) -> None:
        super().__init__()
        filters, _ = get_mel_banks(128, _N_FFT, _RATE, 0, 15_000, 100, -500, 1)
        # Kaldi's filters leave out the Nyquist bin.
        self.register_buffer("filters", nn.functional.pad(filters, (0, 1)), persistent=False)
        self.register_buffer("window", torch.hann_window(_WINDOW, periodic=False), persistent=False)

    def forward(self, waveforms: Tensor) -> Tensor:
        emphasised = waveforms[:, 1:] - _PRE_EMPHASIS * waveforms[:, :-1]
        spectra = torch.stft(emphasised, _N_FFT, _HOP, _WINDOW, self.window, return_complex=True)
        power = spectra.real.square() + spectra.imag.square()
        with in_float32(power):
            return ((self.filters @ power + 1e-5).log() + 4.5) / 5
