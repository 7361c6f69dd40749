"""What a player adds to plain notes: vibrato, slides, swells, breath and doubling."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy import signal

from instrec.instruments import Profile
from instrec.synthesis.chart import Chart, Note
from instrec.synthesis.production import amplify, envelope, produce
from instrec.synthesis.roles import ROLES, compose

_CONTROL_HZ = 200


@dataclass(frozen=True)
class Part:
    notes: list[Note]
    monophonic: bool

    @classmethod
    def draw(cls, profile: Profile, chart: Chart, span: range, rng: Generator) -> "Part":
        role = profile.roles[rng.integers(len(profile.roles))]
        return cls(compose(ROLES[role], chart, span, rng), role in ("melody", "bass"))


def perform(
    plain: np.ndarray, part: Part, profile: Profile, sample_rate: int, rng: Generator
) -> np.ndarray:
    """The plainly rendered part as a person might have played it."""
    times = np.arange(round(len(plain) / sample_rate * _CONTROL_HZ) + 1) / _CONTROL_HZ
    players = int(rng.integers(2, 5)) if rng.random() < profile.section else 1
    audio = np.zeros_like(plain)
    for player in range(players):
        cents = _drift(times, 2, rng) * (7 if profile.sustained else 1)
        if part.monophonic or players > 1:
            cents += _inflections(times, part.notes, profile, rng)
        audio += _bend(plain, cents, player * rng.uniform(0.008, 0.02) * sample_rate)
    if profile.sustained:
        decibels = _drift(times, 1.5, rng) * rng.uniform(1, 3.5) + _drift(times, 9, rng) * 0.5
        audio = _swell(audio, decibels, sample_rate, rng)
    if rng.random() < profile.breathy:
        audio = _breathe(audio, times, sample_rate, rng)
    if rng.random() < profile.amplified:
        audio = amplify(audio, sample_rate, rng)
    return produce(audio, sample_rate, profile.pedals, rng)


def _swell(audio: np.ndarray, decibels: np.ndarray, sample_rate: int, rng: Generator) -> np.ndarray:
    """The highs swell more than the lows, since a louder note is a brighter one."""
    split = signal.butter(1, rng.uniform(600, 1800), fs=sample_rate)
    lows = signal.lfilter(*split, audio).astype(np.float32)
    bright = decibels * rng.uniform(1, 2.2) + rng.normal(0, 2.5)
    gains = [_stretch(10 ** (each / 20), len(audio)) for each in (decibels, bright)]
    return (lows * gains[0] + (audio - lows) * gains[1]).astype(np.float32)


def _breathe(audio: np.ndarray, times: np.ndarray, sample_rate: int, rng: Generator) -> np.ndarray:
    """Air around the tone, and now and then a growl: the player hums, which roughens it."""
    band = signal.butter(1, (1000, min(5000, 0.45 * sample_rate)), "band", fs=sample_rate)
    air = signal.lfilter(*band, rng.standard_normal(len(audio), np.float32))
    level = envelope(audio, sample_rate)
    air *= np.sqrt(level * level.mean()) * 10 ** rng.uniform(-1.5, -0.6)
    if rng.random() < 0.25:
        hum = np.sin(np.arange(len(audio)) * 2 * np.pi * rng.uniform(35, 110) / sample_rate)
        audio = audio * (1 + hum * _stretch(0.5 * _drift(times, 1, rng).clip(0, 1), len(audio)))
    return (audio + air).astype(np.float32)


def _inflections(
    times: np.ndarray, notes: Sequence[Note], profile: Profile, rng: Generator
) -> np.ndarray:
    """Cents over time: each note's own intonation, slide and vibrato."""
    depth = rng.uniform(6, 32) * (rng.random() < profile.vibrato)
    phase = 2 * np.pi * np.cumsum(rng.uniform(4.8, 6.8) + 0.3 * _drift(times, 3, rng)) / _CONTROL_HZ
    cents, before = np.zeros_like(times), notes[0].pitch if notes else 0
    for note in notes:
        first = round(note.start * _CONTROL_HZ)
        age = times[: len(times) - first]
        bend = np.sin(phase[first:]) * depth * rng.uniform(0.5, 1.3) * np.minimum(age / 0.25, 1)
        if rng.random() < profile.slides:
            semitones = np.clip(before - note.pitch, -2, 2) if rng.random() < 0.5 else -1
            bend += 100 * semitones * np.exp(-age / rng.uniform(0.02, 0.08))
        cents[first:], before = bend + rng.normal(0, 6 if profile.sustained else 2), note.pitch
    return cents


def _bend(audio: np.ndarray, cents: np.ndarray, delay: float) -> np.ndarray:
    """Play at a varying speed. The mean speed is one, so the part keeps time with the others."""
    speed = 2 ** (cents / 1200)
    ahead = np.cumsum(speed - speed.mean()) * len(audio) / len(cents) - delay
    position = np.clip(np.arange(len(audio)) + _stretch(ahead, len(audio)), 0, len(audio) - 2)
    return interpolate(audio, position)


def interpolate(audio: np.ndarray, position: np.ndarray) -> np.ndarray:
    """Float32 samples at fractional positions before the last one."""
    index = position.astype(np.intp)
    left = audio[index]
    return left + (audio[index + 1] - left) * (position - index).astype(np.float32)


def _drift(times: np.ndarray, rate_hz: float, rng: Generator) -> np.ndarray:
    """A random curve of about unit deviation."""
    return _stretch(rng.normal(size=int(times[-1] * rate_hz) + 2), len(times))


def _stretch(curve: np.ndarray, count: int) -> np.ndarray:
    return np.interp(np.linspace(0, len(curve) - 1, count), np.arange(len(curve)), curve)
