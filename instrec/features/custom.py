"""The user's own front end: any torch module from (batch, samples) to (batch, rows, frames)."""

import torch
from torch import Tensor, nn

from instrec.errors import InstrecError
from instrec.features.settings import FeatureSettings
from instrec.networks.custom import trial


class CustomView(nn.Module):
    def __init__(self, settings: FeatureSettings, samples: int) -> None:
        super().__init__()
        assert settings.custom is not None
        self._name = settings.custom.class_path
        self.module = settings.custom.build(sample_rate=settings.sample_rate)
        self.rows = self.shape(samples)[0]

    def shape(self, samples: int) -> tuple[int, int]:
        """The rows and frames that so many samples give."""
        with trial(self):
            shape = tuple(self(torch.zeros(2, samples)).shape)
        if len(shape) != 3 or shape[0] != 2:
            raise InstrecError(
                f"{self._name} must turn waveforms of shape {(2, samples)} into features of shape "
                f"(2, rows, frames), not {shape}."
            )
        return shape[1], shape[2]

    def forward(self, waveforms: Tensor) -> Tensor:
        with torch.autocast(waveforms.device.type, enabled=False):
            features: Tensor = self.module(waveforms)
        return features.squeeze(1) if features.ndim == 4 else features
