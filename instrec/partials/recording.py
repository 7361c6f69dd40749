"""The instrument of each note in an audio file."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from instrec.audio import AudioStream
from instrec.console import say
from instrec.errors import check_range
from instrec.partials.boundaries import Boundaries
from instrec.partials.identification import LOWEST_HZ, identify
from instrec.partials.isolation import MAX_HZ
from instrec.partials.onset import sounding
from instrec.partials.score import ScoreNote, read_notes
from instrec.partials.spectrum import SAMPLE_RATE


def identify_file(
    file: Path,
    *,
    f0_hz: Sequence[float] = (),
    score: Path | None = None,
    boundaries: Path | None = None,
) -> list[dict[str, Any]]:
    """A record for each note: of one chord with these fundamentals, or of a MIDI or CSV score.

    Raises `AudioError` if the file cannot be read.
    """
    for each in f0_hz:
        check_range("--f0", each, LOWEST_HZ, MAX_HZ)
    fitted = Boundaries.load(boundaries)
    notes = read_notes(score) if score else []
    stream = AudioStream(file, SAMPLE_RATE)
    if f0_hz:
        span = sounding(stream)
        notes = [ScoreNote(span.start / SAMPLE_RATE, span.stop / SAMPLE_RATE, f) for f in f0_hz]
    predictions = identify(stream, notes, fitted)
    if stream.warning:
        say(f"{file}: {stream.warning}.")
    return [
        {
            "f0": note.f0_hz if f0_hz else round(note.f0_hz, 2),
            "onset": round(note.onset, 3),
            "offset": round(note.offset, 3),
            "instrument": prediction.instrument,
            "votes": prediction.votes,
            "wins": prediction.wins,
            **({"reason": prediction.reason} if prediction.reason else {}),
        }
        for note, prediction in zip(notes, predictions, strict=True)
    ]
