"""Drawing one labelled excerpt from parts, stems, real music, speech and noise."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.random import Generator
from scipy import fft

from instrec.audio import Sliceable
from instrec.inference.window_scores import FRAME_SECONDS
from instrec.instruments import GROUPS, INSTRUMENTS
from instrec.synthesis.effects import Effects, level
from instrec.synthesis.interference import interference

# Against the mix, a part above the first level is present, and one below the second is absent.
PRESENT, ABSENT = 10 ** (-19 / 20), 10 ** (-35 / 20)
TAIL_LEVEL = 0.08  # Of a sample's usual level: below it, only a tail or the room is left.
_NO_MUSIC_SHARE, _SOLO_SHARE, _ANY_GROUP_SHARE = 0.1, 0.24, 0.12
_ONE_NOTE_SHARE = 0.03
_MAX_SEMITONES = 1.2
_RAREST = 0.01  # The share of the real music below which an instrument counts as no rarer.

Labels = tuple[np.ndarray, np.ndarray]  # Targets, and which of them are known.


@dataclass(frozen=True)
class Sample:
    """A recording or a played part, and its usual RMS level.

    Attributes:
        chart: Parts with the same number fit together.
        scores: For real music, (frames, classes) between 0 and 1, or NaN where unknown.
    """

    audio: Sliceable
    rms: float
    chart: int | None = None
    scores: np.ndarray | None = None

    @property
    def length(self) -> int:
        return len(self.audio)


class SampleLibrary:
    """Samples to draw from, each in proportion to its length."""

    def __init__(self, samples: Sequence[Sample]) -> None:
        self.samples, self.ends = samples, np.cumsum([sample.length for sample in samples])
        self.by_chart: dict[int | None, list[Sample]] = {}
        for sample in samples:
            self.by_chart.setdefault(sample.chart, []).append(sample)

    def draw(self, rng: Generator, chart: int | None = None) -> Sample:
        sample = self.samples[np.searchsorted(self.ends, rng.random() * self.ends[-1])]
        if sample.chart is None or chart is None or chart not in self.by_chart:
            return sample
        return self.by_chart[chart][rng.integers(len(self.by_chart[chart]))]


class MusicLibrary:
    """Real music. A moment is drawn more often if it holds instruments that are rare in it."""

    def __init__(self, samples: Sequence[Sample]) -> None:
        self.samples = samples
        frames = [np.nan_to_num(each.scores) for each in samples if each.scores is not None]
        self.starts = np.cumsum([0, *map(len, frames)])
        scores = np.concatenate(frames)
        rarity = (scores**2 / np.maximum(scores.mean(axis=0), _RAREST)).sum(axis=1)
        self.ends = np.cumsum(np.sqrt(1 + rarity), dtype=np.float64)

    def draw(self, rng: Generator) -> tuple[Sample, float]:
        """A recording, and a time in it, in frames."""
        frame = np.searchsorted(self.ends, rng.random() * self.ends[-1])
        index = int(np.searchsorted(self.starts, frame, side="right")) - 1
        return self.samples[index], float(frame - self.starts[index] + rng.random())


@dataclass(frozen=True)
class Bank:
    """Everything that can be mixed, at one sample rate."""

    sample_rate: int
    instruments: dict[str, SampleLibrary] = field(default_factory=dict)
    music: MusicLibrary | None = None
    speech: SampleLibrary | None = None
    noise: SampleLibrary | None = None


class Mixer:
    """Excerpts of `size` samples at `sample_rate`; `music_share` of them start from real music."""

    def __init__(
        self,
        bank: Bank,
        class_names: Sequence[str],
        size: int,
        sample_rate: int,
        music_share: float = 0.0,
    ) -> None:
        self.bank, self.class_names, self.music_share = bank, list(class_names), music_share
        self.effects = Effects(size, sample_rate)
        plain, widest = size * bank.sample_rate / sample_rate, 2 ** (_MAX_SEMITONES / 12)
        lengths = np.geomspace(plain / widest, plain * widest, 64) * 0.99  # They round up.
        self.lengths = sorted({fft.next_fast_len(round(length), real=True) for length in lengths})
        self.group_shares = np.array(list(GROUPS.values())) / sum(GROUPS.values())

    def draw(self, rng: Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A waveform, and (classes,) targets and known mask."""
        bank, effects = self.bank, self.effects
        length = self.lengths[rng.integers(len(self.lengths))]
        scores = np.zeros(len(self.class_names))
        dry = np.zeros(len(effects.hz), np.complex64)
        names, wetness = self._instruments(rng), 10 ** rng.uniform(-1.2, 0.25)
        if len(names) > 3 and "drums" not in names and rng.random() < 0.5:
            wetness = rng.uniform(1, 5)  # A large group in a hall, heard from the seats.
        if one_note := rng.random() < _ONE_NOTE_SHARE:
            names = ["drums"] if "drums" in bank.instruments and rng.random() < 0.5 else names[:1]
        elif rng.random() < _NO_MUSIC_SHARE:
            names, dry = [], self._no_music(length, rng)
            wetness *= rng.integers(2)  # Hum and test signals often pass through no room.
        elif bank.music and rng.random() < self.music_share:
            dry, scores = self._music(*bank.music.draw(rng), length)
            names, wetness = names[: rng.choice([0, 0, 0, 1, 1, 2])], wetness / 3
        parts = self._parts(names, length, rng)
        wet = dry * np.float32(0.5)
        for spectrum in parts.values():
            dry += spectrum
            wet += spectrum * np.float32(rng.uniform(0.3, 1))
        total, labels = level(dry), self._labels(dry, parts, scores)
        if names and bank.noise and rng.random() < 0.05:
            dry += self._excerpt(bank.noise, length, rng) * (total * rng.uniform(0, 0.25))
        if names and rng.random() < 0.05:
            dry += self._interference(rng) * np.float32(total * rng.uniform(0, 0.25))
        mix = effects.equalise(dry + effects.reverberate(wet, rng) * np.float32(wetness), rng)
        audio = effects.master(mix, rng)
        if one_note:
            audio, labels = effects.cut_short(audio, rng), self._one_note(labels)
        return audio, labels[0].astype(np.float32), labels[1].astype(np.float32)

    def _labels(self, mix: np.ndarray, parts: dict[str, np.ndarray], scores: np.ndarray) -> Labels:
        """From the spectra of the parts and of all that plays, and the real music's scores."""
        targets, known, total = np.nan_to_num(scores), ~np.isnan(scores), level(mix)
        for name, spectrum in parts.items():
            column, share = self.class_names.index(name), level(spectrum) / total
            if share > PRESENT and total > TAIL_LEVEL:
                targets[column], known[column] = 1, True
            elif share > ABSENT and targets[column] < 0.5:
                known[column] = False
        return targets, known

    def _one_note(self, labels: Labels) -> Labels:
        """The labels after the excerpt has been cut short."""
        return labels

    def _instruments(self, rng: Generator) -> list[str]:
        """Who plays, in a random order. A name may come twice."""
        available, kind = list(self.bank.instruments), rng.random()
        names: list[str] = []
        if kind > _SOLO_SHARE + _ANY_GROUP_SHARE:
            group = rng.choice(list(GROUPS), p=self.group_shares)
            band = {name: each.groups.get(group, 0) for name, each in INSTRUMENTS.items()}
            names = [name for name in band if name in available and rng.random() < band[name]]
            names += [name for name in names if rng.random() < 0.2 * band[name] and name != "drums"]
        count = 1 if kind < _SOLO_SHARE else rng.integers(2, 5)
        return [str(name) for name in rng.permutation(names or rng.choice(available, count))]

    def _parts(self, names: list[str], length: int, rng: Generator) -> dict[str, np.ndarray]:
        """The spectrum of each instrument. Most groups play the same bars of one chart."""
        parts: dict[str, np.ndarray] = {}
        chart, at, together = None, rng.random(), rng.random() < 0.85
        for name, gain_db in zip(names, self._gains_db(names, rng), strict=True):
            library = self.bank.instruments[name]
            # Words over music count as a voice, as in rap.
            if name == "voice" and len(set(names)) > 2 and self.bank.speech and rng.random() < 0.15:
                library = self.bank.speech
            sample = library.draw(rng, chart if together else None)
            chart = sample.chart if chart is None else chart
            position = None if sample.chart is None else at
            spectrum = self._excerpt(library, length, rng, sample, position)
            gain = 10 ** ((gain_db + rng.normal(0, 3.5) + (2 if name == "voice" else 0)) / 20)
            parts[name] = parts.get(name, 0) + spectrum * np.float32(gain)
        return parts

    def _gains_db(self, names: list[str], rng: Generator) -> np.ndarray:
        """What is added to each part's random level."""
        return np.zeros(len(names))

    def _music(self, sample: Sample, frame: float, length: int) -> tuple[np.ndarray, np.ndarray]:
        assert sample.scores is not None
        start = frame * FRAME_SECONDS * self.bank.sample_rate - length / 2
        position = min(max(start / max(1, sample.length - length), 0), 1)
        start, rate = position * max(0, sample.length - length), self.bank.sample_rate
        scores = self._scores(sample.scores, start / rate, length / rate)
        spectrum = self.effects.spectrum(crop(sample, length, position))
        return spectrum * np.float32(1.5 / level(spectrum)), scores

    def _scores(self, scores: np.ndarray, start: float, seconds: float) -> np.ndarray:
        """Those of an excerpt, out of a recording's."""
        return np.asarray(scores[min(int((start + seconds / 2) / FRAME_SECONDS), len(scores) - 1)])

    def _no_music(self, length: int, rng: Generator) -> np.ndarray:
        if rng.random() < 0.5:
            hiss = self.effects.noise(rng) * np.float32(10 ** rng.uniform(-5, -0.5))
            return self._interference(rng) + hiss
        spectrum = self.effects.noise(rng) * np.float32(10 ** rng.uniform(-3, -0.5))
        for library, chance in ((self.bank.speech, 0.55), (self.bank.noise, 0.5)):
            if library and rng.random() < chance:
                spectrum += self._excerpt(library, length, rng)
        return spectrum

    def _interference(self, rng: Generator) -> np.ndarray:
        effects = self.effects
        spectrum = effects.spectrum(interference(effects.size, effects.sample_rate, rng))
        return spectrum / np.float32(level(spectrum))

    def _excerpt(
        self,
        library: SampleLibrary,
        length: int,
        rng: Generator,
        sample: Sample | None = None,
        position: float | None = None,
    ) -> np.ndarray:
        """An equalised spectrum, whose level is one where the sample is as loud as usual."""
        sample = sample or library.draw(rng)
        at = rng.random() if position is None else position
        audio, loudness = self._played(sample, library.by_chart[sample.chart], length, at, rng)
        spectrum = self.effects.equalise(self.effects.spectrum(audio), rng)
        return spectrum * np.float32(loudness / level(spectrum))

    def _played(
        self, sample: Sample, others: Sequence[Sample], length: int, at: float, rng: Generator
    ) -> tuple[np.ndarray, float]:
        """Samples, and their level against the usual one. `others` are of the same kind."""
        audio = crop(sample, length, at)
        return audio, np.sqrt(audio @ audio / min(length, sample.length)) / (sample.rms + 1e-9)


def crop(sample: Sample, length: int, position: float) -> np.ndarray:
    """An excerpt from `position` (0 to 1) of the way through; a short sample is padded."""
    start = int(position * abs(sample.length - length))
    if sample.length >= length:
        return sample.audio[start : start + length]
    return np.pad(sample.audio[:], (start, length - sample.length - start))
