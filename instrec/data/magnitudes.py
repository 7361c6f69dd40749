"""Mel magnitudes or group delays, computed once for a clip, and training windows cut from them.

A window is that of the front end, except that it starts on a frame, and that its first and last
frames hear the audio beside it in place of silence.
"""

import math
from collections.abc import Sequence
from dataclasses import astuple, replace

import numpy as np
import torch
from torch import Tensor

from instrec.console import progress
from instrec.data.cache import Entry, cached
from instrec.data.datasets import Batch, Crops, StoredClip
from instrec.data.input_spec import InputSpec
from instrec.features import FeatureSettings
from instrec.features.mel import LogMel
from instrec.features.modgdgram import Modgdgram
from instrec.labels.digests import fingerprint

_BLOCK_FRAMES = 512  # So that memory does not grow with a clip's length.


def store_magnitudes(
    stored: Sequence[StoredClip], audio_recipe: str, input_spec: InputSpec, device: torch.device
) -> list[Entry]:
    """For each clip, (frames, bands + 1). The last column is the peak of the frame's samples."""
    settings, window = input_spec.magnitudes, input_spec.window
    assert settings is not None
    view = (Modgdgram if settings.kind == "modgd" else LogMel)(settings).to(device)
    size = window.samples(settings.sample_rate)
    shaping = replace(settings, floor=FeatureSettings.floor, standardise=False, fft=False)

    def entry(clip: StoredClip) -> Entry:
        filling = (size, window.pad) if clip.length < size else ()
        recipe = f"{settings.kind}-{fingerprint(audio_recipe, astuple(shaping), filling)[:16]}"
        return cached(clip.digest, recipe, lambda: _compute(window.fill(clip.load(), size), view))

    return [entry(clip) for clip in progress(stored, len(stored), "Caching features")]


@torch.no_grad()
def _compute(samples: np.ndarray, view: LogMel | Modgdgram) -> np.ndarray:
    hop, frames = view.settings.hop_length, 1 + len(samples) // view.settings.hop_length
    context = math.ceil(view.settings.n_fft / 2 / hop)
    result = np.zeros((frames, view.rows + 1), np.float32)
    for first in range(0, frames, _BLOCK_FRAMES):
        last, before = min(frames, first + _BLOCK_FRAMES), min(first, context)
        piece = torch.from_numpy(samples[(first - before) * hop : (last + context) * hop])
        block = view.magnitudes(piece[None].to(view.stft.window.device))[0, before:][: last - first]
        result[first:last, :-1] = block.cpu().numpy()
    peaks = np.maximum.reduceat(np.abs(samples), np.arange(0, len(samples), hop))
    result[: len(peaks), -1] = peaks
    return result


class MagnitudeCrops(Crops):
    """The windows of `Crops`, as (frames, bands) magnitudes."""

    def __init__(self, entries: Sequence[Entry], crops: Crops) -> None:
        vars(self).update(vars(crops))
        assert self.input_spec.magnitudes is not None
        self._entries, self._settings = entries, self.input_spec.magnitudes
        self.frames = 1 + self.size // self._settings.hop_length

    def draw(self, index: int, rng: np.random.Generator) -> Batch:
        clip, start = self._place(index, rng)
        block = self._entries[clip][start : start + self.frames]
        level = max(float(block[:, -1].max()), 1e-7) if self.input_spec.window.normalise else 1
        if self.input_spec.window.normalise_clip:
            level = 1 / self._clip_gain(clip, float(block[:, -1].max()))
        inputs = block[:, :-1] * np.float32(level**-self._settings.level_power)
        return Batch(torch.from_numpy(inputs), self.targets[clip], self.known[clip])

    def _place(self, index: int, rng: np.random.Generator) -> tuple[int, int]:
        """The window's clip, and its first frame there."""
        clip, tile = self.items[index]
        last = len(self._entries[clip]) - self.frames
        if self.input_spec.crops == "tiles":
            return clip, min(round(tile * self.size / self._settings.hop_length), last)
        return clip, int(rng.integers(last + 1))


class FrameIndices(MagnitudeCrops):
    """The same windows, each as the index of its first frame in `DeviceMagnitudes`."""

    def __init__(self, entries: Sequence[Entry], crops: Crops) -> None:
        super().__init__(entries, crops)
        self._offsets = np.cumsum([0, *map(len, entries)])

    def draw(self, index: int, rng: np.random.Generator) -> Batch:
        clip, start = self._place(index, rng)
        return Batch(
            torch.tensor(self._offsets[clip] + start), self.targets[clip], self.known[clip]
        )


class DeviceMagnitudes:
    """All clips' frames in one tensor, so that a step neither reads nor transfers any."""

    def __init__(
        self, entries: Sequence[Entry], input_spec: InputSpec, device: torch.device
    ) -> None:
        settings, window = input_spec.magnitudes, input_spec.window
        assert settings is not None
        self._power = settings.level_power if window.normalise else 0
        size = window.samples(settings.sample_rate)
        self._steps = torch.arange(1 + size // settings.hop_length, device=device)
        lengths = [*map(len, entries)]
        shape = sum(lengths), settings.n_mels + 1
        self._frames = torch.empty(shape, dtype=torch.float32, device=device)
        for place, entry in zip(self._frames.split(lengths), entries, strict=True):
            place.copy_(torch.from_numpy(entry.load()))

    @staticmethod
    def fit_on(device: torch.device, entries: Sequence[Entry]) -> bool:
        """Whether they would leave three quarters of a GPU's free memory to the network."""
        size = 4 * sum(math.prod(entry.shape) for entry in entries)
        return device.type == "cuda" and 4 * size < torch.cuda.mem_get_info(device)[0]

    def windows(self, indices: Tensor) -> Tensor:
        """(batch,) first frames to (batch, frames, bands), as `MagnitudeCrops` cuts them."""
        blocks = self._frames[indices[:, None] + self._steps]
        levels = blocks[..., -1:].amax(dim=1, keepdim=True).double().clamp_min(1e-7)
        return blocks[..., :-1] * (levels**-self._power).float()
