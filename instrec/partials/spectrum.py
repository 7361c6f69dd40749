"""One Fourier transform per segment, from which every band and envelope is cut."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

SAMPLE_RATE = 22_050
MIN_SECONDS = 0.1
MAX_SECONDS = 1.5  # Of a longer note, only this much is used.
WHOLE_SECONDS = 30.0  # The same limit for the paper's experiments on whole notes.


@dataclass(frozen=True)
class Spectrum:
    """The transform of a segment of `seconds`, with `bins` that are `step_hz` apart."""

    bins: np.ndarray
    step_hz: float
    seconds: float

    @classmethod
    def of(cls, segment: np.ndarray) -> "Spectrum":
        """Transform (samples,) at `SAMPLE_RATE`."""
        # The padding takes the ringing of narrow filters, and puts bins under 1 Hz apart.
        size = fft.next_fast_len(len(segment) + SAMPLE_RATE, real=True)
        samples = segment.astype(np.float64) - segment.mean()
        # A few milliseconds of fade keep the cut at either end from spreading over all bands.
        fade = np.sin(np.linspace(0, np.pi / 2, min(SAMPLE_RATE // 200, len(samples) // 2))) ** 2
        samples[: len(fade)] *= fade
        samples[len(samples) - len(fade) :] *= fade[::-1]
        return cls(fft.rfft(samples, size), SAMPLE_RATE / size, len(segment) / SAMPLE_RATE)

    @cached_property
    def hz(self) -> np.ndarray:
        return np.arange(len(self.bins)) * self.step_hz

    @cached_property
    def magnitude(self) -> np.ndarray:
        return np.abs(self.bins)

    @cached_property
    def power(self) -> np.ndarray:
        return self.magnitude**2

    @cached_property
    def energy(self) -> float:
        return float(self.power[self.band(20, SAMPLE_RATE / 2)].sum())

    def band(self, low_hz: float, high_hz: float) -> slice:
        """The bins nearest to `low_hz` through `high_hz`, without the one at 0 Hz."""
        low, high = round(low_hz / self.step_hz), round(high_hz / self.step_hz)
        return slice(max(low, 1), min(max(high, 1) + 1, len(self.bins)))

    def analytic(
        self, band: slice, gain: np.ndarray, min_rate_hz: float = 0.0
    ) -> tuple[np.ndarray, float]:
        """The analytic (Hilbert) signal of `band` filtered by `gain`, and its sample rate.

        It is shifted down by the band's lowest frequency, which leaves its magnitude unchanged
        and needs far fewer samples.
        """
        size = fft.next_fast_len(max(len(gain), round(min_rate_hz / self.step_hz)))
        rate_hz = size * self.step_hz
        signal = fft.ifft(self.bins[band] * gain, size) * 2 * rate_hz / SAMPLE_RATE
        return signal[: round(self.seconds * rate_hz)], rate_hz
