"""Torch datasets over cached clips: fixed windows for training, whole clips for evaluation."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from scipy import fft
from torch import Tensor
from torch.utils.data import Dataset

from instrec.data.cache import Entry
from instrec.data.input_spec import InputSpec
from instrec.inference.windows import clip_gain, peak
from instrec.labels.clip import Clip

# A long recording counts for more than a short one, but cannot drown the others.
_MAX_CROPS_PER_CLIP = 32


@dataclass(frozen=True)
class StoredClip:
    """A clip in the cache: `length` samples, or as many windows of embeddings."""

    clip: Clip
    digest: str
    entry: Entry

    @property
    def length(self) -> int:
        return len(self.entry)

    def load(self) -> np.ndarray:
        return self.entry.load()


class Batch(NamedTuple):
    """Waveforms (batch, samples), mel magnitudes or embeddings; targets and a known mask."""

    inputs: Tensor
    targets: Tensor
    known: Tensor


def label_matrices(
    clips: Sequence[Clip], class_names: Sequence[str], listed: Sequence[str]
) -> tuple[np.ndarray, np.ndarray]:
    """Boolean (clips, classes) targets and known mask. Classes not `listed` are unknown."""
    shape = len(clips), len(class_names)
    targets = [name in clip.labels for clip in clips for name in class_names]
    known = [
        name in (listed if clip.known is None else clip.known)
        for clip in clips
        for name in class_names
    ]
    return np.array(targets, bool).reshape(shape), np.array(known, bool).reshape(shape)


class Crops:
    """An epoch of training windows: as many from each clip as fit into it, and at least one."""

    def __init__(
        self, stored: Sequence[StoredClip], class_names: Sequence[str], input_spec: InputSpec
    ) -> None:
        self.stored, self.input_spec = stored, input_spec
        self.size = input_spec.window.samples(input_spec.sample_rate)
        matrices = label_matrices([each.clip for each in stored], class_names, class_names)
        self.targets, self.known = (torch.from_numpy(each).float() for each in matrices)
        self._onsets: dict[int, int] = {}
        self._peaks: dict[int, float] = {}
        self.items = [
            (index, tile) for index, each in enumerate(stored) for tile in range(self._count(each))
        ]

    def __len__(self) -> int:
        return len(self.items)

    def draw(self, index: int, rng: np.random.Generator) -> Batch:
        clip, tile = self.items[index]
        entry = self.stored[clip].entry
        if self.input_spec.embedder:
            inputs = entry.row(tile).load()
        else:
            inputs = self._crop(clip, entry, tile, rng)
        return Batch(torch.tensor(inputs), self.targets[clip], self.known[clip])

    def _count(self, stored: StoredClip) -> int:
        if self.input_spec.embedder:
            return stored.length
        if self.input_spec.window.mode == "onset":
            return 1
        # Resampling can leave a clip a few samples short of its last window.
        fitting = max(1, int(stored.length / self.size + 0.01))
        return fitting if self.input_spec.crops == "tiles" else min(fitting, _MAX_CROPS_PER_CLIP)

    def _clip_gain(self, index: int, window_peak: float) -> float:
        if index not in self._peaks:
            size = self.input_spec.window.clip_samples(self.input_spec.sample_rate)
            self._peaks[index] = peak(self.stored[index].entry[:size])
        return clip_gain(self._peaks[index], window_peak)

    def _crop(self, index: int, samples: Entry, tile: int, rng: np.random.Generator) -> np.ndarray:
        input_spec, window = self.input_spec, self.input_spec.window
        size = self.size
        if input_spec.pitch_semitones:
            speed = 2 ** (input_spec.pitch_semitones * rng.uniform(-1, 1) / 12)
            size = fft.next_fast_len(round(size * speed))
        if window.mode == "onset":
            if index not in self._onsets:
                clip = samples[: round(window.clip_seconds * input_spec.sample_rate)]
                self._onsets[index] = window.onset(clip)
            start = self._onsets[index]
        elif input_spec.crops == "tiles":
            start = tile * self.size
        else:
            start = int(rng.integers(max(0, len(samples) - size) + 1))
        crop = window.fill(samples[start : start + size], size)
        if window.normalise_clip:
            crop = crop * self._clip_gain(index, peak(crop))
        if size == self.size:
            return crop
        # Resampled in the spectrum: soxr would spend longer on designing a filter for each ratio.
        return np.asarray(fft.irfft(fft.rfft(crop), self.size) * (self.size / size))


class Balanced:
    """As many windows as `crops` has, of which each class that is present brings an equal share.

    Windows without any present label keep their own share, for the absences that they teach.
    """

    def __init__(self, crops: Crops) -> None:
        self.crops = crops
        clips = np.array([clip for clip, _ in crops.items])
        present = (crops.targets * crops.known).numpy().astype(float)
        windows = np.bincount(clips, minlength=len(present)) @ present
        weights = (present / np.maximum(windows, 1)).sum(axis=1)[clips]
        labelled = weights > 0
        scale = labelled.sum() / max(1, np.count_nonzero(windows))
        self._ends = np.cumsum(np.where(labelled, weights * scale, 1))  # The last is len(crops).

    def __len__(self) -> int:
        return len(self.crops)

    def draw(self, index: int, rng: np.random.Generator) -> Batch:
        # Each index draws from its own stretch, so the shares hold in every epoch, not on average.
        chosen = np.searchsorted(self._ends[:-1], index + rng.random(), side="right")
        return self.crops.draw(int(chosen), rng)


class Draws:
    """`count` windows drawn with replacement, so that even a few clips fill every batch."""

    def __init__(self, crops: Crops | Balanced, count: int) -> None:
        self.crops, self.count = crops, count

    def __len__(self) -> int:
        return self.count

    def draw(self, index: int, rng: np.random.Generator) -> Batch:
        return self.crops.draw(int(rng.integers(len(self.crops))), rng)


class WholeClips(Dataset[tuple[int, Entry]]):
    """Each clip's position in its split, and its array, which is read when it is scored."""

    def __init__(self, stored: Sequence[StoredClip], at_least: int = 1) -> None:
        self.stored, self.at_least = stored, at_least

    def __len__(self) -> int:
        return max(len(self.stored), self.at_least)

    def __getitem__(self, index: int) -> tuple[int, Entry]:
        index %= len(self.stored)
        return index, self.stored[index].entry
