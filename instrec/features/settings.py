"""The settings of a front end. They travel with the weights in the model file."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from instrec.console import say
from instrec.errors import InstrecError, check_range
from instrec.networks.class_spec import ClassSpec

# A band that was empty in training has no variance; these two keep it from dominating later.
MIN_VARIANCE = 1e-2
MAX_DEVIATIONS = 8.0

# Slaney's mel scale is linear up to 1 kHz, which is 15 mels, and logarithmic above.
_KNEE_HZ, _KNEE_MELS, _LOG_STEP = 1000.0, 15.0, np.log(6.4) / 27


@dataclass(frozen=True)
class FeatureSettings:
    """How a waveform becomes the input of a network.

    Args:
        kind: Log-mel spectrogram, modgdgram, tempogram, the texture features, or the logarithm
            of the constant-Q transform (CQT).
        sample_rate: Audio is resampled to this rate, in Hz.
        n_fft: FFT size, in samples.
        win_length: Length of the Hann window, in samples; by default `n_fft`.
        hop_length: Step between frames, in samples.
        n_mels: Number of mel bands.
        fmin_hz: Lower edge of the lowest band. A CQT starts here, or if it is zero at C1.
        fmax_hz: Upper edge of the highest band; by default half the sample rate.
        power: Mel and CQT: 1 for magnitude, 2 for power.
        floor: Added before the logarithm, so that silence is finite.
        alpha: Modgdgram only: exponent of the group delay.
        gamma: Modgdgram only: exponent of the smoothed spectrum.
        lifter: Modgdgram only: cepstral coefficients kept by the smoothing.
        lags: Tempogram only: length of the autocorrelation window, in frames.
        standardise: Give each row zero mean and unit variance over the training set.
        trainable: Learn the Fourier kernels.
        per_window: Compute a clip that is longer than the training window one window at a time,
            and join the results. A tempogram needs this: its frames reach 4.5 s either way, so
            they look different as soon as there is more audio around them.
        bins_per_octave: CQT only: its resolution.
        custom: A module of your own in place of `kind`. Of the other options, only `sample_rate`
            and `standardise` then apply.
        fft: Use an FFT on a GPU too, in place of nnAudio's convolutions. The output is the same.
        centred: Modgdgram only: count time from the frame's centre. Counted from its start, as in
            the paper's equations, the view is nearly the power spectrum times a constant.
        onset_padding: Tempogram only: what continues the onsets beyond the audio. librosa's ramp
            makes most of a short clip's picture follow its last onset.
    """

    kind: Literal["mel", "modgd", "tempo", "texture", "cqt"] = "mel"
    sample_rate: int = 22050
    n_fft: int = 1024
    win_length: int | None = None
    hop_length: int = 512
    n_mels: int = 128
    fmin_hz: float = 0.0
    fmax_hz: float | None = None
    power: float = 1.0
    floor: float = 1e-3
    alpha: float = 0.9
    gamma: float = 0.5
    lifter: int = 30
    lags: int = 384
    standardise: bool = False
    trainable: bool = False
    per_window: bool = False
    bins_per_octave: int = 12
    custom: ClassSpec | None = None
    fft: bool = field(default=False, compare=False)
    centred: bool = False
    onset_padding: Literal["linear_ramp", "zeros"] = "linear_ramp"

    def __post_init__(self) -> None:
        if self.custom is not None:
            object.__setattr__(self, "custom", ClassSpec.of(self.custom))
        check_range("features.bins_per_octave", self.bins_per_octave, 1, 96)
        check_range("features.sample_rate", self.sample_rate, 4_000, 96_000)
        check_range("features.n_fft", self.n_fft, 64, 8192)
        if self.n_fft % 2:
            raise InstrecError("features.n_fft must be even; win_length may be odd.")
        check_range("features.win_length", self.win_length or self.n_fft, 16, self.n_fft)
        check_range("features.hop_length", self.hop_length, max(16, self.n_fft // 64), self.n_fft)
        check_range("features.n_mels", self.n_mels, 16, 512)
        check_range("features.fmax_hz", self.top_hz, 1, self.sample_rate / 2)
        check_range("features.fmin_hz", self.fmin_hz, 0, self.top_hz - 1)
        check_range("features.power", self.power, 0.5, 2)
        check_range("features.floor", self.floor, 1e-12, 1e3)
        check_range("features.alpha", self.alpha, 0.01, 1)
        check_range("features.gamma", self.gamma, 0.01, 1)
        check_range("features.lifter", self.lifter, 1, self.n_fft // 2)
        check_range("features.lags", self.lags, 16, 2048)

    @property
    def top_hz(self) -> float:
        return self.sample_rate / 2 if self.fmax_hz is None else self.fmax_hz

    @property
    def has_magnitudes(self) -> bool:
        """Whether the view compresses a value for each mel band, which grows with the level."""
        return self.kind in ("mel", "modgd") and self.custom is None

    @property
    def level_power(self) -> float:
        """Those values follow the waveform's amplitude raised to this."""
        return 2 * self.alpha * (1 - self.gamma) if self.kind == "modgd" else self.power

    def warn_of_empty_bands(self) -> None:
        """A band that is narrower than the FFT's spacing can miss every bin."""
        if self.kind == "cqt" or self.custom:
            return
        if empty := np.count_nonzero(~self.mel_filters().any(axis=0)):
            say(
                f"Warning: {empty} of the {self.n_mels} mel bands hold no bin of the FFT, and stay "
                "empty. Lower features.n_mels, or raise features.n_fft."
            )

    def mel_edges_hz(self) -> np.ndarray:
        """(n_mels + 2,): the lower edge, each band's centre, and the upper edge."""
        limits = np.array([self.fmin_hz, self.top_hz]) / _KNEE_HZ
        limits = np.minimum(limits, 1) * _KNEE_MELS + np.log(np.maximum(limits, 1)) / _LOG_STEP
        mels = np.linspace(limits[0], limits[1], self.n_mels + 2)
        above = np.exp(_LOG_STEP * np.maximum(mels - _KNEE_MELS, 0))
        return np.asarray(_KNEE_HZ * np.minimum(mels / _KNEE_MELS, 1) * above)

    def mel_filters(self) -> np.ndarray:
        """librosa's (Slaney) filter bank, as (bins, n_mels). Tagging may have only NumPy."""
        edges = self.mel_edges_hz()
        hz = np.fft.rfftfreq(self.n_fft, 1 / self.sample_rate)[:, None]
        low, centre, high = edges[:-2], edges[1:-1], edges[2:]
        triangles = np.minimum((hz - low) / (centre - low), (high - hz) / (high - centre))
        return (triangles.clip(0) * 2 / (high - low)).astype(np.float32)


# The three views of Reghunath and Rajan 2022; the first two have frames of 50 ms every 10 ms.
VIEWS = {
    "mel spectrogram": FeatureSettings("mel", 44100, 2304, 2205, 441, standardise=True),
    "modgdgram": FeatureSettings("modgd", 44100, 2304, 2205, 441, standardise=True),
    "tempogram": FeatureSettings("tempo", 22050, 2048, 2048, 512, standardise=True),
}
