"""Cutting a stream of audio into the windows that a network scores."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain
from typing import Literal, NamedTuple

import numpy as np

from instrec.audio.onset import find_onset
from instrec.errors import InstrecError, check_range

# Below two steps of 16-bit audio a window is silence; so is one 60 dB below the loudest.
_SILENT_PEAK = 2**-14
_SILENT_RATIO = 1e-3
_MIN_TAIL = 0.1


@dataclass(frozen=True)
class Windowing:
    """How audio is cut up for the network.

    Args:
        seconds: Length of a training crop, and of a sliding window.
        overlap: Share of a sliding window that the next one covers again.
        mode: `slide` scores sliding windows. `whole` scores a clip in one piece, and slides only
            over longer audio. `onset` scores the one window that starts at the note's onset.
        clip_seconds: The longest audio that `whole` and `onset` treat as one clip.
        onset_threshold: The onset is the first sample above this share of the clip's peak.
        pad: Fill a clip that is shorter than the window with silence, or by repeating it.
        normalise: Scale each window to a peak of one, so that a recording's level does not matter.
        normalise_clip: In place of `normalise`, scale the clip as a whole, so that its quiet
            windows stay quiet. Longer audio takes the peak of its first `clip_seconds`, or a
            window's own if that is higher.
        last_window: Cover what the sliding windows leave over by one more, which overlaps further.
        context_seconds: For a network that scores frames: audio is scored once, in stretches of
            this length, the last of which takes the rest too. Windows of `seconds` then serve for
            embeddings, and for training on the labels of clips.
    """

    seconds: float = 3.0
    overlap: float = 0.5
    mode: Literal["slide", "whole", "onset"] = "slide"
    clip_seconds: float = 30.0
    onset_threshold: float = 0.1
    pad: Literal["zeros", "repeat"] = "zeros"
    normalise: bool = True
    normalise_clip: bool = False
    last_window: bool = True
    context_seconds: float | None = None

    def __post_init__(self) -> None:
        check_range("window.seconds", self.seconds, 0.1, 60)
        check_range("window.overlap", self.overlap, 0, 0.95)
        check_range("window.clip_seconds", self.clip_seconds, 0.1, 120)
        check_range("window.onset_threshold", self.onset_threshold, 0, 1)
        if self.normalise and self.normalise_clip:
            raise InstrecError("window.normalise_clip needs window.normalise false.")
        if self.context_seconds is not None:
            check_range("window.context_seconds", self.context_seconds, 0.1, 60)

    def samples(self, sample_rate: int) -> int:
        return round(self.seconds * sample_rate)

    def clip_samples(self, sample_rate: int) -> int:
        return round(max(self.seconds, self.clip_seconds) * sample_rate)

    def context_samples(self, sample_rate: int) -> int:
        """0 if the network scores windows. The context is never shorter than a window."""
        if self.context_seconds is None:
            return 0
        return round(max(self.seconds, self.context_seconds) * sample_rate)

    def for_windows(self) -> "Windowing":
        return replace(self, context_seconds=None)

    def for_timeline(self) -> "Windowing":
        if self.context_seconds:
            return self
        return replace(self, mode="slide", overlap=max(self.overlap, 0.5), last_window=True)

    def fill(self, samples: np.ndarray, size: int) -> np.ndarray:
        """`samples`, lengthened to at least `size`."""
        if len(samples) >= size:
            return samples
        if self.pad == "repeat":
            return np.resize(samples, size)
        filled = np.zeros(size, np.float32)
        filled[: len(samples)] = samples
        return filled

    def onset(self, samples: np.ndarray) -> int:
        return find_onset(samples, self.onset_threshold)


class Window(NamedTuple):
    """Samples for the network, and the stretch of the audio they stand for, in samples."""

    samples: np.ndarray
    start: int
    end: int


def cut(blocks: Iterable[np.ndarray], windowing: Windowing, sample_rate: int) -> Iterator[Window]:
    """At least one window. The result does not depend on how the audio is split into blocks."""
    if not windowing.normalise_clip:
        yield from _unscaled(blocks, windowing, sample_rate)
        return
    blocks, clip_size = iter(blocks), windowing.clip_samples(sample_rate)
    head = _take(blocks, clip_size)
    level = peak(head[:clip_size])
    for window in _unscaled(chain([head], blocks), windowing, sample_rate):
        yield window._replace(samples=window.samples * clip_gain(level, peak(window.samples)))


def clip_gain(clip_peak: float, window_peak: float) -> float:
    """The factor of `normalise_clip`. Silence is not raised, so that it is still known as such."""
    return 1.0 if is_silent(window_peak) else 1 / max(clip_peak, window_peak)


def _unscaled(
    blocks: Iterable[np.ndarray], windowing: Windowing, sample_rate: int
) -> Iterator[Window]:
    size, clip_size = windowing.samples(sample_rate), windowing.clip_samples(sample_rate)
    if windowing.context_seconds:
        for stretch in _stretches(blocks, windowing.context_samples(sample_rate)):
            yield stretch._replace(samples=windowing.fill(stretch.samples, size))
        return
    if windowing.mode == "onset":
        for clip in _slide(blocks, clip_size, clip_size):
            onset = windowing.onset(clip.samples)
            note = windowing.fill(clip.samples[onset : onset + size], size)
            yield Window(note, clip.start, clip.end)
        return
    if windowing.mode == "whole":
        blocks = iter(blocks)
        head = _take(blocks, clip_size + 1)
        if len(head) <= clip_size:
            yield Window(windowing.fill(head, size), 0, len(head))
            return
        blocks = chain([head], blocks)
    hop = max(1, round(size * (1 - windowing.overlap)))
    for window in _slide(blocks, size, hop, windowing.last_window):
        yield window._replace(samples=windowing.fill(window.samples, size))


def audible(peaks: np.ndarray) -> np.ndarray:
    """Which windows of one recording hold sound, from their peak amplitudes."""
    return peaks >= max(_SILENT_PEAK, _SILENT_RATIO * peaks.max(initial=0))


def levels_db(peaks: np.ndarray, frame_peaks: np.ndarray) -> np.ndarray:
    """Peaks against a recording's third loudest frame, which a click or two do not move."""
    loud = np.sort(frame_peaks)[-3:].min(initial=np.inf)
    return np.asarray(20 * np.log10(peaks / max(loud, _SILENT_PEAK)))


