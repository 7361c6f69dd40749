"""Altered copies of training mixtures, as other instruments in other rooms might sound them."""

from dataclasses import replace

import numpy as np
from scipy import fft

from instrec.audio import resample
from instrec.partials.library import RecordedNote
from instrec.partials.mixtures import Mixture
from instrec.partials.spectrum import SAMPLE_RATE
from instrec.synthesis.effects import reverb

_SEMITONES = 2.0
_COLOUR_DB = 4.0
_OCTAVES_HZ = 40 * 2.0 ** np.arange(9)


def alter(mixture: Mixture, rng: np.random.Generator) -> Mixture:
    notes = tuple(_alter_note(note, rng) for note in mixture.notes)
    length = min(mixture.length, *(len(note.audio) for note in notes))
    return replace(mixture, notes=notes, length=length)


def _alter_note(sample: RecordedNote, rng: np.random.Generator) -> RecordedNote:
    """Transpose, mistune and equalise a note, and half the time put it in a room."""
    speed = 2 ** (rng.uniform(-_SEMITONES, _SEMITONES) / 12)
    audio = resample(sample.audio, SAMPLE_RATE * speed, SAMPLE_RATE)
    size = fft.next_fast_len(len(audio) + SAMPLE_RATE // 2, real=True)
    colour_db = rng.normal(0, _COLOUR_DB, len(_OCTAVES_HZ))
    response = 10 ** (np.interp(fft.rfftfreq(size, 1 / SAMPLE_RATE), _OCTAVES_HZ, colour_db) / 20)
    if rng.random() < 0.5:
        echoes = reverb(rng.normal(size=SAMPLE_RATE // 2), SAMPLE_RATE, rng.uniform(0.2, 1.2))
        echoes *= 10 ** (rng.uniform(-20, -3) / 20)
        response = response * (1 + fft.rfft(echoes, size))
    audio = fft.irfft(fft.rfft(audio, size) * response, size)[: len(audio)]
    mistuning = 2 ** (rng.normal(0, 8) / 1200)
    return replace(sample, f0_hz=sample.f0_hz * speed * mistuning, audio=audio.astype(np.float32))
