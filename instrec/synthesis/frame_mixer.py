"""Mixtures in which instruments enter and leave, labelled frame by frame and with their lead."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator
from scipy import fft, ndimage

from instrec.inference.window_scores import FRAME_SECONDS
from instrec.instruments import PROFILES, Profile
from instrec.synthesis.effects import level
from instrec.synthesis.mixer import ABSENT, PRESENT, TAIL_LEVEL, Bank, Labels, Mixer, Sample, crop

_COMES_OR_GOES, _FEATURED, _CHAINED = 0.22, 0.5, 0.8
_FEATURED_DB = (2, 8)
_QUIETEST_DB = 30
_SILENT_LEVEL = 0.015  # Of a sample's usual level.
_BRIDGED_SECONDS, _LEAD_SECONDS, _NOTE_SECONDS = 1.0, 2.2, 1.0
_FADE_SECONDS = 0.05
_LOUDNESS_HZ = 250.0  # Below it, a part sounds softer than its level says.
_RHYTHM = ("drums", "bass_guitar", "double_bass")


def prominence(name: str) -> float:
    """The factor on a part's loudness in the choice of the lead: listeners follow a melody."""
    if name == "voice":
        return 1.3
    roles = PROFILES.get(name, Profile()).roles
    return 0.4 if name in _RHYTHM else 0.6 + 0.4 * roles.count("melody") / len(roles)


class FrameMixer(Mixer):
    """Its labels are (frames, 2, classes), flattened: what plays, and each one's share of the lead.

    The peak is up to 30 dB below one, as that of a quiet passage is below its recording's.
    """

    def __init__(
        self,
        bank: Bank,
        class_names: Sequence[str],
        size: int,
        sample_rate: int,
        frames: int,
        music_share: float = 0.0,
    ) -> None:
        super().__init__(bank, class_names, size, sample_rate, music_share)
        self.frames, self._frame_seconds = frames, size / sample_rate / frames
        self._audibility = self.effects.hz / np.hypot(self.effects.hz, np.float32(_LOUDNESS_HZ))

    def draw(self, rng: Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        audio, targets, known = super().draw(rng)
        gain = np.float32(10 ** (-_QUIETEST_DB * rng.random() ** 3 / 20))
        return audio * gain, targets.ravel(), known.ravel()

    def _labels(self, mix: np.ndarray, parts: dict[str, np.ndarray], scores: np.ndarray) -> Labels:
        shape = self.frames, 2, len(self.class_names)
        targets, known = np.zeros(shape, np.float32), np.zeros(shape, np.float32)
        targets[:, 0], known[:, 0] = np.nan_to_num(scores), ~np.isnan(scores)
        if not parts:
            return targets, known
        powers = {name: self._power(spectrum) for name, spectrum in parts.items()}
        music = mix - sum(parts.values())
        backing = self._power(music) if scores.any() else np.zeros(self.frames)
        total = self._around(backing + sum(powers.values()), _BRIDGED_SECONDS)
        for name, power in powers.items():
            column, own = self.class_names.index(name), self._around(power, _BRIDGED_SECONDS)
            plays = (own > PRESENT * total) & (total > TAIL_LEVEL)
            # A room rings on, and its tail wraps around to the start.
            audible = own > np.maximum(ABSENT * total, _SILENT_LEVEL)
            heard = ndimage.maximum_filter1d(audible, 3, mode="wrap", origin=1)
            known[heard & (targets[:, 0, column] < 0.5), 0, column] = 0
            targets[plays, 0, column] = known[plays, 0, column] = 1
            loudness = prominence(name) * self._loudness(parts[name], power)
            targets[:, 1, column] = loudness**4  # So 3 dB more is four times the share.
        # Real music has a lead of its own, which is not known.
        added = targets[:, 1].sum(axis=1, keepdims=True) + 1e-20
        share = added / (added + self._loudness(music, backing)[:, None] ** 4)
        targets[:, 1] /= added
        known[:, 1] = (share > 0.5) & (total > TAIL_LEVEL)[:, None]
        return targets, known

    def _one_note(self, labels: Labels) -> Labels:
        targets, known = np.zeros_like(labels[0]), np.zeros_like(labels[1])
        sounding = self._count(_NOTE_SECONDS)
        targets[:sounding], known[:sounding] = labels[0].max(axis=0), labels[1].max(axis=0)
        known[sounding + 1 :, 0] = 1
        return targets, known

    def _gains_db(self, names: list[str], rng: Generator) -> np.ndarray:
        """In half of the groups, the first who could lead is mixed above the others."""
        gains, soloists = np.zeros(len(names)), [name not in _RHYTHM for name in names]
        if any(soloists) and rng.random() < _FEATURED:
            raised = rng.uniform(*_FEATURED_DB)
            gains[:] = -raised / 2
            gains[soloists.index(True)] = raised / 2
        return gains

    def _played(
        self, sample: Sample, others: Sequence[Sample], length: int, at: float, rng: Generator
    ) -> tuple[np.ndarray, float]:
        """A short recording is mostly followed by others. A part may come, go, or do both."""
        audio = crop(sample, length, at) / np.float32(sample.rms + 1e-9)
        if sample.length < length and rng.random() < _CHAINED:
            pieces = [sample]
            while sum(each.length for each in pieces) < length:
                pieces.append(others[int(rng.integers(len(others)))])
            audio = np.concatenate(
                [crop(p, min(p.length, length), at) / np.float32(p.rms + 1e-9) for p in pieces]
            )[:length]
        if rng.random() < _COMES_OR_GOES:
            times, gate = np.arange(length, dtype=np.float32), np.float32(rng.choice([-1, 1]))
            fade = np.float32(_FADE_SECONDS * self.bank.sample_rate)
            for edge in (rng.uniform(0.1, 0.9, rng.choice([1, 1, 2])) * length).tolist():
                gate = gate * np.clip((times - edge) / fade, -1, 1)
            audio = audio * (1 + gate) / 2
        return audio, float(np.sqrt(audio @ audio / length))

    def _scores(self, scores: np.ndarray, start: float, seconds: float) -> np.ndarray:
        times = start + (np.arange(self.frames) + 0.5) / self.frames * seconds
        return np.asarray(scores[np.minimum(times / FRAME_SECONDS, len(scores) - 1).astype(int)])

    def _power(self, spectrum: np.ndarray) -> np.ndarray:
        """By frame, with the spectrum's squared level as its mean."""
        samples = fft.irfft(spectrum, self.effects.size)
        rows = samples[: len(samples) // self.frames * self.frames].reshape(self.frames, -1)
        return np.asarray(np.einsum("ij,ij->i", rows, rows) * (self.frames * len(samples) / 2))

    def _loudness(self, spectrum: np.ndarray, power: np.ndarray) -> np.ndarray:
        weight = level(spectrum * self._audibility) / level(spectrum)
        return weight * self._around(power, _LEAD_SECONDS)

    def _around(self, power: np.ndarray, seconds: float) -> np.ndarray:
        """The level over this long around each frame."""
        mean = ndimage.uniform_filter1d(power.astype(float), self._count(seconds), mode="nearest")
        return np.asarray(np.sqrt(mean.clip(0)))

    def _count(self, seconds: float) -> int:
        return max(1, round(seconds / self._frame_seconds))
