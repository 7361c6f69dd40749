"""Notes as they look when an onset detector is wrong (section 3, Table 3)."""

from collections.abc import Sequence

import numpy as np

from instrec.audio import resample
from instrec.console import progress
from instrec.partials.library import RecordedNote
from instrec.partials.measure import measure
from instrec.partials.mixtures import Example, Mixture, at_level
from instrec.partials.spectrum import MIN_SECONDS, SAMPLE_RATE, Spectrum

# An onset is exact, late, or early so that it takes in a note with a share of common partials.
Condition = tuple[str, int]
EXACT: Condition = ("exact", 0)

_LATE_PERCENT = (10, 20, 30, 40, 60)
_EARLY_PERCENT = (20, 40, 60, 80, 100)
# A fifth above has every third partial in common, an octave every second, and a unison all.
_PREVIOUS_PITCH = {"early, 1/3 common": 1.5, "early, 1/2 common": 2.0, "early, all common": 1.0}


def misplace(
    mixtures: Sequence[Mixture], samples: Sequence[RecordedNote]
) -> dict[Condition, list[Example]]:
    """The first note of each mixture under each condition, by (kind, percent of its length)."""
    examples: dict[Condition, list[Example]] = {}
    for mixture in progress(mixtures, len(mixtures), "Misplaced onsets"):
        note, length = mixture.notes[0], mixture.length_of(0)
        audio = mixture.render()[:length]
        segments = {EXACT: audio}
        for percent in _LATE_PERCENT:
            segments["late", percent] = audio[length * percent // 100 :]
        for kind, ratio in _PREVIOUS_PITCH.items():
            before = _previous_note(samples, note.instrument, note.f0_hz * ratio, length)
            joined = np.concatenate([at_level(before, mixture.levels[0]), audio])
            for percent in _EARLY_PERCENT:
                segments[kind, percent] = joined[length - length * percent // 100 :]
        for condition, segment in segments.items():
            columns = {}
            if len(segment) >= MIN_SECONDS * SAMPLE_RATE:
                columns = measure(Spectrum.of(segment), note.f0_hz, mixture.others_hz(0))
            examples.setdefault(condition, []).append(Example(note.instrument, columns))
    return examples


def _previous_note(
    samples: Sequence[RecordedNote], unlike: str, f0_hz: float, length: int
) -> np.ndarray:
    """(length,) of the nearest note of another instrument, transposed to `f0_hz`."""
    nearest = min(
        (sample for sample in samples if sample.instrument != unlike),
        key=lambda sample: (len(sample.audio) < length, abs(np.log(sample.f0_hz / f0_hz))),
    )
    audio = resample(nearest.audio, SAMPLE_RATE * f0_hz / nearest.f0_hz, SAMPLE_RATE)[:length]
    return np.pad(audio, (length - len(audio), 0))
