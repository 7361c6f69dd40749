"""The terms of a piece: key, chords, metre and tempo, and the parts that play over them."""

from dataclasses import dataclass
from random import Random

MAJOR = (0, 2, 4, 5, 7, 9, 11)
MINOR = (0, 2, 3, 5, 7, 8, 10)
DORIAN = (0, 2, 3, 5, 7, 9, 10)
# Chord roots as scale degrees counted from zero, one chord to a bar.
PROGRESSIONS = {
    MAJOR: ((0, 4, 5, 3), (0, 5, 1, 4), (0, 3, 4, 0), (1, 4, 0, 5), (0, 2, 3, 4), (3, 0, 4, 5)),
    MINOR: ((0, 5, 2, 6), (0, 3, 4, 0), (0, 6, 5, 4), (0, 3, 6, 2)),
    DORIAN: ((0, 3, 0, 6), (0, 1, 2, 3)),
}


@dataclass(frozen=True)
class Note:
    """A MIDI note, timed in beats."""

    start: float
    length: float
    pitch: int
    velocity: int


@dataclass(frozen=True)
class Part:
    """What one player plays. `program` counts General MIDI from zero; None is the drum kit."""

    program: int | None
    notes: list[Note]
    expression: tuple[tuple[float, int], ...] = ()  # (beat, controller value)


@dataclass(frozen=True)
class Form:
    """What the players of a piece agree on."""

    tonic: int
    scale: tuple[int, ...]
    progression: tuple[int, ...]
    beats_per_bar: int
    tempo_bpm: int
    swing_beats: float
    bars: int

    def scale_pitches(self, low: int, high: int) -> list[int]:
        return [p for p in range(low, high + 1) if (p - self.tonic) % 12 in self.scale]

    def chord_pitches(
        self, bar: int, low: int, high: int, steps: tuple[int, ...] = (0, 2, 4)
    ) -> list[int]:
        """The pitches in a range that lie `steps` scale degrees above the bar's chord root."""
        root = self.progression[bar % len(self.progression)]
        chord = {self.scale[(root + step) % 7] for step in steps}
        return [p for p in range(low, high + 1) if (p - self.tonic) % 12 in chord]

    def seconds(self, beat: float) -> float:
        """When a beat falls, with the off-beats delayed by the swing."""
        delay = self.swing_beats * (1 - abs(2 * (beat % 1) - 1))
        return (beat + delay) * 60 / self.tempo_bpm


def draw_form(rng: Random, min_seconds: float) -> Form:
    scale = rng.choice((MAJOR, MAJOR, MAJOR, MINOR, MINOR, DORIAN))
    beats_per_bar = rng.choice((3, 4, 4, 4))
    tempo_bpm = rng.randint(76, 144)
    return Form(
        tonic=rng.randrange(12),
        scale=scale,
        progression=rng.choice(PROGRESSIONS[scale]),
        beats_per_bar=beats_per_bar,
        tempo_bpm=tempo_bpm,
        swing_beats=rng.choice((0, 0, 0, 0.14)),
        bars=int(min_seconds * tempo_bpm / 60 / beats_per_bar) + 1,
    )


def played(rng: Random, start: float, length: float, pitch: int, velocity: int) -> Note:
    """A note with a player's unevenness of timing and touch."""
    return Note(start + rng.uniform(0, 0.03), length, pitch, velocity + rng.randint(-7, 7))


def draw_rhythm(
    rng: Random, beats: float, figures: tuple[tuple[float, ...], ...]
) -> list[tuple[float, float]]:
    """Fill `beats` with rhythmic figures, as (start, length) pairs."""
    rhythm: list[tuple[float, float]] = []
    start = 0.0
    while start < beats:
        fitting = [figure for figure in figures if start + sum(figure) <= beats]
        for length in rng.choice(fitting or [(beats - start,)]):
            rhythm.append((start, length))
            start += length
    return rhythm
