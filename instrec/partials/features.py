"""The paper's features (section 2.2), for one partial or, for the dominance, one segment."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from scipy import signal

from instrec.partials.isolation import HALF_BAND, INTERFERENCE, Partial
from instrec.partials.spectrum import Spectrum

TINY = 1e-30
_SMOOTHING_HZ = 20.0
_RESONANCE_HZ = (100, 120)
# A guitar's lowest resonance depends on its body. Each of these bands is named by its suffix.
RESONANCE_BANDS = {"": _RESONANCE_HZ} | {
    f"_{low}_{low + 20}": (low, low + 20) for low in (70, 80, 90, 110, 120)
}


def bandwidth(spectrum: Spectrum, partial: Partial, others_hz: Sequence[float]) -> float:
    """The narrowest band, in Hz, with 90% of the energy of the partial's interval.

    The bands of the harmonics of `others_hz` are left out of the energy.
    """
    band = spectrum.band(*_interval(partial))
    hz, power = spectrum.hz[band], spectrum.power[band]
    for other in others_hz:
        distance = np.abs(hz - other * np.maximum(np.round(hz / other), 1))
        power = np.where(distance <= INTERFERENCE * other, 0.0, power)
    return narrowest(power, 0.9) * spectrum.step_hz


def narrowest(power: np.ndarray, share: float) -> int:
    """The fewest neighbouring bins that hold `share` of the sum of `power`."""
    total = np.concatenate([[0.0], np.cumsum(power)])
    if total[-1] == 0:
        return len(power)
    ends = np.searchsorted(total, total + share * total[-1])
    return int((ends - np.arange(len(total)))[ends < len(total)].min())


def envelope(spectrum: Spectrum, partial: Partial) -> np.ndarray:
    """The smoothed Hilbert envelope, (frames,), of the partial behind a Butterworth band-pass."""
    low, high = _interval(partial)
    # Two fundamentals away, the filter is about 40 dB down.
    band = spectrum.band(low - 1.6 * partial.f0_hz, high + 1.6 * partial.f0_hz)
    hz = spectrum.hz[band]
    s = 1j * (hz**2 - low * high) / (hz * (high - low))
    third_order = 1 / ((s + 1) * (s * s + s + 1))
    analytic, rate_hz = spectrum.analytic(band, third_order, min_rate_hz=500)
    return np.maximum(signal.filtfilt(*_smoother(round(rate_hz)), np.abs(analytic)), 0)


def moments(envelope: np.ndarray) -> tuple[float, float, float]:
    """Centre of gravity, spread and skewness (equations 1, 3 and 2), on a time axis of 0 to 1."""
    weights = envelope / (envelope.sum() + TINY)
    time = np.arange(1, len(envelope) + 1) / len(envelope)
    centre = weights @ time
    offset = time - centre
    squared = offset * offset
    spread = weights @ squared
    return float(centre), float(spread), float(weights @ (squared * offset) / (spread**1.5 + TINY))


def dominance(spectrum: Spectrum, band_hz: tuple[int, int] = _RESONANCE_HZ) -> float:
    """Equation 4: the mean magnitude of 10-100 Hz over the strongest peak of 100-120 Hz.

    It is doubled when something larger lies within 30 Hz, whose skirt the peak may be. With
    another `band_hz`, the background ends where that begins.
    """
    band = spectrum.band(*band_hz)
    peak = band.start + int(spectrum.magnitude[band].argmax())
    level, hz = spectrum.magnitude[peak], spectrum.hz[peak]
    overshadowed = spectrum.magnitude[spectrum.band(hz - 30, hz + 30)].max() > level
    ratio = spectrum.magnitude[spectrum.band(10, band_hz[0])].mean() / (level + TINY)
    return float(ratio * (2 if overshadowed else 1))


def dominance_49(spectrum: Spectrum) -> float:
    """The mean magnitude of 44-48 and 50-54 Hz over the strongest peak of 47-51 Hz."""
    below, above, peak = (
        spectrum.magnitude[spectrum.band(*band)] for band in ((44, 48), (50, 54), (47, 51))
    )
    return float(np.concatenate([below, above]).mean() / (peak.max() + TINY))


def resonance_is_covered(f0s_hz: Sequence[float], band_hz: tuple[int, int] = _RESONANCE_HZ) -> bool:
    """Whether a harmonic lies in the band, so that `dominance_49` must stand in."""
    low, high = band_hz
    return any(np.ceil(low / f0) * f0 <= high for f0 in f0s_hz)


def _interval(partial: Partial) -> tuple[float, float]:
    number, f0_hz = partial.number, partial.f0_hz
    return (number - HALF_BAND) * f0_hz, (number + HALF_BAND) * f0_hz


@cache
def _smoother(rate_hz: int) -> tuple[np.ndarray, np.ndarray]:
    return signal.butter(2, _SMOOTHING_HZ, fs=rate_hz)
