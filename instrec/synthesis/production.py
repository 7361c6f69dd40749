"""What a studio does to one track: an amplifier, chorus, echo, tremolo, wah and compression."""

import numpy as np
from numpy.random import Generator
from scipy import ndimage, signal

_ENVELOPE_SECONDS = 0.03


def produce(audio: np.ndarray, sample_rate: int, pedals: float, rng: Generator) -> np.ndarray:
    """Any track may be compressed or get an echo. `pedals` is the chance of each other effect."""
    chain = ((wah, pedals / 2), (compress, 0.25), (chorus, pedals), (tremolo, pedals / 2))
    for effect, chance in (*chain, (echo, 0.06 + pedals)):
        if rng.random() < chance:
            audio = effect(audio, sample_rate, rng).astype(np.float32)
    return audio


def amplify(audio: np.ndarray, sample_rate: int, rng: Generator) -> np.ndarray:
    """Cut the lows, clip unevenly, and pass through a loudspeaker's narrow band."""
    cut = signal.butter(1, rng.uniform(80, 700), "high", fs=sample_rate, output="sos")
    audio = signal.sosfilt(cut, audio)
    drive, bias = 10 ** rng.uniform(-0.7, 1.6) / (audio.std() + 1e-9), rng.uniform(0, 0.4)
    band = rng.uniform(60, 130), min(rng.uniform(2500, 5500), 0.45 * sample_rate)
    speaker = signal.butter(2, band, "band", fs=sample_rate, output="sos")
    return signal.sosfilt(speaker, np.tanh(audio * drive + bias) - np.tanh(bias)).astype(np.float32)


def compress(audio: np.ndarray, sample_rate: int, rng: Generator) -> np.ndarray:
    """Above a threshold, the level rises by only a half to a sixth as many decibels."""
    level = envelope(audio, sample_rate)
    threshold = level.max() * rng.uniform(0.08, 0.4)
    return audio * np.maximum(level / threshold, 1) ** (1 / rng.uniform(2, 6) - 1)


def chorus(audio: np.ndarray, sample_rate: int, rng: Generator) -> np.ndarray:
    """Add a copy whose delay wavers. With the shortest delays, this is a flanger."""
    rate_hz, index = rng.uniform(0.2, 2), np.arange(len(audio))
    depth = min(rng.uniform(0.0005, 0.0015) / rate_hz, 0.003)
    delay = depth * (1 + _lfo(rate_hz, len(audio), sample_rate)) + rng.choice([0.0005, 0.012, 0.02])
    return audio + rng.uniform(0.5, 1) * np.interp(index - delay * sample_rate, index, audio)


def tremolo(audio: np.ndarray, sample_rate: int, rng: Generator) -> np.ndarray:
    return audio * (1 + rng.uniform(0.2, 0.7) * _lfo(rng.uniform(3, 8), len(audio), sample_rate))


def wah(audio: np.ndarray, sample_rate: int, rng: Generator) -> np.ndarray:
    """Rock between three resonances, from 450 to 1,800 Hz."""
    pedal, mixed = 1 + _lfo(rng.uniform(0.5, 4), len(audio), sample_rate), 0.15 * audio
    for position, hz in enumerate((450, 900, 1800)):
        resonance = signal.lfilter(*signal.iirpeak(hz, 3, fs=sample_rate), audio)
        mixed = mixed + resonance * np.maximum(0, 1 - np.abs(pedal - position))
    return mixed


def echo(audio: np.ndarray, sample_rate: int, rng: Generator) -> np.ndarray:
    delay, feedback = round(rng.uniform(0.08, 0.45) * sample_rate), rng.uniform(0.15, 0.5)
    mixed = audio.copy()
    for repeat in (1, 2, 3):
        mixed[repeat * delay :] += feedback**repeat * audio[: -repeat * delay]
    return mixed


def envelope(audio: np.ndarray, sample_rate: int) -> np.ndarray:
    """The RMS level around each sample. It is never zero."""
    energy = ndimage.uniform_filter1d(np.square(audio), round(_ENVELOPE_SECONDS * sample_rate))
    return np.asarray(np.sqrt(np.maximum(energy, 0)) + 1e-9)


def _lfo(rate_hz: float, size: int, sample_rate: int) -> np.ndarray:
    return np.sin(np.arange(size, dtype=np.float32) * np.float32(2 * np.pi * rate_hz / sample_rate))
