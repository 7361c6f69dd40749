"""The tempo and harmony that the parts of one piece share."""

from dataclasses import dataclass

import numpy as np

PART_SECONDS = 12.0

_SCALES = (
    (0, 2, 4, 5, 7, 9, 11),
    (0, 2, 4, 5, 7, 9, 10),
    (0, 2, 3, 5, 7, 8, 10),
    (0, 2, 3, 5, 7, 9, 10),
    (0, 2, 3, 5, 7, 8, 11),
)


@dataclass(frozen=True)
class Note:
    """Times in seconds, a MIDI pitch, and a velocity between 0 and 1."""

    start: float
    seconds: float
    pitch: int
    velocity: float


@dataclass(frozen=True)
class Chart:
    """A chord a bar, as degrees of a scale of pitch classes. `swing` delays the off-beats."""

    beat_seconds: float
    bar_beats: int
    swing: float
    scale: tuple[int, ...]
    degrees: tuple[int, ...]

    @classmethod
    def draw(cls, rng: np.random.Generator) -> "Chart":
        key, scale = int(rng.integers(12)), _SCALES[rng.integers(len(_SCALES))]
        return cls(
            beat_seconds=60 / rng.uniform(60, 175),
            bar_beats=int(rng.choice([4, 4, 4, 3, 2])),
            swing=float(rng.choice([0, 0, 0, 0.15])),
            scale=tuple((key + step) % 12 for step in scale),
            degrees=tuple(rng.choice([0, 0, 1, 2, 3, 3, 4, 4, 5], 8).tolist()),
        )

    @property
    def beats(self) -> float:
        return PART_SECONDS / self.beat_seconds

    def time(self, beat: float) -> float:
        return (beat + self.swing * (1 - abs(2 * (beat % 1) - 1))) * self.beat_seconds

    def note(self, beat: float, beats: float, pitch: int, velocity: float) -> Note:
        start = self.time(beat)
        return Note(start, self.time(beat + beats) - start, int(pitch), velocity)

    def chord(self, beat: float, size: int = 3) -> list[int]:
        """Pitch classes in thirds, from the root up."""
        degree = self.degrees[int(beat // self.bar_beats) % len(self.degrees)]
        return [self.scale[(degree + 2 * third) % 7] for third in range(size)]
