"""Music that is mixed as training asks for it, from notes, stems, soundfonts and recordings."""

import json
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
import torch
from filelock import FileLock
from torch.utils.data import DataLoader

from instrec.console import progress
from instrec.data.bank import SYNTHESIS, Listed, build_bank
from instrec.data.base import ClipDataModule
from instrec.data.datasets import Batch
from instrec.data.sources import list_sources
from instrec.data.splits import split_clips
from instrec.data.teachers import Teachers
from instrec.errors import InstrecError, check_range, suggest
from instrec.files.storage import cache_dir, write_text
from instrec.instruments import PROFILES
from instrec.labels.clip import SPLITS, Clip, Split
from instrec.labels.digests import fingerprint
from instrec.labels.folders import list_folder
from instrec.synthesis.frame_mixer import FrameMixer
from instrec.synthesis.mixer import Bank, Mixer

_MIXING = 4  # Raise this when mixtures change, so that stored ones are not used.
_STORED_SECONDS = 4
_MAX_HELD_OUT_MIXTURES, _MAX_HELD_OUT_PARTS = 1000, 24


@dataclass(eq=False, repr=False, kw_only=True)
class MixturesDataModule(ClipDataModule):
    """Mixtures of what is in the root's notes, stems, soundfonts, music, speech and noise folders.

    Args:
        parts: Parts of 12 s to compose and play for each instrument.
        part_rate: The sample rate of the parts, which limits the mixtures' bandwidth.
        fresh_mixtures: Mixtures in an epoch. None of them comes twice.
        stored_mixtures: Fixed mixtures of 4 s, for models on cached embeddings, and up to 1,000
            each for validation and test.
        teachers: Models that label the music folder. Without them it is not used.
        teacher_offsets: Added to the teachers' log odds, by class, with "*" for the rest.
        music_share: Share of the fresh mixtures that start from real music.
        held_out: Libraries and soundfonts to test on. By default, files are drawn by fraction.
        validation: A labelled folder of real recordings to validate on, in place of mixtures.
    """

    parts: int = 240
    part_rate: int = 16_000
    fresh_mixtures: int = 50_000
    stored_mixtures: int = 1000
    teachers: list[str] = field(default_factory=list)
    teacher_offsets: dict[str, float] = field(default_factory=dict)
    music_share: float = 0.35
    held_out: list[str] = field(default_factory=list)
    validation: str | Path | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_range("data.parts", self.parts, 1, 100_000)
        check_range("data.part_rate", self.part_rate, 8000, 48_000)
        check_range("data.fresh_mixtures", self.fresh_mixtures, 1, 10**9)
        check_range("data.stored_mixtures", self.stored_mixtures, 1, 10**7)
        check_range("data.music_share", self.music_share, 0, 1)
        if self.folds and self.held_out and self.validation:
            raise InstrecError(
                "data.held_out and data.validation fix both the test and the validation audio, so "
                "data.folds has nothing to divide. Leave one of the three out."
            )

    @cached_property
    def sources(self) -> dict[Split, list[Listed]]:
        """Each split's files, with their digests. Real music has no true labels, so it trains."""
        sources = list_sources(self.folder())
        libraries = sorted({source.library for source in sources})
        for name in set(self.held_out).difference(libraries):
            raise InstrecError(f"There is no library {name!r}. {suggest(name, libraries)}")
        clips = [Clip(each.path, frozenset({f"{each.kind} {each.instrument}"})) for each in sources]
        if self.held_out:
            clips = [
                replace(clip, split="test" if source.library in self.held_out else "train")
                for clip, source in zip(clips, sources, strict=True)
            ]
        digests, val_fraction = self._digests(clips), 0 if self.validation else self.val_fraction
        splits = split_clips(clips, val_fraction, self.test_fraction, self.seed, self._fold)
        listed: dict[Split, list[Listed]] = {split: [] for split in SPLITS}
        for source, digest, split in zip(sources, digests, splits, strict=True):
            if split:
                music = source.kind == "music" and source.library not in self.held_out
                listed["train" if music else split].append((source, digest))
        folded = listed["val" if self.held_out else "test"]
        if self.folds and not any(
            each.instrument or each.kind == "soundfonts" for each, _ in folded
        ):
            raise InstrecError(
                f"Fold {self.fold} has no notes, stems or soundfonts to mix. Lower --data.folds."
            )
        return listed

    @cached_property
    def class_names(self) -> tuple[str, ...]:
        names = {source.instrument for source, _ in self.sources["train"]} - {""}
        if any(source.kind == "soundfonts" for source, _ in self.sources["train"]):
            names |= set(PROFILES)
        return tuple(sorted(names))

    def list_clips(self) -> list[Clip]:
        clips = self._stored_mixtures("train") + self._stored_mixtures("test")
        if self.validation is None:
            return clips + self._stored_mixtures("val")
        if not (folder := Path(self.validation).expanduser()).is_dir():
            raise InstrecError(f"There is no folder {folder}. Check --data.validation.")
        return clips + [replace(clip, split="val") for clip in list_folder(folder)]

    def _assign(self) -> list[Split | None]:
        """The folds have divided the sources already."""
        return split_clips(self.clips, self.val_fraction, self.test_fraction, self.seed)

    def recordings(self, split: Split | None = None) -> list[Clip]:
        if split is None:
            return [clip for each in SPLITS for clip in self.recordings(each)]
        sources = [Clip(source.path, frozenset()) for source, _ in self.sources[split]]
        if split == "val" and self.validation is not None:
            return sources + super().recordings(split)
        return sources

    def fill_cache(self, training: bool) -> None:
        super().fill_cache(training)
        if self.teachers and training:
            _ = self._training_bank  # One process labels the music, and the others read its cache.

    def train_dataloader(self) -> DataLoader[Any]:
        input_spec = self.input_spec
        if input_spec.embedder or input_spec.draws:
            return super().train_dataloader()
        if self.extra_train:
            raise InstrecError("Put the clips of data.extra_train in the stems folder instead.")
        if self.balance_classes:
            raise InstrecError(
                "Fresh mixtures draw their own instruments; drop data.balance_classes."
            )
        window, rate, bank = input_spec.window, input_spec.sample_rate, self._training_bank
        names, share = self.class_names, self.music_share
        mixer = (
            FrameMixer(bank, names, window.context_samples(rate), rate, input_spec.frames, share)
            if input_spec.frames
            else Mixer(bank, names, window.samples(rate), rate, share)
        )
        return self._training_loader(_Fresh(mixer, self.fresh_mixtures), self.batch_size)

    @cached_property
    def _training_bank(self) -> Bank:
        if not self.teachers:
            return self._bank("train")
        return self._bank("train", Teachers(self.teachers, self.class_names, self.teacher_offsets))

    def _bank(self, split: Split, teachers: Teachers | None = None) -> Bank:
        parts = self.parts if split == "train" else min(self.parts, _MAX_HELD_OUT_PARTS)
        seed = 3 * self.seed + SPLITS.index(split)
        bank = build_bank(self.sources[split], parts, self.part_rate, seed, teachers)
        playing = {n: each for n, each in bank.instruments.items() if n in self.class_names}
        return replace(bank, instruments=playing)

    def _stored_mixtures(self, split: Split) -> list[Clip]:
        """Written to the cache once. Their table comes last, and shows that they are whole."""
        count = self.stored_mixtures
        if split != "train":
            count = min(count, _MAX_HELD_OUT_MIXTURES)
        sources = [(s.kind, s.library, s.instrument, s.pitch, d) for s, d in self.sources[split]]
        settings = count, self.parts, self.part_rate, self.seed, SYNTHESIS, _MIXING
        key = fingerprint(sources, self.class_names, settings)
        table = cache_dir() / "mixtures" / f"{split}-{key[:16]}" / "labels.json"
        if not table.exists():
            table.parent.mkdir(parents=True, exist_ok=True)
            # A second node would write over clips that the first is already reading.
            with FileLock(table.with_name(".lock")):
                if not table.exists():
                    write_text(table, json.dumps(self._mix(split, count, table.parent)))
        return [
            Clip(table.with_name(name), frozenset(labels), split=split, known=frozenset(known))
            for name, labels, known in json.loads(table.read_text())
        ]

    def _mix(self, split: Split, count: int, folder: Path) -> list[tuple[str, list, list]]:
        bank, names, rate = self._bank(split), self.class_names, self.part_rate
        if not bank.instruments:
            return []
        mixer, rows = Mixer(bank, names, _STORED_SECONDS * rate, rate), []
        for index in progress(range(count), count, f"Mixing {split} clips"):
            rng = np.random.default_rng([self.seed, SPLITS.index(split), index])
            samples, targets, known = mixer.draw(rng)
            soundfile.write(folder / f"{index}.wav", 0.9 * samples, rate)
            rows.append((f"{index}.wav", [*compress(names, targets)], [*compress(names, known)]))
        return rows


@dataclass(frozen=True)
class _Fresh:
    """A new mixture at every draw."""

    mixer: Mixer
    count: int

    def __len__(self) -> int:
        return self.count

    def draw(self, index: int, rng: np.random.Generator) -> Batch:
        return Batch(*map(torch.from_numpy, self.mixer.draw(rng)))
