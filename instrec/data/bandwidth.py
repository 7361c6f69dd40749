"""Whether extra training clips end at another frequency than the dataset's own."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import signal

from instrec.errors import AudioError
from instrec.labels.clip import Clip

_FRAME = 512
_EDGE_DB, _EDGE_BINS = 25.0, 8  # A resampler's or a codec's filter is this steep; no instrument is.
_LOWEST_EDGE_HZ = 3000.0
_SAME_RATIO = 1.2
_CLIPS, _FOLDERS, _SECONDS = 16, 16, 10.0  # How much is listened to.


def bandwidth_hz(waveforms: Sequence[np.ndarray], sample_rate: int) -> float:
    """Where the mean spectrum falls off a low-pass filter's edge, or else half the sample rate.

    A file's header would not tell, since the audio may have been resampled or compressed before.
    """
    total = np.zeros(_FRAME // 2 + 1)
    for samples in waveforms:
        if len(samples) >= _FRAME and samples.any():
            power = signal.welch(samples.astype(float), window=("kaiser", 14), nperseg=_FRAME)[1]
            total += power / (power.sum() + 1e-30)
    # The highest level from each bin upwards, so that a gap between partials is no edge.
    level = 10 * np.log10(np.maximum.accumulate(total[::-1])[::-1] + 1e-30)
    hz = np.fft.rfftfreq(_FRAME, 1 / sample_rate)[_EDGE_BINS // 2 : -_EDGE_BINS // 2]
    drops = np.where(hz >= _LOWEST_EDGE_HZ, level[:-_EDGE_BINS] - level[_EDGE_BINS:], 0)
    return float(hz[drops.argmax()]) if drops.max() >= _EDGE_DB else sample_rate / 2


def bandwidth_warnings(
    own: Sequence[Clip], extra: Sequence[Clip], sample_rate: int, top_hz: float
) -> Iterator[str]:
    """At most one, if a model that hears up to `top_hz` could tell the two kinds apart by it."""

    def heard(clips: Sequence[Clip]) -> float:
        return min(top_hz, bandwidth_hz(_some(clips, sample_rate), sample_rate))

    folders: dict[Path, list[Clip]] = defaultdict(list)
    for clip in extra:
        folders[clip.path.parent].append(clip)
    if not folders:
        return
    real = heard(own)
    for folder in sorted(folders, key=lambda each: -len(folders[each]))[:_FOLDERS]:
        low, high = sorted([real, added := heard(folders[folder])])
        if high > _SAME_RATIO * low:
            yield (
                f"Warning: the clips in {folder} reach {added / 1000:.0f} kHz, and the dataset's "
                f"{real / 1000:.0f} kHz, so the model can tell them apart by their bandwidth. "
                "Generate clips at the dataset's rate, or keep to the common band with "
                f"--model.features.fmax_hz {round(low, -3):.0f}."
            )
            return


def _some(clips: Sequence[Clip], sample_rate: int) -> list[np.ndarray]:
    """The beginnings of clips from all over the list."""
    waveforms = []
    for clip in clips[:: max(1, -(-len(clips) // _CLIPS))]:
        start, end = clip.span or (0.0, _SECONDS)
        with suppress(AudioError):  # Filling the cache has named the unreadable ones.
            beginning = replace(clip, span=(start, min(end, start + _SECONDS)))
            waveforms.append(beginning.read(sample_rate)[0])
    return waveforms
