"""Tagging each track of an album in one file."""

import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import soundfile

from instrec.audio import AudioStream
from instrec.audio.decoders import decode
from instrec.errors import AudioError
from instrec.inference.result import Result
from instrec.library.cue import Track
from instrec.library.records import Record

if TYPE_CHECKING:
    from instrec.inference.recognizer import Recognizer


def tag_tracks(
    recognizer: "Recognizer", path: str, tracks: Sequence[Track], timeline: bool
) -> list[Record]:
    """The file is decoded once. Each track waits in a temporary file, so memory does not grow."""
    results: dict[Track, Result] = {}
    try:
        _, rate = next(decode(Path(path), lambda _: None))
        stream, warning = AudioStream(path, rate), None
        with tempfile.TemporaryDirectory(prefix="instrec-") as folder:
            part = Path(folder, "track.w64")
            for track, parts in groupby(_split(stream, tracks), key=lambda each: each[0]):
                with soundfile.SoundFile(part, "w", rate, 1, "FLOAT") as file:
                    for _, block in parts:
                        file.write(block)
                news, warning = (
                    stream.warning if stream.warning != warning else None,
                    stream.warning,
                )
                results[track] = replace(recognizer.tag(part, timeline=timeline), warning=news)
    except AudioError as error:
        return [Record(path, error=str(error))]
    except soundfile.SoundFileError as error:
        return [Record(path, error=f"a track cannot be put in the temporary folder: {error}")]
    missing = Result(path, error=f"the file ends at {stream.duration:.1f} s, before this track")
    return [_record(path, track, results.get(track, missing)) for track in tracks]


def _split(stream: AudioStream, tracks: Sequence[Track]) -> Iterator[tuple[Track, np.ndarray]]:
    position, rate = 0, stream.sample_rate
    for block in stream:
        for track in tracks:
            start = max(0, round(track.start * rate) - position)
            end = len(block) if track.end is None else round(track.end * rate) - position
            if start < min(end, len(block)):
                yield track, block[start:end]
        position += len(block)


def _record(path: str, track: Track, result: Result) -> Record:
    end = track.start + result.duration
    if track.end is not None and (result.error or abs(track.end - end) < 0.001):
        end = track.end  # Rounded as the next track's start is.
    return Record(
        **vars(replace(result, path=path)),
        track=track.number,
        title=track.title,
        start=round(track.start, 3),
        end=round(end, 3),
    )


def are_of(records: Sequence[Record], tracks: Sequence[Track]) -> bool:
    """Whether saved records are of just these tracks, or of the whole file if there are none."""
    saved = [(each.track, each.title, each.start) for each in records if each.track is not None]
    return saved == [(each.number, each.title, round(each.start, 3)) for each in tracks]


def whole_file(records: Sequence[Record]) -> Record:
    """The tracks of a file as one record, with the instruments of all and the file's times."""
    if records[0].track is None:
        return records[0]
    return replace(
        records[0],
        instruments=list(dict.fromkeys(name for each in records for name in each.instruments)),
        timeline=[
            replace(span, start=span.start + (each.start or 0), end=span.end + (each.start or 0))
            for each in records
            for span in each.timeline or []
        ],
        warning=next(filter(None, (each.warning or each.error for each in records)), None),
    )