def is_silent(level: float) -> bool:
    """Whether a window with this peak is inaudible, however quiet the others are."""
    return level < _SILENT_PEAK


def peak(samples: np.ndarray) -> float:
    return float(max(samples.max(initial=0), -samples.min(initial=0)))


def _take(blocks: Iterator[np.ndarray], count: int) -> np.ndarray:
    """Whole blocks, joined, until there are `count` samples or no more."""
    taken: list[np.ndarray] = []
    while count > 0 and (block := next(blocks, None)) is not None:
        taken.append(block)
        count -= len(block)
    return taken[0] if len(taken) == 1 else np.concatenate([np.zeros(0, np.float32), *taken])


def _stretches(blocks: Iterable[np.ndarray], size: int) -> Iterator[Window]:
    """Each sample once, in pieces of `size`. The last is longer, unless it is the only one."""
    blocks, buffer, start = iter(blocks), np.zeros(0, np.float32), 0
    while True:
        if len(more := _take(blocks, 2 * size - len(buffer))):
            buffer = np.concatenate([buffer, more]) if len(buffer) else more
        if len(buffer) < 2 * size:
            yield Window(buffer, start, start + len(buffer))
            return
        yield Window(buffer[:size], start, start + size)
        buffer, start = buffer[size:], start + size


def _slide(
    blocks: Iterable[np.ndarray], size: int, hop: int, last: bool = True
) -> Iterator[Window]:
    """Windows every `hop`, and a `last` one that ends with the audio if enough is left over."""
    blocks = iter(blocks)
    buffer, offset, start = np.zeros(0, np.float32), 0, 0
    while True:
        missing = start + size - offset - len(buffer)
        if missing > 0:
            # The previous window is kept, since the last one reaches back into it.
            keep = max(0, start - hop)
            more = _take(blocks, missing)
            buffer = np.concatenate([buffer[keep - offset :], more]) if len(buffer) else more
            offset = keep
            if len(more) < missing:
                break
        yield Window(buffer[start - offset : start - offset + size], start, start + size)
        start += hop
    total = offset + len(buffer)
    if start == 0 or (last and total - (start - hop + size) > _MIN_TAIL * hop):
        yield Window(buffer[-size:], max(0, total - size), total)
