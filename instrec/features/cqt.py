"""The constant-Q transform (Brown and Puckette 1992), from nnAudio."""

import math
import warnings

import torch
from torch import Tensor, nn

from instrec.errors import InstrecError
from instrec.features.settings import FeatureSettings
from instrec.features.stft import magnitude, without_tf32

_C1_HZ = 32.70319566257483


class LogCQT(nn.Module):
    """(batch, samples) to ln(|CQT| ** power + floor), as (batch, bins, frames).

    Each octave is a layer of its own, so that only the lowest needs the longest kernels.
    """

    def __init__(self, settings: FeatureSettings) -> None:
        super().__init__()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # nnAudio asks to be cited when it is imported.
            from nnAudio.features import CQT1992v2

        self.settings, per_octave = settings, settings.bins_per_octave
        lowest_hz = settings.fmin_hz or _C1_HZ
        self.rows = math.floor(per_octave * math.log2(settings.top_hz / lowest_hz))
        if self.rows < 1 or lowest_hz < 16:
            raise InstrecError("A CQT needs features.fmin_hz from 16 Hz up to below fmax_hz.")
        self.octaves = nn.ModuleList(
            CQT1992v2(
                sr=settings.sample_rate,
                hop_length=settings.hop_length,
                fmin=lowest_hz * 2 ** (first / per_octave),
                n_bins=min(per_octave, self.rows - first),
                bins_per_octave=per_octave,
                pad_mode="constant",
                trainable=settings.trainable,
                output_format="Complex",
                verbose=False,
            )
            for first in range(0, self.rows, per_octave)
        )
        for octave in self.octaves:  # Fixed kernels take megabytes, and stay out of saved files.
            for name, buffer in list(octave.named_buffers()):
                octave.register_buffer(name, buffer, persistent=False)

    def forward(self, waveforms: Tensor) -> Tensor:
        with torch.autocast(waveforms.device.type, enabled=False), without_tf32():
            parts = torch.cat([octave(waveforms.float()) for octave in self.octaves], dim=1)
            spectrum = torch.complex(parts[..., 0], parts[..., 1])
            return (magnitude(spectrum, self.settings.power) + self.settings.floor).log()
