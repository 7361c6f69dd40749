"""The base of every LightningModule here: its options are the fields of a dataclass."""

from dataclasses import asdict, dataclass, fields, is_dataclass
from typing import Any, ClassVar

import numpy as np
import torch
from lightning import LightningModule
from pydantic import TypeAdapter

from instrec.data import ClipDataModule
from instrec.data.clip import Needs, Split
from instrec.errors import InstrecError


@dataclass(eq=False, repr=False, kw_only=True)
class Module(LightningModule):
    """Options are stored in checkpoints as plain values, which `weights_only=True` can load."""

    # The dataset of the architecture's paper, to point to when a run uses the demo set.
    paper_data: ClassVar[str] = "irmas.yaml"

    def __post_init__(self) -> None:
        super().__init__()
        self._seed = torch.initial_seed()
        for option in fields(self):
            if isinstance(value := getattr(self, option.name), dict):
                kind: Any = option.type
                setattr(self, option.name, TypeAdapter(kind).validate_python(value))

    @property
    def needs(self) -> Needs:
        raise NotImplementedError

    @property
    def monitor(self) -> tuple[str, str]:
        """The logged figure that picks `best.ckpt`, and "min" or "max"."""
        raise NotImplementedError

    @property
    def calibrates(self) -> bool:
        """Whether validation fits anything, so that a test must follow a validation."""
        return False

    def headline(self, split: Split) -> list[str]:
        """The figures of a split that are worth a line at the terminal."""
        raise NotImplementedError

    def figures(self) -> dict[str, float]:
        """The content of `metrics.json`, for the splits that have been scored."""
        raise NotImplementedError

    @property
    def data(self) -> ClipDataModule:
        datamodule = self.trainer.datamodule  # type: ignore[attr-defined]
        if not isinstance(datamodule, ClipDataModule):
            raise InstrecError("This needs a labelled dataset, such as --data folder.yaml.")
        return datamodule

    def gather(self, items: list[Any]) -> list[Any]:
        """The items of all processes, on each of them."""
        if self.trainer.world_size == 1:
            return items
        from torch.distributed import all_gather_object

        gathered: list[Any] = [None] * self.trainer.world_size
        all_gather_object(gathered, items)
        return [item for part in gathered for item in part]

    def on_train_epoch_start(self) -> None:
        # Each process draws its own crops and noise, and a resumed run does not replay old ones.
        entropy = np.random.SeedSequence([self._seed, self.current_epoch, self.global_rank])
        torch.manual_seed(int(entropy.generate_state(1)[0]))

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        options: dict[str, Any] = {each.name: getattr(self, each.name) for each in fields(self)}
        checkpoint[self.CHECKPOINT_HYPER_PARAMS_KEY] = {
            name: asdict(value) if is_dataclass(value) and not isinstance(value, type) else value
            for name, value in options.items()
        }
