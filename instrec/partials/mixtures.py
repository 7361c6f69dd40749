"""Random sums of two or three recorded notes of different instruments (section 2.1)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import signal

from instrec.console import progress
from instrec.errors import InstrecError
from instrec.partials.isolation import isolated_harmonics
from instrec.partials.library import RecordedNote
from instrec.partials.measure import count, measure, stack
from instrec.partials.onset import ABOVE_RUMBLE
from instrec.partials.pool import Columns
from instrec.partials.spectrum import MIN_SECONDS, SAMPLE_RATE, Spectrum

_GAIN_DB = 3.0
_ATTEMPTS = 500


@dataclass(frozen=True)
class Example:
    """The features of a note in a mixture, and the instrument that played it."""

    instrument: str
    columns: Columns


@dataclass(frozen=True)
class Mixture:
    """`notes` that start together and last `length` samples, each at its RMS level."""

    notes: tuple[RecordedNote, ...]
    levels: tuple[float, ...]
    length: int

    def render(self) -> np.ndarray:
        """The sum, (length,)."""
        notes = zip(self.notes, self.levels, strict=True)
        return np.sum([at_level(note.audio[: self.length], level) for note, level in notes], axis=0)

    def others_hz(self, index: int) -> list[float]:
        return [note.f0_hz for other, note in enumerate(self.notes) if other != index]

    def isolated(self) -> list["Mixture"]:
        """Each note on its own, at the same level and length."""
        notes = zip(self.notes, self.levels, strict=True)
        return [Mixture((note,), (level,), self.length) for note, level in notes]

    def examples(self) -> list[Example]:
        spectrum = Spectrum.of(self.render())
        return [
            Example(note.instrument, measure(spectrum, note.f0_hz, self.others_hz(index)))
            for index, note in enumerate(self.notes)
        ]


def at_level(audio: np.ndarray, rms: float) -> np.ndarray:
    return audio * (rms / (signal.sosfilt(ABOVE_RUMBLE, audio).std() + 1e-12))


def measure_mixtures(mixtures: Sequence[Mixture], description: str) -> list[Example]:
    shown = progress(mixtures, len(mixtures), description)
    return [example for mixture in shown for example in mixture.examples()]


def labelled_partials(examples: Sequence[Example]) -> tuple[Columns, np.ndarray]:
    """The partials of all `examples` in one table, and the instrument of each."""
    tables = [example.columns for example in examples]
    names = [example.instrument for example in examples]
    return stack(tables), np.repeat(names, [count(table) for table in tables])


def draw_mixtures(
    samples: Sequence[RecordedNote], total: int, seed: int, min_seconds: float = MIN_SECONDS
) -> Iterator[Mixture]:
    """Mixtures of two and three notes in turn, in which every note has an isolated partial.

    Instruments are equally likely, as is each pitch of each library, however many samples it has.
    """
    grouped: dict[str, dict[tuple[Path, int], list[RecordedNote]]] = {}
    for sample in samples:
        own = grouped.setdefault(sample.instrument, {})
        own.setdefault((sample.folder, sample.midi), []).append(sample)
    instruments = [list(grouped[name].values()) for name in sorted(grouped)]
    if len(instruments) < 2:
        raise InstrecError(
            f"Mixtures need notes of two or more instruments, but there is only {min(grouped)}. "
            "Give each instrument a subfolder."
        )
    # The length is drawn first, from what every instrument can fill, so that it gives nothing away.
    longest = min(max(len(s.audio) for same in pitches for s in same) for pitches in instruments)
    if longest < min_seconds * SAMPLE_RATE:
        name = min(grouped, key=lambda n: max(len(s.audio) for s in samples if s.instrument == n))
        raise InstrecError(
            f"No note of {name} lasts {min_seconds:g} s among the training or the test notes. "
            "Lower --min-seconds."
        )
    rng = np.random.default_rng(seed)
    for index in range(total):
        size = 2 + index % 2
        for _ in range(_ATTEMPTS):
            length = int(rng.uniform(min_seconds * SAMPLE_RATE, longest))
            # Each instrument leads in turn. Of only two, one plays the third note as well.
            lead = index // 2 % len(instruments)
            rest = rng.permutation(np.delete(np.arange(len(instruments)), lead))
            chosen = np.resize([lead, *rest], size)
            notes = tuple(_draw_note(instruments[which], length, rng) for which in chosen)
            levels = 0.05 * 10 ** (rng.uniform(-_GAIN_DB, _GAIN_DB, size) / 20)
            mixture = Mixture(notes, tuple(levels.tolist()), length)
            if all(
                isolated_harmonics(note.f0_hz, mixture.others_hz(place), length / SAMPLE_RATE)
                for place, note in enumerate(notes)
            ):
                yield mixture
                break
        else:
            raise InstrecError(
                f"No {size} of these notes each have an isolated partial. Add other pitches."
            )


def _draw_note(
    pitches: list[list[RecordedNote]], length: int, rng: np.random.Generator
) -> RecordedNote:
    fitting = [[sample for sample in same if len(sample.audio) >= length] for same in pitches]
    fitting = [samples for samples in fitting if samples]
    samples = fitting[rng.integers(len(fitting))]
    return samples[rng.integers(len(samples))]
