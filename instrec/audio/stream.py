"""Mixing down and resampling, block by block, so that memory does not grow with length."""

import math
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from typing import Protocol

import numpy as np
import soxr

from instrec.audio.blocks import SPIKE, Channels
from instrec.audio.decoders import decode
from instrec.audio.spikes import Spikes
from instrec.errors import AudioError

_MAX_CHANNELS = 64
_RATES_HZ = range(1_000, 3_072_001)  # FFmpeg decodes DSD512 to the highest of these.


class Sliceable(Protocol):
    """An array of samples, or a file that reads them as they are asked for."""

    def __len__(self) -> int: ...

    def __getitem__(self, samples: slice, /) -> np.ndarray: ...


class AudioStream:
    """Iterates over a file as mono float32 blocks at `sample_rate`; raises `AudioError`.

    `track` counts a file's sound tracks from 1; None takes the default one.
    After a pass, `duration` is the decoded length in seconds, and `warning` names any damage.
    """

    def __init__(self, path: str | Path, sample_rate: int, track: int | None = None) -> None:
        self.path = Path(path)
        self.track = track
        self.sample_rate = sample_rate
        self.duration = 0.0
        self.warning: str | None = None
        self._warnings: dict[str, str] = {}

    def __iter__(self) -> Iterator[np.ndarray]:
        self.duration, self.warning, self._warnings = 0.0, None, {}
        decoded, spikes = decode(self.path, self._warn, self.track), Spikes()
        # Files that were joined end to end can change their rate on the way.
        for rate, blocks in groupby(decoded, key=lambda block: block[1]):
            _check_rate(rate)
            same = rate == self.sample_rate
            resampler = None if same else soxr.ResampleStream(rate, self.sample_rate, 1)
            for channels, _ in blocks:
                mended, first_spike = spikes.remove(channels)
                if first_spike is not None:
                    self._warn(SPIKE, first_spike / rate)
                mono = _mix_down(mended)
                self.duration += len(mono) / rate
                yield resampler.resample_chunk(mono) if resampler else mono
            if resampler:
                yield resampler.resample_chunk(np.zeros(0, np.float32), last=True)

    def _warn(self, message: str, seconds_ahead: float = 0.0) -> None:
        self._warnings.setdefault(message, message.format(seconds=self.duration + seconds_ahead))
        self.warning = "; ".join(self._warnings.values())


def read(path: str | Path, sample_rate: int) -> np.ndarray:
    """A whole file as mono float32 at `sample_rate`."""
    return np.concatenate(list(AudioStream(path, sample_rate)))


def resample(samples: np.ndarray, from_rate: float, to_rate: float) -> np.ndarray:
    return samples if from_rate == to_rate else soxr.resample(samples, from_rate, to_rate)


def from_samples(samples: np.ndarray, sample_rate: int) -> np.ndarray:
    """Mono float32 from (frames,), (channels, frames) or (frames, channels), float or integer."""
    _check_rate(sample_rate)
    samples = np.asarray(samples)
    if samples.size == 0:
        raise AudioError("there are no samples")
    if samples.ndim > 2 or min(np.atleast_2d(samples).shape) > _MAX_CHANNELS:
        raise AudioError(f"samples must be one recording, but their shape is {samples.shape}")
    if samples.dtype.kind in "iu":
        scale = 2.0 ** (8 * min(samples.itemsize, 4) - 1)
        samples = samples / scale - (samples.dtype.kind == "u")
    channels = np.atleast_2d(samples).astype(np.float32)
    return _mix_down(channels if channels.shape[0] <= channels.shape[1] else channels.T)


def _check_rate(rate: int) -> None:
    if not _RATES_HZ.start <= rate < _RATES_HZ.stop:
        raise AudioError(f"a sample rate of {rate} Hz is outside 1 to 3,072 kHz")


def _mix_down(channels: Channels) -> np.ndarray:
    """The mean of (channels, frames); a pair in opposite phase is turned first, or it cancels."""
    if len(channels) == 2:
        left, right = channels
        product = _dot(left, right)
        mono = left + right
        if product < 0 and _dot(mono, mono) < 0.05 * _dot(side := left - right, side):
            mono = side
        mono *= 0.5
        if math.isfinite(product):  # Then so is every sample.
            return mono
    else:
        mono = channels[0] if len(channels) == 1 else np.mean(channels, axis=0)
    if not np.isfinite(mono).all():
        raise AudioError("the audio has NaN or infinite samples")
    return mono


def _dot(one: np.ndarray, other: np.ndarray) -> float:
    return float(np.einsum("i,i->", one, other))  # Not BLAS, whose threads would wake.
