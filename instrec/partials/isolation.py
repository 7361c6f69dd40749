"""Which partials of a note no other note touches, and where in the spectrum they lie."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from instrec.partials.spectrum import Spectrum

HALF_BAND = 0.4  # Of the fundamental: a partial's interval is (n - 0.4) F0 to (n + 0.4) F0.
INTERFERENCE = 0.1  # Of its own fundamental: what an interfering partial covers on either side.
MAX_HARMONIC = 16
MAX_HZ = 10_000.0

_MISTUNING = 0.01
_SEARCH = 0.03  # A quarter tone.
_NOISE_MARGIN = 10.0
_MIN_LEVEL = 10 ** (-55 / 10)


@dataclass(frozen=True)
class Partial:
    """Harmonic `number` of `f0_hz`. It peaks at `hz`, and has `low_hz` to `high_hz` to itself."""

    number: int
    f0_hz: float
    hz: float
    low_hz: float
    high_hz: float
    energy: float


def isolated_harmonics(f0_hz: float, others_hz: Sequence[float], seconds: float) -> list[int]:
    """The harmonic numbers of `f0_hz` that no harmonic of the fundamentals `others_hz` touches.

    Two partials touch within a tenth of the other fundamental, within 1% of their frequency (no
    player is better in tune), or within what a segment of `seconds` can resolve.
    """
    numbers = np.arange(1, min(MAX_HARMONIC, int(MAX_HZ / f0_hz)) + 1)
    hz = numbers * f0_hz
    free = np.ones(len(hz), bool)
    for other in others_hz:
        distance = np.abs(hz - other * np.maximum(np.round(hz / other), 1))
        free &= distance > np.maximum(max(INTERFERENCE * other, 2 / seconds), _MISTUNING * hz)
    return numbers[free].tolist()


def find_partials(spectrum: Spectrum, f0_hz: float, others_hz: Sequence[float]) -> list[Partial]:
    """The isolated partials that stand out from the noise, strongest first."""
    partials = []
    floor = _MIN_LEVEL * spectrum.power.max()
    spacing_hz = f0_hz
    for number in isolated_harmonics(f0_hz, others_hz, spectrum.seconds):
        expected = number * spacing_hz
        low, high = _free_interval(expected, f0_hz, others_hz)
        search = spectrum.band(
            max(low, expected * (1 - _SEARCH)), min(high, expected * (1 + _SEARCH))
        )
        if search.stop - search.start < 3:
            continue
        peak = search.start + int(spectrum.power[search].argmax())
        around = spectrum.band(expected - HALF_BAND * f0_hz, expected + HALF_BAND * f0_hz)
        quartile = np.sort(spectrum.power[around])[(around.stop - around.start) // 4]
        # The power of noise is exponential: this gives its mean, and then its likely maximum.
        tries = 1 + (search.stop - search.start) * spectrum.step_hz * spectrum.seconds
        noise = quartile / np.log(4 / 3) * (np.log(tries) + _NOISE_MARGIN)
        on_a_slope = peak in (search.start, search.stop - 1)
        if on_a_slope or spectrum.power[peak] <= max(floor, noise):
            continue
        hz = peak * spectrum.step_hz
        # Following the peaks keeps track of a mistuned note, and of a stiff string's stretch.
        spacing_hz = (spacing_hz + hz / number) / 2 if number < 3 else hz / number
        energy = float(spectrum.power[spectrum.band(low, high)].sum())
        partials.append(Partial(number, f0_hz, hz, low, high, energy))
    return sorted(partials, key=lambda partial: -partial.energy)


def _free_interval(hz: float, f0_hz: float, others_hz: Sequence[float]) -> tuple[float, float]:
    """The interval of the partial at `hz`, cut halfway to the nearest foreign harmonics."""
    low, high = hz - HALF_BAND * f0_hz, hz + HALF_BAND * f0_hz
    for other in others_hz:
        below = hz // other * other
        high = min(high, (hz + below + other) / 2)
        if below > 0:
            low = max(low, (hz + below) / 2)
    return low, high
