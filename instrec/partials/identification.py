"""The instrument of each known note in a recording, which is read as a stream."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from instrec.partials.boundaries import Boundaries
from instrec.partials.isolation import MAX_HZ, isolated_harmonics
from instrec.partials.measure import measure
from instrec.partials.score import ScoreNote
from instrec.partials.spectrum import MAX_SECONDS, MIN_SECONDS, SAMPLE_RATE, Spectrum

LOWEST_HZ = 20.0

_LEGATO_SECONDS = 0.03  # Notes that overlap by less only follow each other.
_MIN_SAMPLES = round(MIN_SECONDS * SAMPLE_RATE)


@dataclass(frozen=True)
class Prediction:
    """An `instrument` with the partials (`votes`) and pairs (`wins`) of each; or a `reason`."""

    instrument: str | None = None
    votes: dict[str, int] = field(default_factory=dict)
    wins: dict[str, int] = field(default_factory=dict)
    reason: str | None = None


def identify(
    blocks: Iterable[np.ndarray], notes: Sequence[ScoreNote], boundaries: Boundaries
) -> list[Prediction]:
    """A prediction per note, in the order given. `blocks` are mono audio at `SAMPLE_RATE`."""
    order = sorted(range(len(notes)), key=lambda index: notes[index].onset)
    onsets, offsets = np.reshape([(note.onset, note.offset) for note in notes], (-1, 2)).T
    predictions = [Prediction()] * len(notes)
    for index, audio in zip(order, _cut(blocks, [notes[i] for i in order]), strict=True):
        note = notes[index]
        end = note.onset + len(audio) / SAMPLE_RATE
        overlaps = np.minimum(offsets, end) - np.maximum(onsets, note.onset)
        sounding = np.flatnonzero(overlaps > _LEGATO_SECONDS).tolist()
        others = [notes[other] for other in sounding if other != index]
        predictions[index] = _predict(audio, note, others, boundaries)
    return predictions


def _samples(note: ScoreNote) -> int:
    return round(min(note.offset - note.onset, MAX_SECONDS) * SAMPLE_RATE)


def _cut(blocks: Iterable[np.ndarray], notes: Sequence[ScoreNote]) -> Iterator[np.ndarray]:
    """The audio of each of `notes`, which are sorted by onset."""
    blocks, kept, position = iter(blocks), np.zeros(0, np.float32), 0
    for note in notes:
        start = round(note.onset * SAMPLE_RATE)
        while True:
            passed = min(start - position, len(kept))
            kept, position = kept[passed:], position + passed
            if len(kept) >= max(_samples(note), 1) or (block := next(blocks, None)) is None:
                break
            kept = np.concatenate([kept, block])
        yield kept[: _samples(note)]


def _predict(
    audio: np.ndarray, note: ScoreNote, others: list[ScoreNote], boundaries: Boundaries
) -> Prediction:
    if _samples(note) < _MIN_SAMPLES:
        return Prediction(reason="the note is shorter than 100 ms")
    if len(audio) < _MIN_SAMPLES:
        return Prediction(reason="the recording holds less than 100 ms of the note")
    if not LOWEST_HZ <= note.f0_hz <= MAX_HZ:
        return Prediction(reason=f"the pitch is outside {LOWEST_HZ:g} to {MAX_HZ:g} Hz")
    reason = "no isolated partial: other notes touch them all"
    # When later notes leave no partial free, the stretch before they enter may still have one.
    entries = [round((other.onset - note.onset) * SAMPLE_RATE) for other in others]
    for length in sorted({len(audio), *(at for at in entries if at >= _MIN_SAMPLES)}, reverse=True):
        others_hz = [o.f0_hz for o, at in zip(others, entries, strict=True) if at < length]
        if not isolated_harmonics(note.f0_hz, others_hz, length / SAMPLE_RATE):
            continue
        if columns := measure(Spectrum.of(audio[:length]), note.f0_hz, others_hz):
            tally, names = boundaries.vote(boundaries.margins(columns)), boundaries.instruments
            votes, wins = (
                dict(zip(names, counts.tolist(), strict=True))
                for counts in (tally.votes, tally.wins)
            )
            return Prediction(names[tally.winner], votes, wins)
        reason = "no isolated partial stands out from the noise"
    return Prediction(reason=reason)
