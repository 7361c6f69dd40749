"""Stray samples in files of floats, which a faulty plug-in or a flipped bit can make any size.

One of them would make all the rest of a recording count as silence beside it. Clipping is no cure,
because some programs store floats on the scale of integers.
"""

import math

import numpy as np

from instrec.audio.blocks import Channels

_MIN_SPIKE = 2.0  # Lossy decoders overshoot full scale, but by less.
_MAX_SPIKES = 16  # In one channel of a block. More are taken for sound.
_RATIO = 8.0  # To the loudest sound so far.


class Spikes:
    """Mends the blocks of one recording, in their order."""

    def __init__(self) -> None:
        self._level = 0.0

    def remove(self, channels: Channels) -> tuple[Channels, int | None]:
        """The block with its spikes interpolated, and the frame of the first."""
        peak = np.max([(each.max(initial=0), -each.min(initial=0)) for each in channels])
        if not _MIN_SPIKE < peak < math.inf:
            return channels, None
        sizes = np.abs(samples := np.asarray(channels))
        loudest_sound = max(0, sizes.shape[1] - 1 - _MAX_SPIKES)
        level = np.partition(sizes, loudest_sound)[:, loudest_sound].max()
        self._level = max(self._level, float(level))
        stray = sizes > np.float64(max(_MIN_SPIKE, _RATIO * self._level))
        if not stray.any():
            return channels, None
        samples, frames = samples.copy(), np.arange(samples.shape[1])
        for row, bad in zip(samples, stray, strict=True):
            row[bad] = np.interp(frames[bad], frames[~bad], row[~bad])
        return samples, int(stray.any(axis=0).argmax())
