"""Notes of instruments that are easier to synthesise than to find free recordings of.

Each function draws one instrument, and returns what plays its notes: from a pitch in Hz, or for
drums from the name of a piece, to samples at `RATE`.
"""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy import signal

RATE = 16_000
_TIMES = np.arange(4 * RATE) / RATE
_TOP_HZ = 7600
_DRAWBARS = np.array([0.5, 1.5, 1, 2, 3, 4, 5, 6, 8])
# As organists write them: how far each drawbar is pulled out, in steps of 3 dB.
REGISTRATIONS = (
    *("888000000", "888800000", "888888888", "838000000", "808000008", "688600000"),
    *("888000888", "008800000", "006876540", "800008888", "886000040", "858525000"),
)
_RANKS = np.array([0.5, 1, 2, 3, 4, 6, 8, 12])

Player = Callable[[float], np.ndarray]


def tonewheel_organ(rng: Generator) -> Player:
    """Sines on nine drawbars, with key click, percussion, chorus and a rotary speaker."""
    pulled = np.array([int(bar) for bar in rng.choice(REGISTRATIONS)])
    bars = 10 ** ((3 * (pulled - 8) + rng.normal(0, 2, 9)) / 20) * (pulled > 0)
    turns_hz = rng.choice([0.8, 6.6, 6.6]) * rng.uniform(0.9, 1.1)
    strike, harmonic = rng.choice([0, 1.5]), rng.choice([2, 3])
    click, chorus, depth = rng.uniform(0.2, 2), rng.choice([0, 0.7]), rng.uniform(0.1, 0.6)

    def play(hz: float) -> np.ndarray:
        tone = click * rng.normal(size=len(_TIMES)) * _decay(0.003)
        tone += strike * _sine(harmonic * hz * _TIMES) * _decay(0.25) * (harmonic * hz < _TOP_HZ)
        for bar, partial_hz in zip(bars, hz * _DRAWBARS, strict=True):
            if bar and partial_hz < 6000:
                # The horn takes the highs, and a slower drum the lows.
                turn = _sine(turns_hz * (1 if partial_hz > 800 else 0.87) * _TIMES)
                moved = _TIMES + 3e-4 * depth * turn + rng.random()
                scanned = _sine(partial_hz * (moved + 2e-4 * _sine(6.9 * _TIMES)))
                tone += bar * (1 + depth * turn) * (_sine(partial_hz * moved) + chorus * scanned)
        return tone

    return play


def pipe_organ(rng: Generator) -> Player:
    """Ranks of pipes at octaves and fifths, each slightly out of tune and slow to speak."""
    drawn = (rng.random(len(_RANKS)) < rng.uniform(0.3, 1)) | (_RANKS == 1)
    stops = [
        (rank, rng.uniform(0.4, 1) / max(1, rank) ** 0.5, rng.uniform(0.7, 3), rng.random() < 0.3)
        for rank in _RANKS[drawn]
    ]

    def play(hz: float) -> np.ndarray:
        tone = 0.05 * rng.normal(size=len(_TIMES)) * (_decay(0.04) + 0.03)
        for rank, gain, slope, stopped in stops:
            harmonics = np.arange(1, min(24, _TOP_HZ / (hz * rank)), 2 if stopped else 1)
            gains = gain * harmonics**-slope * 10 ** rng.normal(0, 0.2, len(harmonics))
            pipe = _wave(harmonics, gains, hz * rank * rng.normal(1, 0.001) * _TIMES, rng)
            tone += pipe * (1 - _decay(0.01 + 6 / (hz * rank)))
        return tone

    return play


