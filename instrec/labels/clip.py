"""What a dataset lists."""

import threading
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import numpy as np

from instrec.audio import AudioStream
from instrec.errors import AudioError

Split = Literal["train", "val", "test"]
SPLITS: tuple[Split, ...] = ("train", "val", "test")

_MAX_OVERRUN_SECONDS = 1.0  # People round the end of a file up.
_per_thread = threading.local()


@dataclass(frozen=True)
class Clip:
    """A labelled piece of audio.

    Attributes:
        path: The audio file, or only a name if there are `stems`.
        labels: The instruments that are present.
        group: Clips of one group stay in one split. By default, the file.
        split: The split that the dataset prescribes, if any. Unless it prescribes validation
            clips too, they are drawn from "train".
        known: The classes whose presence or absence is known; by default all.
        span: Start and end in seconds; by default the whole file.
        stems: Files to add up in place of `path`.
        predominant: The label names only the main instrument; others may play as well.
    """

    path: Path
    labels: frozenset[str]
    group: str | None = None
    split: Split | None = None
    known: frozenset[str] | None = None
    span: tuple[float, float] | None = None
    stems: tuple[Path, ...] = ()
    predominant: bool = field(default=False, kw_only=True)

    @property
    def files(self) -> tuple[Path, ...]:
        return self.stems or (self.path,)

    @property
    def is_single_label(self) -> bool:
        """Whether it answers the question which one of the classes it is."""
        return len(self.labels) == 1 and (self.known is None or self.predominant)

    def read(self, sample_rate: int) -> tuple[np.ndarray, str | None]:
        """Mono samples, and a warning if a file is cut off. Raises `AudioError`."""
        if self.span and not self.stems:
            return _read_span(self.path, self.span, sample_rate)
        mix, warning = np.zeros(0, np.float32), None
        for file in self.files:
            stream = AudioStream(file, sample_rate)
            shorter, mix = sorted([mix, np.concatenate(list(stream))], key=len)
            mix[: len(shorter)] += shorter
            warning = warning or stream.warning
        if self.span:
            mix = mix[round(self.span[0] * sample_rate) : round(self.span[1] * sample_rate)]
        return mix, warning


class _Pass:
    """A pass through a file that keeps only the blocks from the latest span on."""

    def __init__(self, path: Path, sample_rate: int, key: object) -> None:
        self.key, self.stream = key, AudioStream(path, sample_rate)
        self._source, self._blocks = iter(self.stream), list[np.ndarray]()
        self.start = self.end = 0  # Of the blocks, in samples.

    def read(self, start: int, end: int) -> np.ndarray:
        while True:
            while self._blocks and self.start + len(self._blocks[0]) <= start:
                self.start += len(self._blocks.pop(0))
            if self.end >= end or (block := next(self._source, None)) is None:
                break
            self._blocks.append(block)
            self.end += len(block)
        samples = np.concatenate([np.zeros(0, np.float32), *self._blocks])
        return samples[start - self.start : end - self.start]


def _read_span(
    path: Path, span: tuple[float, float], sample_rate: int
) -> tuple[np.ndarray, str | None]:
    """Spans of a file that one thread reads in the order of their starts share one decoding."""
    start, end = (round(seconds * sample_rate) for seconds in span)
    key = path, sample_rate, path.exists() and (path.stat().st_size, path.stat().st_mtime_ns)
    current, _per_thread.current = getattr(_per_thread, "current", None), None
    if current is None or current.key != key or start < current.start:
        current = _Pass(path, sample_rate, key)
    samples = current.read(start, end)
    _per_thread.current = current  # Not after an error, which has ended the stream.
    warning = current.stream.warning
    if not len(samples) or end - current.end > _MAX_OVERRUN_SECONDS * sample_rate:
        cause = f"the span from {span[0]:g} to {span[1]:g} s"
        if end <= current.end:
            raise AudioError(f"{cause} is shorter than a sample")
        warning = f"{cause} runs past the end of the file, at {current.end / sample_rate:.1f} s"
        if not len(samples):
            raise AudioError(warning)
    return samples, warning
