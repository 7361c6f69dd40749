"""The short-time Fourier transform under every view, with two back ends of equal output.

nnAudio's convolutions run on GPUs and can be trained; on a CPU an FFT is about three times faster.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import torch
from torch import Tensor, nn

from instrec.features.settings import FeatureSettings


class STFT(nn.Module):
    """(batch, samples) to complex (batch, frames, n_fft / 2 + 1), as `librosa.stft` frames it.

    With `ramp`, each frame is also multiplied by its sample index n, which group delay needs.
    It counts from the frame's start, or from its centre if the settings are `centred`.
    """

    window: Tensor

    def __init__(self, settings: FeatureSettings, ramp: bool = False) -> None:
        super().__init__()
        self.n_fft, self.hop_length = settings.n_fft, settings.hop_length
        self.fft = settings.fft
        length = settings.win_length or settings.n_fft
        index = torch.arange(length) - (length / 2 if settings.centred else 0)
        window = torch.hann_window(length) * (index if ramp else 1)
        spare = self.n_fft - length
        window = nn.functional.pad(window, (spare // 2, spare - spare // 2))
        self.register_buffer("window", window, persistent=False)
        self.learned = self.kernels(trainable=True) if settings.trainable else None
        # Fixed kernels take megabytes, so they are built on demand and kept out of saved files.
        self._fixed: dict[torch.device, nn.Module] = {}

    def forward(self, waveforms: Tensor) -> Tensor:
        with torch.autocast(waveforms.device.type, enabled=False):
            half = self.n_fft // 2
            padded = nn.functional.pad(waveforms.float(), (half, half))
            if self.learned is None and (self.fft or self.prefers_fft(padded.device)):
                frames = padded.unfold(-1, self.n_fft, self.hop_length)
                return torch.fft.rfft(frames * self.window)
            with without_tf32():
                parts = (self.learned or self._fixed_kernels(padded.device))(padded)
            return torch.complex(parts[..., 0], parts[..., 1]).transpose(1, 2)

    @staticmethod
    def prefers_fft(device: torch.device) -> bool:
        return device.type == "cpu"

    def _fixed_kernels(self, device: torch.device) -> nn.Module:
        if device not in self._fixed:
            with torch.inference_mode(False):
                self._fixed[device] = self.kernels(trainable=False)
        return self._fixed[device]

    def kernels(self, trainable: bool) -> Any:
        """nnAudio's layer, with the window folded into its kernels `wcos` and `wsin`."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # nnAudio asks to be cited when it is imported.
            from nnAudio.features import STFT as Convolutions

        kernels = Convolutions(
            n_fft=self.n_fft,
            hop_length=self.hop_length,
            window="boxcar",
            center=False,
            trainable=trainable,
            output_format="Complex",
            verbose=False,
        ).to(self.window.device)
        with torch.no_grad():
            kernels.wsin *= self.window
            kernels.wcos *= self.window
        return kernels


@contextmanager
def without_tf32() -> Iterator[None]:
    """cuDNN's default of ten-bit products would bury the quiet bins in rounding noise.

    `cudnn.flags` would reset the user's other settings, and raises once `fp32_precision` is set.
    """
    convolutions = torch.backends.cudnn.conv  # type: ignore[attr-defined]
    if convolutions.fp32_precision != "tf32":
        yield
        return
    convolutions.fp32_precision = "ieee"
    try:
        yield
    finally:
        convolutions.fp32_precision = "tf32"


def magnitude(spectrum: Tensor, power: float = 1.0) -> Tensor:
    """|spectrum| ** power, with a finite gradient at zero."""
    energy = spectrum.real.square() + spectrum.imag.square()
    return energy if power == 2 else (energy + 1e-24).pow(power / 2)
