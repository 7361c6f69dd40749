"""Turning sources into a mixer's bank. Parts are played once, and kept in the cache."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from instrec.audio import read, resample
from instrec.console import progress, say
from instrec.data.cache import Entry, cached
from instrec.data.sources import SourceFile
from instrec.data.teachers import Teachers
from instrec.errors import AudioError, InstrecError
from instrec.instruments import PROFILES, Profile
from instrec.labels.digests import fingerprint
from instrec.synthesis import soundfont
from instrec.synthesis.chart import Chart
from instrec.synthesis.mixer import Bank, MusicLibrary, Sample, SampleLibrary
from instrec.synthesis.performance import Part, perform
from instrec.synthesis.sampler import Sampler

_PARTS_PER_CHART = 4
_SOUNDFONT_WEIGHT = 0.6  # Against a library of recorded notes, which has more life in it.
_MIN_SOUNDFONT_SHARE = 0.25  # Of an instrument's parts, however many libraries play it too.
_MAX_STRETCH = 3  # Semitones beyond a library's outermost notes.
SYNTHESIS = 3  # Raise this when parts change, so that cached ones are not used.

Listed = tuple[SourceFile, str]


@dataclass(frozen=True)
class _Player:
    """A soundfont, or one library's notes, playing one instrument."""

    instrument: str
    listed: list[Listed] = field(default_factory=list)

    @property
    def is_soundfont(self) -> bool:
        return self.listed[0][0].kind == "soundfonts"

    @property
    def weight(self) -> float:
        if self.is_soundfont:
            return _SOUNDFONT_WEIGHT
        return float(np.clip(np.sqrt(len(self.listed) / 25), 0.5, 3))


def build_bank(
    listed: Sequence[Listed], parts: int, sample_rate: int, seed: int, teachers: Teachers | None
) -> Bank:
    """`parts` for each instrument, from sources with their digests. Music needs teachers."""
    samples: dict[tuple[str, str], list[Sample]] = {}
    rng = np.random.default_rng(seed)
    charts = [Chart.draw(rng) for _ in range(max(1, parts // _PARTS_PER_CHART))]
    work = list(_shares(_players(listed), parts, len(charts)))
    for player, numbers in progress(work, len(work), "Playing parts"):
        digests = [(digest, source.pitch) for source, digest in player.listed]
        key = fingerprint(player.instrument, digests, numbers, len(charts), seed, SYNTHESIS)
        play = partial(_play, player, [charts[n] for n in numbers], sample_rate, int(key[:8], 16))
        entry = cached(key, f"parts-{sample_rate}", play)
        samples.setdefault(("stems", player.instrument), []).extend(
            _sample(entry.row(row), number) for row, number in enumerate(numbers)
        )
    kinds = ("stems", "speech", "noise", *(["music"] if teachers else []))
    recorded = [each for each in listed if each[0].kind in kinds]
    for source, digest in progress(recorded, len(recorded), "Caching recordings"):
        try:
            entry = cached(digest, f"audio-{sample_rate}", partial(read, source.path, sample_rate))
        except AudioError as error:
            say(f"Skipped {source.path}: {error}")
            continue
        sample = _sample(entry)
        if teachers and source.kind == "music":
            sample = replace(sample, scores=teachers.scores(entry, digest, sample_rate))
        samples.setdefault((source.kind, source.instrument), []).append(sample)
    sounding = {key: [s for s in each if s.rms > 1e-5] for key, each in samples.items()}
    music = sounding.pop(("music", ""), None)
    libraries = {key: SampleLibrary(each) for key, each in sounding.items() if each}
    instruments = {name: library for (_, name), library in libraries.items() if name}
    others = (libraries.get((kind, "")) for kind in ("speech", "noise"))
    return Bank(sample_rate, instruments, MusicLibrary(music) if music else None, *others)


def _players(listed: Sequence[Listed]) -> list[_Player]:
    players: dict[tuple[str, str, str], _Player] = {}
    for source, digest in listed:
        instruments = {"notes": [source.instrument], "soundfonts": list(PROFILES)}
        for name in instruments.get(source.kind, []):
            player = players.setdefault((name, source.kind, source.library), _Player(name))
            player.listed.append((source, digest))
    return list(players.values())


def _shares(players: list[_Player], parts: int, charts: int) -> Iterator[tuple[_Player, list[int]]]:
    """Each player's charts, dealt so that an instrument covers them all."""
    for name in sorted({player.instrument for player in players}):
        own, dealt = [player for player in players if player.instrument == name], 0
        weights = np.array([player.weight for player in own])
        if (fonts := np.array([player.is_soundfont for player in own])).any():
            least = weights[~fonts].sum() * _MIN_SOUNDFONT_SHARE / (1 - _MIN_SOUNDFONT_SHARE)
            weights[fonts] *= max(1, least / weights[fonts].sum())
        for player, share in zip(own, weights / weights.sum(), strict=True):
            count = max(1, round(parts * float(share)))
            yield player, [number % charts for number in range(dealt, dealt + count)]
            dealt += count


def _play(player: _Player, charts: list[Chart], sample_rate: int, seed: int) -> np.ndarray:
    """(parts, samples). Played at twice the rate, where bending and clipping alias less."""
    rng, rate = np.random.default_rng(seed), min(2 * sample_rate, 96_000)
    profile, drums = PROFILES.get(player.instrument, Profile()), player.instrument == "drums"
    span = range(profile.lowest, profile.highest + 1)
    if player.is_soundfont:
        parts = [Part.draw(profile, chart, span, rng) for chart in charts]
        programs = rng.choice(profile.programs, len(parts)).tolist()
        plain = list(soundfont.play(player.listed[0][0].path, parts, programs, drums, rate))
    else:
        sampler = _sampler(player, rate)
        reach = range(sampler.pitches.min() - _MAX_STRETCH, sampler.pitches.max() + _MAX_STRETCH)
        span = range(max(span.start, reach.start), min(span.stop, reach.stop)) or reach
        parts = [Part.draw(profile, chart, span, rng) for chart in charts]
        plain = [
            sampler.drum(part, rng) if drums else sampler.play(part, profile.sustained, rng)
            for part in parts
        ]
    played = (perform(*each, profile, rate, rng) for each in zip(plain, parts, strict=True))
    return np.stack([resample(each, rate, sample_rate) for each in played])


def _sampler(player: _Player, sample_rate: int) -> Sampler:
    recordings, pitches = [], []
    for source, _ in player.listed:
        try:
            recordings.append(read(source.path, sample_rate))
            pitches.append(source.pitch)
        except AudioError as error:
            say(f"Skipped {source.path}: {error}")
    if not recordings:
        raise InstrecError(f"No note in {player.listed[0][0].path.parent} can be read.")
    return Sampler(recordings, pitches, sample_rate)


def _sample(entry: Entry, chart: int | None = None) -> Sample:
    audio = entry.load()
    return Sample(entry, float(np.sqrt(audio @ audio / max(1, len(audio)))), chart)
