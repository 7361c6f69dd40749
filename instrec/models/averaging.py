"""What Lightning's WeightAveraging needs to work on networks that hold indices."""

from lightning import Callback, LightningModule, Trainer
from torch import Tensor


class KeepIndices(Callback):
    """Restores the integer buffers whenever the averaged weights have been put in place.

    Averaging truncates them, so that Swin's index 5 becomes 4 and goes on falling.
    """

    def __init__(self) -> None:
        self._kept: dict[str, Tensor] = {}

    def _keep(self, trainer: Trainer, pl_module: LightningModule) -> None:
        buffers = pl_module.named_buffers()
        self._kept = {name: each.clone() for name, each in buffers if not each.is_floating_point()}

    def _restore(self, trainer: Trainer, pl_module: LightningModule) -> None:
        for name, values in self._kept.items():
            pl_module.get_buffer(name).copy_(values)

    on_train_start = on_validation_start = _keep
    on_validation_epoch_start = on_train_end = _restore