def synthesizer(rng: Generator) -> Player:
    """Detuned saws or pulses through a resonant filter, two-operator FM, or a chip's bare pulse."""
    attack = 10 ** rng.uniform(-3, -2) if rng.random() < 0.65 else rng.uniform(0.05, 0.4)
    sustain = rng.choice([0, 0.4, 1, 1]) if attack < 0.05 else 1
    loudness = (1 - _decay(attack)) * (sustain + (1 - sustain) * _decay(rng.uniform(0.1, 0.6)))
    sweep = rng.uniform(-1, 4) * _decay(10 ** rng.uniform(-1.4, -0.1))
    sweep += rng.choice([0, 0, 1]) * _sine(10 ** rng.uniform(-0.7, 0.8) * _TIMES)
    detunes = 1 + rng.uniform(0.002, 0.012) * np.linspace(-1, 1, rng.choice([1, 2, 2, 3, 5]))
    detunes[0] *= rng.choice([1, 1, 0.5]) if len(detunes) > 1 else 1
    width, cutoff, resonance = rng.choice([0, 0, 0.5, 0.25, 0.1]), rng.uniform(2, 4.5), rng.random()
    ratio = rng.choice([1, 2, 3, 3.5]) if rng.random() < 0.12 else 0
    chip = rng.random() < 0.2

    def oscillator(hz: float, width: float, phase: float) -> np.ndarray:
        """A pulse of that width, or a saw if it is zero."""
        harmonics = np.arange(1, _TOP_HZ / hz)
        gains = (np.sin(np.pi * width * harmonics) if width else 1) / harmonics
        return _wave(harmonics, gains, hz * _TIMES + phase, None)

    def play(hz: float) -> np.ndarray:
        if chip:
            return oscillator(hz, width or 0.5, 0) * loudness
        if ratio:
            index = np.minimum(2 ** (sweep / 2), 2000 / (ratio * hz)) / (2 * np.pi)
            cycles = np.outer(hz * detunes, _TIMES)
            return _sine(cycles + index * _sine(ratio * cycles)).sum(axis=0) * loudness
        tone = np.sum([oscillator(each, width, rng.random()) for each in hz * detunes], axis=0)
        corner_hz = (hz * 260) ** 0.5 * 2 ** (cutoff + sweep)
        return _low_pass(tone, corner_hz, 0.7 + 6 * resonance**2) * loudness

    return play


def drum_machine(rng: Generator) -> Callable[[str], np.ndarray]:
    """Falling sines for the drums, and filtered noise for the snares and cymbals."""

    def drum(hz: float, seconds: float) -> np.ndarray:
        pitch_hz = hz * (1 + rng.uniform(0.5, 4) * _decay(rng.uniform(0.005, 0.03)))
        return np.tanh(rng.uniform(1, 3) * _sine(np.cumsum(pitch_hz) / RATE) * _decay(seconds))

    def noise(hz: float, seconds: float) -> np.ndarray:
        cut = signal.butter(2, hz, "high", fs=RATE, output="sos")
        return signal.sosfilt(cut, rng.normal(size=len(_TIMES))) * _decay(seconds)

    def play(piece: str) -> np.ndarray:
        if piece == "kick":
            return drum(rng.uniform(42, 65), rng.uniform(0.04, 0.25))
        if piece == "tom":
            return drum(rng.uniform(80, 180), rng.uniform(0.06, 0.2))
        if piece == "snare":
            body = rng.uniform(0, 2) * drum(rng.uniform(160, 240), 0.03)
            return body + noise(rng.uniform(500, 2000), rng.uniform(0.03, 0.1))
        seconds = {"hat": 0.015, "open": 0.1, "ride": 0.2, "crash": 0.4}[piece]
        return noise(rng.uniform(3500, 6500), seconds * rng.uniform(0.6, 1.6))

    return play


def _sine(cycles: np.ndarray) -> np.ndarray:
    return np.sin(2 * np.pi * cycles)


def _decay(seconds: float) -> np.ndarray:
    return np.exp(-_TIMES / seconds)


def _wave(
    harmonics: np.ndarray, gains: np.ndarray, cycles: np.ndarray, rng: Generator | None
) -> np.ndarray:
    """A periodic wave, read from a table. With `rng`, its harmonics have random phases."""
    cycle = np.linspace(0, 1, 4096)
    phases = rng.random((len(harmonics), 1)) if rng else 0
    return np.interp(cycles % 1, cycle, gains @ _sine(np.outer(harmonics, cycle) + phases))


def _low_pass(tone: np.ndarray, corner_hz: np.ndarray, quality: float) -> np.ndarray:
    """A two-pole filter whose corner moves, applied frame by frame to the spectrum."""
    hz, seconds, spectrum = signal.stft(tone, RATE, nperseg=256, noverlap=192)
    above = hz[:, None] / np.interp(seconds, _TIMES, corner_hz)
    response = 1 / np.hypot(1 - above**2, above / quality)
    return signal.istft(spectrum * response, RATE, nperseg=256, noverlap=192)[1][: len(tone)]
