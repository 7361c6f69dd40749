"""What recording and release do to music: rooms, equalisers, compression, noise and codecs.

Filters act on the spectrum of the whole excerpt. A room's tail therefore wraps around to the
start, where it stands in for the notes that came before.
"""

import io

import numpy as np
import soundfile
from numpy.random import Generator
from scipy import fft

_VARIANTS = 256
_MP3_RATES = (8000, 11025, 12000, 16000, 22050, 24000, 32000, 44100, 48000)


class Effects:
    """Effects for excerpts of `size` samples. Rooms and curves are drawn once, to save time."""

    def __init__(self, size: int, sample_rate: int) -> None:
        self.size, self.sample_rate = size, sample_rate
        self.hz = fft.rfftfreq(size, 1 / sample_rate).astype(np.float32) + 1
        rng = np.random.default_rng(0)
        self.rooms = [self._room(rng) for _ in range(_VARIANTS)]
        self.curves = [self._curve(rng) for _ in range(4 * _VARIANTS)]
        self.bands = [self._band(rng) for _ in range(_VARIANTS)]
        self.hiss = fft.rfft(rng.standard_normal((8, size), np.float32))

    def spectrum(self, samples: np.ndarray) -> np.ndarray:
        """Of any number of samples, played faster or slower so that they last `size`."""
        bins, fitted = fft.rfft(samples)[: len(self.hz)], np.zeros(len(self.hz), np.complex64)
        fitted[1 : len(bins)] = bins[1:]
        return fitted

    def equalise(self, spectrum: np.ndarray, rng: Generator) -> np.ndarray:
        return spectrum * self.curves[rng.integers(len(self.curves))]

    def reverberate(self, spectrum: np.ndarray, rng: Generator) -> np.ndarray:
        return spectrum * self.rooms[rng.integers(_VARIANTS)]

    def noise(self, rng: Generator) -> np.ndarray:
        """The spectrum of steady noise, between white and brown, at a level of one."""
        spectrum = self.hiss[rng.integers(len(self.hiss))] * (self.hz + 30) ** -rng.random()
        spectrum = self.equalise(spectrum, rng)
        return spectrum / level(spectrum)

    def master(self, spectrum: np.ndarray, rng: Generator) -> np.ndarray:
        """Samples with a peak of at most one."""
        if rng.random() < 0.35:
            spectrum = spectrum * self.bands[rng.integers(_VARIANTS)]
        if rng.random() < 0.6:
            spectrum = spectrum + self.noise(rng) * (level(spectrum) * 10 ** rng.uniform(-3, -1.1))
        audio = fft.irfft(spectrum, self.size)
        audio /= np.abs(audio).max() + 1e-20
        if rng.random() < 0.3:
            audio = self._compress(audio, rng)
        if rng.random() < 0.15:
            audio = np.tanh(audio * rng.uniform(0.5, 2.5))
        if rng.random() < 0.02 and self.sample_rate in _MP3_RATES:
            audio = self._mp3(audio, rng)
        return audio / max(1.0, float(np.abs(audio).max()))

    def cut_short(self, audio: np.ndarray, rng: Generator) -> np.ndarray:
        """The loudest moment, dying away into silence, like a file that holds one note or hit."""
        attack = round(self.sample_rate * rng.uniform(0.01, 0.04))
        audio = np.roll(audio, attack - int(np.abs(audio).argmax()))
        done = (np.arange(self.size) - attack) / (self.sample_rate * 0.15 * 6 ** rng.random())
        return (audio * (1 - done.clip(0, 1)) ** rng.uniform(1, 4)).astype(np.float32)

    def _room(self, rng: Generator) -> np.ndarray:
        """From a booth to a hall, with six early reflections."""
        decay_seconds, noise = 0.15 * 18 ** rng.random(), rng.normal(size=self.size)
        damping_hz, delay_seconds = rng.uniform(1000, 5000), rng.uniform(0.003, 0.03)
        tail = reverb(noise, self.sample_rate, decay_seconds, damping_hz, delay_seconds)
        echoes = (rng.uniform(0.001, 0.04, 6) * self.sample_rate).astype(int)
        tail[echoes] += rng.normal(0, 0.25, 6)
        return fft.rfft(tail / np.linalg.norm(tail)).astype(np.complex64)

    def _curve(self, rng: Generator) -> np.ndarray:
        """A tilt, broad humps and finer ripples, over log frequency."""
        octaves = np.log2(np.maximum(self.hz, 40) / 1000)
        decibels = octaves * rng.normal(0, 1.3)
        for spacing, deviation in ((1.3, rng.uniform(1, 4.5)), (0.25, rng.uniform(0, 2.5))):
            knots = np.arange(-6, 6, spacing) + rng.random()
            decibels += np.interp(octaves, knots, rng.normal(0, deviation, len(knots)))
        return (10 ** (decibels / 20)).astype(np.float32)

    def _band(self, rng: Generator) -> np.ndarray:
        """The bandwidth of an old record, a small loudspeaker or a low sample rate."""
        low, high = 30 * 10 ** rng.random() ** 2, 3000 * 4 ** rng.random()
        slope = rng.choice([3, 6, 24])
        passed = (1 + (low / self.hz) ** 2) * (1 + (self.hz / high).astype(float) ** slope)
        return (1 / passed).astype(np.float32)

    def _compress(self, audio: np.ndarray, rng: Generator) -> np.ndarray:
        block = round(self.sample_rate * rng.uniform(0.02, 0.1))
        starts = np.arange(0, self.size, block)
        peaks = np.maximum.reduceat(np.abs(audio), starts)
        gains = np.maximum(peaks, rng.uniform(0.1, 0.5)) ** -rng.uniform(0.4, 0.9)
        audio = audio * np.interp(np.arange(self.size), starts + block / 2, gains)
        return (audio / (np.abs(audio).max() + 1e-20)).astype(np.float32)

    def _mp3(self, audio: np.ndarray, rng: Generator) -> np.ndarray:
        encoded = io.BytesIO()
        options = {"compression_level": rng.uniform(0.8, 0.95), "bitrate_mode": "CONSTANT"}
        soundfile.write(encoded, 0.8 * audio, self.sample_rate, format="MP3", **options)
        encoded.seek(0)
        return np.resize(soundfile.read(encoded, dtype="float32")[0], self.size)


def reverb(
    noise: np.ndarray, rate: int, rt60: float, damping_hz: float = np.inf, predelay: float = 0.0
) -> np.ndarray:
    """White noise shaped into a room's impulse response, of unit energy. Times are in seconds.

    It falls by 60 dB in `rt60`, and twice as fast above `damping_hz`.
    """
    times, hz = np.arange(len(noise)) / rate, fft.rfftfreq(len(noise), 1 / rate) + 1
    low = fft.irfft(fft.rfft(noise) / (1 + (hz / damping_hz) ** 2), len(noise))
    decay = 10 ** (-3 * times / rt60) * (times >= predelay)
    tail = low * decay + (noise - low) * decay**2
    return tail / np.linalg.norm(tail)


def level(spectrum: np.ndarray) -> float:
    return float(np.sqrt(np.vdot(spectrum, spectrum).real)) + 1e-12
