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
    """The features of a note in a mixture, and the instrument that played it.

    `pitch` is the same for all recordings of one pitch in one folder.
    """

    instrument: str
    columns: Columns
    pitch: str = ""


@dataclass(frozen=True)
class Mixture:
    """`notes` that start together and last up to `length` samples, each at its RMS level."""

    notes: tuple[RecordedNote, ...]
    levels: tuple[float, ...]
    length: int

    def render(self) -> np.ndarray:
        """The sum, (length,)."""
        notes = zip(self.notes, self.levels, strict=True)
        scaled = [at_level(note.audio[: self.length], level) for note, level in notes]
        return np.sum([np.pad(each, (0, self.length - len(each))) for each in scaled], axis=0)

    def length_of(self, index: int) -> int:
        """The samples in which a note sounds, and is measured."""
        return min(self.length, len(self.notes[index].audio))

    def others_hz(self, index: int) -> list[float]:
        return [note.f0_hz for other, note in enumerate(self.notes) if other != index]

    def isolated(self) -> list["Mixture"]:
        """Each note on its own, at the same level and length."""
        notes = enumerate(zip(self.notes, self.levels, strict=True))
        return [Mixture((note,), (level,), self.length_of(at)) for at, (note, level) in notes]

    def examples(self) -> list[Example]:
        audio, lengths = self.render(), [*map(self.length_of, range(len(self.notes)))]
        spectra = {length: Spectrum.of(audio[:length]) for length in set(lengths)}
        return [
            Example(
                note.instrument,
                measure(spectra[lengths[index]], note.f0_hz, self.others_hz(index)),
                f"{note.folder} {note.midi}",
            )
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
    samples: Sequence[RecordedNote],
    total: int,
    seed: int,
    min_seconds: float = MIN_SECONDS,
    whole_notes: bool = False,
) -> Iterator[Mixture]:
    """Mixtures of two and three notes in turn, in which every note has an isolated partial.

    Instruments are equally likely, as is each pitch of each library, however many samples it has.
    A mixture is cut to a random length. With `whole_notes` it is not, and `min_seconds` is the
    length of the shortest note.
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
            shortest = min_seconds * SAMPLE_RATE
            length = int(shortest if whole_notes else rng.uniform(shortest, longest))
            # Each instrument leads in turn. Of only two, one plays the third note as well.
            lead = index // 2 % len(instruments)
            rest = rng.permutation(np.delete(np.arange(len(instruments)), lead))
            chosen = np.resize([lead, *rest], size)
            notes = tuple(_draw_note(instruments[which], length, rng) for which in chosen)
            levels = 0.05 * 10 ** (rng.uniform(-_GAIN_DB, _GAIN_DB, size) / 20)
            length = max(len(note.audio) for note in notes) if whole_notes else length
            mixture = Mixture(notes, tuple(levels.tolist()), length)
            if all(
                isolated_harmonics(
                    note.f0_hz, mixture.others_hz(place), mixture.length_of(place) / SAMPLE_RATE
                )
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
