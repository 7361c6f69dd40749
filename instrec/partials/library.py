"""Labelled note folders: <library>/<instrument>/<a file with its pitch in its name>."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from instrec.audio import find_audio, read
from instrec.console import progress
from instrec.errors import AudioError, InstrecError, suggest
from instrec.files.storage import file_digest
from instrec.instruments import philharmonia_name
from instrec.partials.onset import sounding
from instrec.partials.pitch import find_note, midi_to_hz
from instrec.partials.spectrum import MAX_SECONDS, MIN_SECONDS, SAMPLE_RATE, Spectrum

_IN_TUNE_CENTS = 30


@dataclass(frozen=True)
class RecordedNote:
    """A recorded note: `audio` is (samples,) from its onset."""

    instrument: str
    folder: Path
    midi: int
    f0_hz: float
    digest: str
    audio: np.ndarray = field(repr=False, compare=False)


def load_samples(
    folders: Sequence[Path],
    instruments: Sequence[str],
    warn: Callable[[str], None],
    only: Sequence[str] = (),
    max_seconds: float = MAX_SECONDS,
) -> list[RecordedNote]:
    """The usable notes below `folders`, each file once, and at most `max_seconds` of each.

    All of `instruments` must be there. If it is empty, any of `only` will do, or else any at all.
    """
    paths = [path for folder in folders for path in _audio_below(folder)]
    names = {path: philharmonia_name(path.absolute().parent.name) for path in paths}
    copies: dict[str, list[RecordedNote]] = defaultdict(list)
    skipped: dict[str, list[Path]] = defaultdict(list)
    wanted = instruments or only
    for path, name in progress(names.items(), len(names), "Notes"):
        if not wanted or name in wanted:
            try:
                sample = _load(path, name, max_seconds)
                copies[sample.digest].append(sample)
            except AudioError as error:
                skipped[str(error)].append(path)
    for cause, files in skipped.items():
        warn(f"Skipped {len(files)} of the files, such as {files[0]}: {cause}.")
    # Identical files under two labels cannot both be right, so neither is kept.
    samples = [same[0] for same in copies.values() if len({s.instrument for s in same}) == 1]
    missing = sorted(set(instruments) - {sample.instrument for sample in samples})
    if missing or not samples:
        remedy = "Name each file by its instrument and pitch, as in violin/A4.wav."
        if missing and names and missing[0] not in names.values():
            remedy = suggest(missing[0], sorted(set(names.values())))
        whose = f" of {missing[0]}" if missing else ""
        listed = ", ".join(map(str, folders))
        raise InstrecError(f"There are no usable notes{whose} in {listed}. {remedy}")
    return samples


def split(samples: Sequence[RecordedNote]) -> tuple[list[RecordedNote], list[RecordedNote]]:
    """Training and test notes: each folder's pitches alternate, with all of their samples."""
    pitches = defaultdict(set)
    for sample in samples:
        pitches[sample.folder].add(sample.midi)
    odd = {folder: sorted(midis)[1::2] for folder, midis in pitches.items()}
    train = [sample for sample in samples if sample.midi not in odd[sample.folder]]
    test = [sample for sample in samples if sample.midi in odd[sample.folder]]
    return train, test


def held_out(samples: Sequence[RecordedNote], train: Sequence[RecordedNote]) -> list[RecordedNote]:
    """The test notes of `samples`, less any copy of a note in `train`."""
    seen = {sample.digest for sample in train}
    test = [sample for sample in split(samples)[1] if sample.digest not in seen]
    if missing := {s.instrument for s in train} - {s.instrument for s in test}:
        raise InstrecError(
            f"No note of {min(missing)} is left for testing. Give it two or more pitches."
        )
    return test


def _audio_below(folder: Path) -> list[Path]:
    if not folder.is_dir():
        raise InstrecError(f"{folder} is not a folder. Give one with a subfolder per instrument.")
    return find_audio(folder)


def _load(path: Path, instrument: str, max_seconds: float) -> RecordedNote:
    midi = find_note(path.stem)
    if midi is None:
        raise AudioError("its name has no pitch such as A4, Cs5 or Bb2")
    audio = read(path, SAMPLE_RATE)
    if not audio.any():
        raise AudioError("it is silent")
    audio = audio[sounding([audio])][: round(max_seconds * SAMPLE_RATE)].copy()
    if len(audio) < MIN_SECONDS * SAMPLE_RATE:
        raise AudioError(f"it sounds for less than {MIN_SECONDS} s")
    f0_hz = _tuned(audio[: round(MAX_SECONDS * SAMPLE_RATE)], midi)
    return RecordedNote(instrument, path.parent, midi, f0_hz, file_digest(path), audio)


def _tuned(audio: np.ndarray, midi: int) -> float:
    """The named pitch in Hz, or the sounding one if the recording is plainly out of tune."""
    spectrum, cents = Spectrum.of(audio), np.arange(-110, 111, 5)
    candidates = midi_to_hz(midi) * 2 ** (cents / 1200)
    harmonics = np.interp(np.outer(candidates, range(1, 6)), spectrum.hz, spectrum.magnitude)
    best = harmonics.sum(axis=1).argmax()
    return float(candidates[best]) if abs(cents[best]) > _IN_TUNE_CENTS else midi_to_hz(midi)
