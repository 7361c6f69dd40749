"""Recordings, which each network reads at its own sample rate."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from instrec.audio import AudioStream, from_samples, resample
from instrec.errors import InstrecError
from instrec.files.storage import file_state

_LOSSY = (".mp3", ".m4a", ".aac", ".ogg", ".oga", ".opus", ".wma")
_LOSSY_BYTES_PER_SECOND, _CD_BYTES_PER_SECOND = 24_000, 176_400


@dataclass
class Source:
    """A file, or mono `samples` with their rate. Reading sets `warning` if the file is damaged."""

    path: str | None
    track: int | None = None
    samples: tuple[np.ndarray, int] | None = None
    warning: str | None = None
    states: set[str | None] = field(default_factory=set)  # Of the file, as each reading began.

    @classmethod
    def of(
        cls, audio: str | Path | ArrayLike, sample_rate: int | None, track: int | None
    ) -> "Source":
        if isinstance(audio, str | os.PathLike):
            return cls(os.fspath(audio), track)
        if sample_rate is None:
            raise InstrecError("Samples need their rate, such as sample_rate=44100.")
        tensor: Any = audio  # A torch tensor may be on a GPU, or need a gradient.
        samples = tensor.numpy(force=True) if hasattr(tensor, "detach") else np.asarray(audio)
        return cls(None, samples=(from_samples(samples, sample_rate), sample_rate))

    def rough_seconds(self) -> float:
        """A guess at the length that opens no file."""
        if self.samples is not None:
            return len(self.samples[0]) / self.samples[1]
        path = Path(str(self.path))
        rate = _LOSSY_BYTES_PER_SECOND if path.suffix.lower() in _LOSSY else _CD_BYTES_PER_SECOND
        try:
            return path.stat().st_size / rate
        except (OSError, ValueError):  # Reading it will name the cause.
            return 0.0

    def has_changed(self) -> bool:
        """Whether the file has been written or replaced since it was first read."""
        return bool(self.states) and self.states != {file_state(str(self.path))}

    def blocks(self, sample_rate: int) -> Iterator[np.ndarray]:
        if self.samples is not None:
            yield resample(*self.samples, sample_rate)
        else:
            self.states.add(file_state(str(self.path)))
            stream = AudioStream(str(self.path), sample_rate, self.track)
            yield from stream
            self.warning = stream.warning
