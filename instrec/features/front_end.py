"""The view that a model's settings name, with optional standardisation."""

import torch
from torch import Tensor, nn

from instrec.features.cqt import LogCQT
from instrec.features.custom import CustomView
from instrec.features.mel import LogMel
from instrec.features.modgdgram import Modgdgram
from instrec.features.settings import MAX_DEVIATIONS, MIN_VARIANCE, FeatureSettings
from instrec.features.tempogram import Tempogram
from instrec.features.texture import Texture

_VIEWS: dict[str, type[LogMel | Modgdgram | Tempogram | Texture | LogCQT]] = {
    "mel": LogMel,
    "modgd": Modgdgram,
    "tempo": Tempogram,
    "texture": Texture,
    "cqt": LogCQT,
}
_CPU_CHUNK_SAMPLES = 1 << 18


class FrontEnd(nn.Module):
    """(batch, samples) to (batch, rows, frames). `window_samples` is a training window's length."""

    def __init__(self, settings: FeatureSettings, window_samples: int | None = None) -> None:
        super().__init__()
        self._window_samples = (
            window_samples if settings.per_window and not settings.custom else None
        )
        self.settings = settings
        self.sample_rate = settings.sample_rate
        self.view = (
            CustomView(settings, window_samples or settings.sample_rate)
            if settings.custom
            else _VIEWS[settings.kind](settings)
        )
        self.rows = self.view.rows
        # A plain batch norm, since `sync_batchnorm` would replace a subclass by torch's own layer.
        self.statistics = (
            nn.BatchNorm1d(self.rows, MIN_VARIANCE, affine=False) if settings.standardise else None
        )
        self._batches = 0
        self.register_load_state_dict_post_hook(_resume_count)

    def frames(self, samples: int) -> int:
        if isinstance(self.view, CustomView):
            return self.view.shape(samples)[1]
        return 1 + samples // self.settings.hop_length

    def forward(self, waveforms: Tensor) -> Tensor:
        size, length = self._window_samples, waveforms.shape[1]
        if size is None or length <= size:
            return self._features(waveforms)
        parts = [self._features(window) for window in waveforms.unfold(1, size, size).unbind(1)]
        # What is left over is the end of a last, overlapping window.
        if frames := length % size // self.settings.hop_length:
            parts.append(self._features(waveforms[:, -size:])[..., -frames:])
        return torch.cat(parts, dim=2)

    def _features(self, waveforms: Tensor) -> Tensor:
        if waveforms.is_cpu and not (self.settings.custom or torch.compiler.is_compiling()):
            # The spectra of a few clips stay in the processor's cache; those of a batch do not.
            chunks = waveforms.split(max(1, _CPU_CHUNK_SAMPLES // waveforms.shape[1]))
            features = torch.cat([self.view(chunk) for chunk in chunks])
        else:
            features = self.view(waveforms)
        return self.standardise(features)

    def standardise(self, features: Tensor) -> Tensor:
        if self.statistics is None:
            return features
        # Weight averaging sets the momentum to None, to measure the statistics anew.
        if self.statistics.training and self.statistics.momentum is not None:
            # The mean of all batches. With `momentum=None`, each step would wait for a GPU.
            self._batches += 1
            self.statistics.momentum = 1 / self._batches
        return self.statistics(features).clamp(-MAX_DEVIATIONS, MAX_DEVIATIONS)


def _resume_count(front_end: FrontEnd, _: object) -> None:
    if front_end.statistics is not None:
        front_end._batches = int(front_end.statistics.get_buffer("num_batches_tracked"))
