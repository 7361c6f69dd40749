"""The order and the crops of training, which follow from the seed and the place in the run alone.

So they do not depend on the number of loader workers, and a resumed run needs no saved state.
"""

from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np
from lightning import Trainer
from torch.utils.data import DataLoader, Dataset, DistributedSampler

from instrec.data.datasets import Batch


class Windows(Protocol):
    """An epoch's training windows. All that is random about one comes from `rng`."""

    def __len__(self) -> int: ...

    def draw(self, index: int, rng: np.random.Generator) -> Batch: ...


class Epochs(Dataset[Batch]):
    """Shuffled epochs, end to end: item `n` is the nth window of the whole run."""

    def __init__(self, windows: Windows, seed: int) -> None:
        self.windows, self.seed = windows, seed
        self._order = -1, np.zeros(0, int)

    def __len__(self) -> int:
        return len(self.windows)

    def __getitem__(self, item: int) -> Batch:
        epoch, place = divmod(item, len(self))
        if self._order[0] != epoch:
            self._order = epoch, np.random.default_rng([self.seed, 0, epoch]).permutation(len(self))
        rng = np.random.default_rng([self.seed, 1, item])
        return self.windows.draw(int(self._order[1][place]), rng)


class RestOfEpoch(DistributedSampler[int]):
    """This process's share of what the trainer has not yet done of its epoch.

    Without a trainer, each pass is the next epoch. As in torch, a few windows are repeated to give
    the processes equal shares.
    """

    def __init__(self, epochs: Epochs, batch_size: int, trainer: Trainer | None) -> None:
        processes, rank = (trainer.world_size, trainer.global_rank) if trainer else (1, 0)
        super().__init__(epochs, processes, rank)
        self._size, self._batch_size, self._trainer = len(epochs), batch_size, trainer

    def __iter__(self) -> Iterator[int]:
        epoch, batches = self.epoch, 0
        if self._trainer:  # Workers start to load before Lightning calls `set_epoch`.
            loop = self._trainer.fit_loop
            epoch = loop.epoch_progress.current.processed  # type: ignore[attr-defined]
            batches = loop.epoch_loop.batch_progress.current.ready
        self.epoch += 1
        places = range(self.rank, self.total_size, self.num_replicas)[batches * self._batch_size :]
        return (epoch * self._size + place % self._size for place in places)


class ResumableLoader(DataLoader[Batch]):
    """Tells Lightning that it can go on in mid-epoch. Its place is the trainer's own progress."""

    def state_dict(self) -> dict[str, Any]:
        return {}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        pass
