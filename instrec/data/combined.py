"""Several datasets that train together."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from itertools import groupby
from pathlib import Path

from instrec.data.base import ClipDataModule
from instrec.data.datasets import StoredClip
from instrec.data.mixtures import MixturesDataModule
from instrec.errors import InstrecError
from instrec.labels.clip import Clip, Split
from instrec.labels.digests import recording_digests, seen_clips
from instrec.labels.joining import among
from instrec.labels.names import LabelNames, with_class_names

_OF_THE_WHOLE = (
    *("batch_size", "num_workers", "folds", "balance_classes"),
    *("val_mixtures", "extra_train", "class_map", "keep_on_device"),
)


@dataclass(eq=False, repr=False, kw_only=True)
class CombinedDataModule(ClipDataModule):
    """The clips of several datasets. A class that one of them does not label is unknown there.

    Args:
        datasets: Data modules, each with its own folder and split.
        seed: Added to the seed of each dataset's split.
    """

    datasets: list[ClipDataModule] = field(default_factory=list)
    # These are each dataset's own.
    root: str | Path | None = field(default=None, init=False)
    val_fraction: float = field(default=0, init=False)
    test_fraction: float = field(default=0, init=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.datasets:
            raise InstrecError(
                "Name each dataset: --data.datasets+=IRMASDataModule --data.datasets.root DIR."
            )
        self._copies = [self._adopt(each) for each in self.datasets]

    def _adopt(self, dataset: ClipDataModule) -> ClipDataModule:
        if isinstance(dataset, MixturesDataModule):
            raise InstrecError(
                "Mixtures cannot be combined. Put other clips in their stems folder."
            )
        for option in fields(dataset):
            value = getattr(dataset, option.name)
            if option.name in _OF_THE_WHOLE and value and value != option.default:
                raise InstrecError(
                    f"{option.name} holds for all of data.datasets. Set it as --data.{option.name}."
                )
        dataset = copy(dataset)
        dataset.seed, dataset.folds, dataset.fold = dataset.seed + self.seed, self.folds, self.fold
        vars(dataset).pop("clips", None)  # They may depend on the seed.
        return dataset

    @property
    def _datasets(self) -> list[ClipDataModule]:
        for each in self._copies:
            each.trainer, each.model_classes = self.trainer, self.model_classes
            each._input_spec = self._input_spec
        return self._copies

    def fetch(self) -> None:
        for each in self._datasets:
            with _its_own_flags(each):
                each.fetch()

    @cached_property
    def class_names(self) -> tuple[str, ...]:
        return tuple(sorted(frozenset().union(*self._labelled)))

    @cached_property
    def _labelled(self) -> list[frozenset[str]]:
        """Each dataset's classes, in our spelling."""
        names, labelled = LabelNames(self.model_classes), []
        for each in self._datasets:
            with _its_own_flags(each):
                labelled.append(frozenset(map(names.own_name, each.class_names)) - {""})
        return labelled

    def list_clips(self) -> list[Clip]:
        classes, names = frozenset(self.class_names), LabelNames(self.model_classes)
        fuller = not all(any(clip.predominant for clip in each.clips) for each in self._datasets)
        clips = []
        for number, dataset in enumerate(self._datasets):
            labelled = self._labelled[number]
            for clip in dataset.clips:
                clip = among(with_class_names(clip, names.own_name), labelled, classes, fuller)
                # Two datasets may give unrelated recordings one name.
                group = f"{number + 1}/{clip.group}" if clip.group else None
                predominant = clip.predominant and clip.known is None
                clips.append(replace(clip, group=group, predominant=predominant))
        return clips

    @cached_property
    def _owners(self) -> dict[int, int]:
        """The place of each clip's dataset in the list, by the clip's `id`."""
        owners = [number for number, each in enumerate(self._datasets) for _ in each.clips]
        return dict(zip(map(id, self.clips), owners, strict=True))

    def _assign(self) -> list[Split | None]:
        """A recording that one dataset holds out must not train through another."""
        splits = [split for each in self._datasets for split in each._assign()]
        assigned = dict(zip(map(id, self.clips), splits, strict=True))
        for held_out, others in (("test", ("val", "train")), ("val", ("train",))):
            kept = [clip for clip in self.clips if assigned[id(clip)] == held_out]
            rest = [clip for clip in self.clips if assigned[id(clip)] in others]
            copies = seen_clips(rest, set().union(*recording_digests(kept)))
            assigned |= dict.fromkeys(map(id, copies))
        return list(assigned.values())

    def _testable(self) -> list[Clip]:
        fixed = {self._owners[id(clip)] for clip in self.clips if clip.split == "test"}
        return [c for c in self.clips if c.split == "test" or self._owners[id(c)] not in fixed]

    def _store(self, clips: list[tuple[Clip, str]], split: Split) -> list[StoredClip]:
        """Each dataset computes its own entries, the same as when it is used alone."""
        stored, datasets = [], self._datasets
        for owner, own in groupby(clips, lambda each: self._owners.get(id(each[0]))):
            store = super()._store if owner is None else datasets[owner]._store
            stored += store(list(own), split)
        return stored


@contextmanager
def _its_own_flags(dataset: ClipDataModule) -> Iterator[None]:
    try:
        yield
    except InstrecError as error:
        text = re.sub(r"--data\.(?=root|download|labels)", "--data.datasets.", str(error))
        raise InstrecError(f"{type(dataset).__name__}: {text}") from error
