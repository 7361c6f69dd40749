"""The shared data module."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import torch
from lightning import LightningDataModule, Trainer
from lightning.pytorch.trainer.states import TrainerFn
from torch.utils.data import DataLoader

from instrec.console import say
from instrec.data import embeddings
from instrec.data.cache import own_code
from instrec.data.datasets import Balanced, Crops, Draws, StoredClip, WholeClips, label_matrices
from instrec.data.extra import extra_clips
from instrec.data.fill_cache import store_clips
from instrec.data.input_spec import InputSpec
from instrec.data.sampling import Epochs, RestOfEpoch, ResumableLoader, Windows
from instrec.data.splits import Fold, split_clips
from instrec.errors import InstrecError, check_range, suggest
from instrec.labels.clip import SPLITS, Clip, Split
from instrec.labels.digests import clip_digests, fingerprint, recording_digests, seen_clips

_MANY_CLIPS = 20_000


@dataclass(eq=False, repr=False, kw_only=True)
class ClipDataModule(LightningDataModule):
    """A dataset of labelled clips. A subclass implements `list_clips`.

    Args:
        root: The dataset's folder. It is only read, unless `download` is set.
        batch_size: Training windows per step, on each device.
        num_workers: Loader processes. Reading the cache is so cheap that none are often needed.
        val_fraction: Share for validation, unless the dataset prescribes one.
        test_fraction: Share for testing, unless the dataset prescribes one.
        seed: Seed of the split. It is apart from the run's seed, so that runs stay comparable.
        folds: For cross-validation: divide the clips into this many parts, of which one is tested.
            If the dataset prescribes its test clips, the part validates instead.
        fold: Which of the parts, counted from 0.
        balance_classes: Draw the training windows so that every class is as frequent.
        extra_train: Labelled folders, such as `instrec generate` writes, to add to training only.
        class_map: For scoring a model with other classes: a file or a dict that gives, for a class
            of the model, the dataset's classes that it stands for.
    """

    root: str | Path | None = None
    batch_size: int = 32
    num_workers: int = 0
    val_fraction: float = 0.15
    test_fraction: float = 0.15
    seed: int = 0
    folds: int | None = None
    fold: int = 0
    balance_classes: bool = False
    extra_train: list[str] | str = field(default_factory=list)
    class_map: dict[str, list[str] | str | None] | str | None = None

    def __post_init__(self) -> None:
        super().__init__()
        check_range("data.batch_size", self.batch_size, 1, 2**20)
        check_range("data.num_workers", self.num_workers, 0, 1024)
        check_range("data.val_fraction", self.val_fraction, 0, 0.99)
        check_range("data.test_fraction", self.test_fraction, 0, 1 - self.val_fraction + 1e-9)
        if self.folds is not None:
            check_range("data.folds", self.folds, 2, 10_000)
            check_range("data.fold, which counts from 0,", self.fold, 0, self.folds - 1)
        elif self.fold:
            raise InstrecError("data.fold needs the number of folds, such as --data.folds 5.")
        self.model_classes: Sequence[str] = ()  # A stored model's. Set them before `clips` is used.
        self._input_spec: InputSpec | None = None
        self.run_seed = torch.initial_seed()  # Of the order and the crops of training.
        self._stored: dict[tuple[Split, str], list[StoredClip]] = {}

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
        if not (clips := self.list_clips()):
            raise InstrecError(f"There are no labelled audio files in {self.root}.")
        return clips

    @cached_property
    def class_names(self) -> tuple[str, ...]:
        names = {name for clip in self.clips for name in clip.labels | (clip.known or set())}
        return tuple(sorted(names))

    def is_single_label(self, split: Split) -> bool:
        """Whether every clip there has exactly one instrument, and no unknown label."""
        return all(len(clip.labels) == 1 and clip.known is None for clip, _ in self.splits[split])

    def label_counts(self) -> tuple[np.ndarray, np.ndarray]:
        """Of the training clips, by class: how many have it, and for how many that is known."""
        clips = [clip for clip, _ in self.splits["train"]]
        targets, known = label_matrices(clips, self.class_names, self.class_names)
        return (targets & known).sum(axis=0), known.sum(axis=0)

    @property
    def _fold(self) -> Fold | None:
        return Fold(self.fold, self.folds) if self.folds else None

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
                Path(folder).expanduser(), self.class_names, held_out, self.model_classes, self._say
            )
            splits["train"] += zip(extra, self._digests(extra), strict=True)
        return splits

    def recordings(self, split: Split | None = None) -> list[Clip]:
        """The audio that a split, or the whole dataset, is made from."""
        return [clip for clip, _ in self.splits[split]] if split else self.clips

    def digests(self, split: Split) -> set[str]:
        """What a model records of a split, to know its audio again."""
        return set().union(*recording_digests(self.recordings(split)))

    def test_on_all_but(self, record: Iterable[str]) -> int:
        """Test on the prescribed test split, or on every clip if there is none.

        The clips that a model's `record` holds are left out, and counted.
        """
        listed = [clip for clip in self.clips if clip.split == "test"] or self.clips
        seen = set(map(id, seen_clips(listed, record)))
        unseen = [clip for clip in listed if id(clip) not in seen]
        test = list(zip(unseen, self._digests(unseen), strict=True))
        self.splits, self._stored = {"train": [], "val": [], "test": test}, {}
        return len(listed) - len(unseen)

    @property
    def input_spec(self) -> InputSpec:
        """What to serve. A model sets it; to use the data module alone, set it yourself."""
        if self._input_spec is None:
            raise InstrecError("Say what to serve first: data.input_spec = model.input_spec.")
        return self._input_spec

    @input_spec.setter
    def input_spec(self, input_spec: InputSpec) -> None:
        self._input_spec = input_spec

    @property
    def device(self) -> torch.device:
        return self.trainer.strategy.root_device if self.trainer else torch.device("cpu")

    def prepare_data(self) -> None:
        self.fetch()

    def setup(self, stage: str) -> None:
        """Have the network built now: callbacks that copy or prune it are set up next."""
        model = self.trainer.lightning_module if self.trainer else None
        if attach := getattr(model, "attach_data", None):
            attach(stage)

    def fill_cache(self, training: bool) -> None:
        """Decode or embed the clips. One process does this, while the others wait."""
        required: tuple[Split, ...] = ("train", "val") if training else ()
        for split in required:
            if not self.stored(split):
                raise InstrecError(
                    f"The {split} split is empty. Training needs data.val_fraction above zero, "
                    "and enough separate recordings (groups) of each class to hold some out."
                )
        for split in ("val", "test"):
            self.stored(split)

    def stored(self, split: Split) -> list[StoredClip]:
        """The readable clips of a split, in the form that the model needs; fills the cache."""
        input_spec = self.input_spec
        recipe = f"audio-{input_spec.sample_rate}"
        if input_spec.embedder:
            recipe = embeddings.recipe_name(input_spec.embedder, input_spec.window)
        if own := self._own_computation:
            recipe = f"{recipe}-{own[:16]}"
        key = split, f"{recipe} {input_spec.instrument}"
        if key not in self._stored:
            self._stored[key] = self._store(
                self._wanted(split, input_spec.instrument), recipe, split
            )
        return self._stored[key]

    def compute(self, clip: Clip, input_spec: InputSpec) -> np.ndarray:
        """What the cache keeps of a clip. A subclass that overrides this gets its own entries."""
        samples, warning = clip.read(input_spec.sample_rate)
        if warning:
            self._say(f"Warning: {clip.path}: {warning}")
        if input_spec.embedder is None:
            return samples
        return embeddings.embed(samples, input_spec.embedder, input_spec.window, self.device)

    def train_dataloader(self) -> DataLoader[Any]:
        crops = Crops(self.stored("train"), self.class_names, self.input_spec)
        dataset: Windows = Balanced(crops) if self.balance_classes else crops
        batch_size = self.batch_size
        if self.input_spec.draws:
            steps, batches = self.input_spec.draws
            batch_size *= batches
            dataset = Draws(
                crops, steps * batch_size * (self.trainer.world_size if self.trainer else 1)
            )
        return self._training_loader(dataset, batch_size)

    def _training_loader(self, windows: Windows, batch_size: int) -> DataLoader[Any]:
        epochs = Epochs(windows, self.run_seed)
        training = self.trainer if self.trainer and self.trainer.training else None
        return ResumableLoader(
            epochs,
            batch_size=batch_size,
            sampler=RestOfEpoch(epochs, batch_size, training),
            num_workers=self.num_workers,
            persistent_workers=self.num_workers > 0,
            pin_memory=self.device.type == "cuda",
        )

    def val_dataloader(self) -> DataLoader[Any]:
        return self._whole_clips("val")

    def test_dataloader(self) -> DataLoader[Any]:
        return self._whole_clips("test")

    def predict_dataloader(self) -> DataLoader[Any]:
        # Lightning fails if a process gets no clip. `predict` drops the repeats' records.
        return self._whole_clips("test", at_least=self.trainer.world_size if self.trainer else 1)

    def _whole_clips(self, split: Split, at_least: int = 1) -> DataLoader[Any]:
        if not (stored := self.stored(split)):
            raise InstrecError(f"The {split} split is empty; see data.{split}_fraction.")
        return DataLoader(WholeClips(stored, at_least), batch_size=32, collate_fn=list)

    def _wanted(self, split: Split, instrument: str | None) -> list[tuple[Clip, str]]:
        if instrument is None:
            return self.splits[split]
        if instrument not in self.class_names:
            hint = suggest(instrument, self.class_names)
            raise InstrecError(f"The dataset has no class {instrument!r}. {hint}")
        if self.extra_train:
            raise InstrecError("A generator learns from the dataset alone; drop data.extra_train.")
        return [each for each in self.splits[split] if each[0].labels == {instrument}]

    @cached_property
    def _own_computation(self) -> str | None:
        """Differs with the code and the options of a subclass that changes what is cached."""
        kinds = {type(clip) for clip in self.clips}
        code = {own_code(type(self), "compute"), *(own_code(kind, "read") for kind in kinds)}
        if code == {None}:
            return None
        shared = {*vars(ClipDataModule()), *dir(ClipDataModule)} - {"seed"}
        declared = {option.name for option in fields(self)}
        options = {
            name: value
            for name, value in sorted(vars(self).items())
            if name not in shared
            and (name in declared or isinstance(value, str | int | float | tuple | list | Path))
        }
        return fingerprint(sorted(filter(None, code)), options)

    def _digests(self, clips: Sequence[Clip]) -> list[str]:
        if len(clips) >= _MANY_CLIPS:
            self._say(f"Checking the files of {len(clips):,} clips.")
        return clip_digests(clips)

    def _store(self, clips: list[tuple[Clip, str]], recipe: str, split: Split) -> list[StoredClip]:
        input_spec = self.input_spec

        # An encoder keeps every core busy by itself.
        threads = 1 if input_spec.embedder else min(8, os.cpu_count() or 1)
        return store_clips(
            clips, recipe, lambda clip: self.compute(clip, input_spec), threads, split, self._say
        )

    def _say(self, message: str) -> None:
        if self.trainer is None or self.trainer.is_global_zero:
            say(message)


def labelled_data(trainer: Trainer) -> ClipDataModule:
    if not isinstance(data := getattr(trainer, "datamodule", None), ClipDataModule):
        raise InstrecError("This needs a labelled dataset, such as --data folder.yaml.")
    return data


def hand_over(trainer: Trainer, input_spec: InputSpec) -> None:
    """For a model's `setup`: tell the run's data module what to serve."""
    if isinstance(data := getattr(trainer, "datamodule", None), ClipDataModule):
        data.input_spec, data.run_seed = input_spec, trainer.strategy.broadcast(data.run_seed)


def prepare(trainer: Trainer, input_spec: InputSpec) -> None:
    """For a model's `prepare_data`: have the run's data module cache what it will serve."""
    if isinstance(data := getattr(trainer, "datamodule", None), ClipDataModule):
        data.input_spec = input_spec
        data.fill_cache(training=trainer.state.fn == TrainerFn.FITTING)
