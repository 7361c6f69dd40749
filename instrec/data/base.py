"""The shared data module."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import torch
from lightning import Trainer
from lightning.pytorch.trainer.states import TrainerFn
from torch.utils.data import DataLoader

from instrec.data import embeddings
from instrec.data.cache import Entry, own_code
from instrec.data.datasets import Balanced, Crops, Draws, StoredClip, WholeClips
from instrec.data.files import FilesDataModule
from instrec.data.fill_cache import store_clips
from instrec.data.input_spec import InputSpec
from instrec.data.listing import ClipListing
from instrec.data.magnitudes import DeviceMagnitudes, FrameIndices, MagnitudeCrops, store_magnitudes
from instrec.data.sampling import Epochs, RestOfEpoch, ResumableLoader, Windows
from instrec.errors import InstrecError, check_range, suggest
from instrec.inference.devices import usable_cores
from instrec.instruments import canonical
from instrec.labels.clip import Clip, Split
from instrec.labels.digests import fingerprint


@dataclass(eq=False, repr=False, kw_only=True)
class ClipDataModule(ClipListing):
    """A dataset of labelled clips. A subclass implements `list_clips`.

    Args:
        batch_size: Training windows per step, on each device.
        num_workers: Loader processes. By default there are none on a CPU, whose cores are better
            spent on the network, and up to eight for each GPU.
        balance_classes: Draw the training windows so that every class is as frequent.
        class_map: For scoring a model with other classes: a file or a dict that gives, for a class
            of the model, the dataset's classes that it stands for.
        keep_on_device: Hold cached magnitudes in the device's memory. By default a GPU does, if
            they take under a quarter of what it has free. The result is the same.
    """

    batch_size: int = 32
    num_workers: int | None = None
    balance_classes: bool = False
    class_map: dict[str, list[str] | str | None] | str | None = None
    keep_on_device: bool | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_range("data.batch_size", self.batch_size, 1, 2**20)
        check_range("data.num_workers", self.num_workers or 0, 0, 1024)
        self._input_spec: InputSpec | None = None
        self.run_seed = torch.initial_seed()  # Of the order and the crops of training.
        self._magnitudes: tuple[object, list[Entry]] = None, []
        self.on_device: DeviceMagnitudes | None = None
        self._stored: dict[tuple[Split, str], list[StoredClip]] = {}

    def test_on_all_but(self, record: Iterable[str]) -> int:
        self._stored = {}
        return super().test_on_all_but(record)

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
        if training:
            self._crops()

    def stored(self, split: Split) -> list[StoredClip]:
        """The readable clips of a split, in the form that the model needs; fills the cache."""
        instrument = self.input_spec.instrument
        if (key := (split, f"{self._recipe} {instrument}")) not in self._stored:
            self._stored[key] = self._store(self._wanted(split, instrument), split)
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
        crops = self._crops()
        if isinstance(crops, MagnitudeCrops) and self.trainer:
            crops = self._place_magnitudes(crops)
        balanced = Balanced(crops) if self.balance_classes else crops
        dataset: Windows = balanced
        batch_size = self.batch_size
        if self.input_spec.draws:
            steps, batches = self.input_spec.draws
            batch_size *= batches
            dataset = Draws(
                balanced, steps * batch_size * (self.trainer.world_size if self.trainer else 1)
            )
        return self._training_loader(dataset, batch_size)

    def _crops(self) -> Crops:
        stored, input_spec = self.stored("train"), self.input_spec
        crops = Crops(stored, self.class_names, input_spec)
        if input_spec.magnitudes is None:
            return crops
        if self._magnitudes[0] != (key := (input_spec, self._recipe)):
            self._magnitudes = key, store_magnitudes(stored, self._recipe, input_spec, self.device)
        return MagnitudeCrops(self._magnitudes[1], crops)

    def _place_magnitudes(self, crops: MagnitudeCrops) -> MagnitudeCrops:
        entries, keep, self.on_device = self._magnitudes[1], self.keep_on_device, None
        if not (DeviceMagnitudes.fit_on(self.device, entries) if keep is None else keep):
            return crops
        self.on_device = DeviceMagnitudes(entries, self.input_spec, self.device)
        return FrameIndices(entries, crops)

    def _loading(self) -> dict[str, Any]:
        """The options of a DataLoader that suit the device."""
        workers, gpu = self.num_workers, self.device.type == "cuda"
        if workers is None:
            share = usable_cores() // (self.trainer.num_devices if self.trainer else 1)
            workers = min(8, max(0, share - 1)) if gpu else 0
        return {"num_workers": workers, "persistent_workers": workers > 0, "pin_memory": gpu}

    def _training_loader(self, windows: Windows, batch_size: int) -> DataLoader[Any]:
        epochs = Epochs(windows, self.run_seed)
        training = self.trainer if self.trainer and self.trainer.training else None
        sampler = RestOfEpoch(epochs, batch_size, training)
        return ResumableLoader(epochs, batch_size=batch_size, sampler=sampler, **self._loading())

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
        instrument = instrument if instrument in self.class_names else canonical(instrument)
        if instrument not in self.class_names:
            hint = suggest(instrument, self.class_names)
            raise InstrecError(f"The dataset has no class {instrument!r}. {hint}")
        if self.extra_train:
            raise InstrecError("A generator learns from the dataset alone; drop data.extra_train.")
        return [each for each in self.splits[split] if each[0].labels == {instrument}]

    @property
    def _recipe(self) -> str:
        """The name of what the cache keeps of each clip."""
        input_spec = self.input_spec
        recipe = f"audio-{input_spec.sample_rate}"
        if input_spec.embedder:
            recipe = embeddings.recipe_name(input_spec.embedder, input_spec.window)
        return f"{recipe}-{own[:16]}" if (own := self._own_computation) else recipe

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

    def _store(self, clips: list[tuple[Clip, str]], split: Split) -> list[StoredClip]:
        input_spec, recipe = self.input_spec, self._recipe

        # An encoder keeps every core busy by itself.
        threads = 1 if input_spec.embedder else min(8, os.cpu_count() or 1)
        return store_clips(
            clips, recipe, lambda clip: self.compute(clip, input_spec), threads, split, self._say
        )


def labelled_data(trainer: Trainer) -> ClipDataModule:
    if not isinstance(data := getattr(trainer, "datamodule", None), ClipDataModule):
        if data is None or isinstance(data, FilesDataModule):
            raise InstrecError("This needs a labelled dataset, such as --data folder.yaml.")
        raise InstrecError(
            f"{type(data).__name__} must subclass instrec.data.ClipDataModule and implement "
            "list_clips; a plain LightningDataModule cannot serve these models."
        )
    return data


def hand_over(trainer: Trainer, input_spec: InputSpec) -> None:
    """For a model's `setup`: tell the run's data module what to serve."""
    data = getattr(trainer, "datamodule", None)
    if data is not None and trainer.state.fn != TrainerFn.PREDICTING:
        data = labelled_data(trainer)
    if isinstance(data, ClipDataModule):
        data.input_spec, data.run_seed = input_spec, trainer.strategy.broadcast(data.run_seed)


def prepare(trainer: Trainer, input_spec: InputSpec) -> None:
    """For a model's `prepare_data`: have the run's data module cache what it will serve."""
    if isinstance(data := getattr(trainer, "datamodule", None), ClipDataModule):
        data.input_spec = input_spec
        data.fill_cache(training=trainer.state.fn == TrainerFn.FITTING)
