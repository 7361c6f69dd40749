"""The half of a data module that lists clips and splits them. `base` serves them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import ClassVar

import numpy as np
from lightning import LightningDataModule

from instrec.console import say
from instrec.data.cache import is_users
from instrec.data.datasets import label_matrices
from instrec.data.extra import extra_clips
from instrec.data.splits import Fold, split_clips
from instrec.data.val_mixtures import MixedClip, mix_clips
from instrec.errors import InstrecError, check_range
from instrec.labels.clip import SPLITS, Clip, Split
from instrec.labels.digests import clip_digests, recording_digests, seen_clips
from instrec.labels.joining import classes_of
from instrec.labels.names import LabelNames, with_class_names

_MANY_CLIPS = 20_000


@dataclass(eq=False, repr=False, kw_only=True)
class ClipListing(LightningDataModule):
    """A dataset's clips, classes and splits.

    Args:
        root: The dataset's folder. It is only read, unless `download` is set.
        val_fraction: Share for validation, unless the dataset prescribes one.
        test_fraction: Share for testing, unless the dataset prescribes one.
        seed: Seed of the split. It is apart from the run's seed, so that runs stay comparable.
        folds: For cross-validation: divide the clips into this many parts, of which one is tested.
            If the dataset prescribes its test clips, the part validates instead.
        fold: Which of the parts, counted from 0.
        extra_train: Labelled folders, such as `instrec generate` writes, to add to training only.
        val_mixtures: Mixtures of two or three validation clips to add to validation, so that
            thresholds can be chosen on single-label data.
    """

    published_clips: ClassVar[int] = 0  # Of a public dataset, to notice an incomplete copy.
    root: str | Path | None = None
    val_fraction: float = 0.15
    test_fraction: float = 0.15
    seed: int = 0
    folds: int | None = None
    fold: int = 0
    extra_train: list[str] | str = field(default_factory=list)
    val_mixtures: int = 0

    def __post_init__(self) -> None:
        super().__init__()
        check_range("data.val_mixtures", self.val_mixtures, 0, 10**6)
        check_range("data.val_fraction", self.val_fraction, 0, 0.99)
        check_range("data.test_fraction", self.test_fraction, 0, 1 - self.val_fraction + 1e-9)
        if self._fold:
            check_range("data.folds", self._fold.total, 2, 10_000)
            check_range("data.fold, which counts from 0,", self.fold, 0, self._fold.total - 1)
        elif self.fold and not is_users(type(self), "fold"):
            raise InstrecError("data.fold needs the number of folds, such as --data.folds 5.")
        self.model_classes: Sequence[str] = ()  # A stored model's. Set them before `clips` is used.

    def list_clips(self) -> list[Clip]:
        """Every clip of the dataset, in a fixed order."""
        raise NotImplementedError

    def fetch(self) -> None:
        """Download the dataset if the user asked for that. Runs once on each host."""

    def folder(self, remedy: str = "") -> Path:
        """`root`, which must exist."""
        if self.root is None:
            raise InstrecError(f"This dataset needs its folder: pass --data.root DIR. {remedy}")
        if not (folder := Path(self.root).expanduser()).is_dir():
            raise InstrecError(f"There is no folder {folder}. Check --data.root. {remedy}")
        return folder

    @cached_property
    def clips(self) -> list[Clip]:
        if not (clips := list(self.list_clips())):
            raise InstrecError(f"There are no labelled audio files in {self.root}.")
        if is_users(type(self), "list_clips"):
            return self._normalised(clips)
        if self.published_clips:
            self._warn_if_incomplete(clips)
        return clips

    def _normalised(self, clips: list[Clip]) -> list[Clip]:
        """As from a table. A module that declares its `class_names` keeps its spelling."""
        names = LabelNames(self.model_classes)
        declared = "class_names" in vars(self) or is_users(type(self), "class_names")
        clips = [with_class_names(clip, str if declared else names.own_name) for clip in clips]
        for notice in names.notices():
            self._say(notice)
        return clips

    def _warn_if_incomplete(self, clips: list[Clip]) -> None:
        if (found := sum(clip.path.exists() for clip in clips)) < self.published_clips:
            self._say(
                f"Warning: {self.root} is incomplete: it has {found:,} of the dataset's "
                f"{self.published_clips:,} clips. Its scores cannot be compared with a paper's."
            )

    @cached_property
    def class_names(self) -> tuple[str, ...]:
        return tuple(sorted(classes_of(self.clips)))

    def is_single_label(self, split: Split) -> bool:
        """Whether every clip there names one class of several."""
        return all(clip.is_single_label for clip, _ in self.splits[split])

    def label_counts(self) -> tuple[np.ndarray, np.ndarray]:
        """Of the training clips, by class: how many have it, and for how many that is known."""
        clips = [clip for clip, _ in self.splits["train"]]
        targets, known = label_matrices(clips, self.class_names, self.class_names)
        return (targets & known).sum(axis=0), known.sum(axis=0)

    @property
    def _fold(self) -> Fold | None:
        # A user's module with an option `fold` of its own draws it itself.
        if self.folds is None or is_users(type(self), "fold"):
            return None
        return Fold(self.fold, self.folds)

    def _assign(self) -> list[Split | None]:
        return split_clips(self.clips, self.val_fraction, self.test_fraction, self.seed, self._fold)

    @cached_property
    def splits(self) -> dict[Split, list[tuple[Clip, str]]]:
        """The clips of each split, with the digests of their audio."""
        digests = self._digests(self.clips)
        assigned = self._assign()
        if copies := assigned.count(None):
            self._say(f"Left out {copies} clips whose recording is also among the held-out ones.")
        listed = list(zip(self.clips, digests, assigned, strict=True))
        splits = {split: [(c, d) for c, d, where in listed if where == split] for split in SPLITS}
        held_out = [clip for clip, _ in splits["val"] + splits["test"]]
        for folder in [self.extra_train] if isinstance(self.extra_train, str) else self.extra_train:
            extra = extra_clips(
                Path(folder).expanduser(),
                self.class_names,
                held_out,
                any(clip.predominant for clip in self.clips),
                self.model_classes,
                self._say,
            )
            splits["train"] += zip(extra, self._digests(extra), strict=True)
        if self.val_mixtures:
            splits["val"] += mix_clips(splits["val"], self.val_mixtures, self.seed)
        return splits

    def recordings(self, split: Split | None = None) -> list[Clip]:
        """The audio that a split, or the whole dataset, is made from."""
        if split is None:
            return self.clips
        return [clip for clip, _ in self.splits[split] if not isinstance(clip, MixedClip)]

    def digests(self, split: Split) -> set[str]:
        """What a model records of a split, to know its audio again."""
        return set().union(*recording_digests(self.recordings(split)))

    def test_on_all_but(self, record: Iterable[str]) -> int:
        """Test on the prescribed test split, or on every clip if there is none.

        The clips that a model's `record` holds are left out, and counted.
        """
        listed = self._testable()
        seen = set(map(id, seen_clips(listed, record)))
        unseen = [clip for clip in listed if id(clip) not in seen]
        test = list(zip(unseen, self._digests(unseen), strict=True))
        self.splits = {"train": [], "val": [], "test": test}
        return len(listed) - len(unseen)

    def _testable(self) -> list[Clip]:
        return [clip for clip in self.clips if clip.split == "test"] or self.clips

    def _digests(self, clips: Sequence[Clip]) -> list[str]:
        if len(clips) >= _MANY_CLIPS:
            self._say(f"Checking the files of {len(clips):,} clips.")
        return clip_digests(clips)

    def _say(self, message: str) -> None:
        if self.trainer is None or self.trainer.is_global_zero:
            say(message)
