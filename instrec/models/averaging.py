"""What Lightning's WeightAveraging needs to work on models that hold constants in buffers."""

from lightning import Callback, LightningModule, Trainer
from torch import Tensor


class KeepConstants(Callback):
    """Restores integer and unsaved buffers whenever the averaged weights have been put in place.

    Averaging truncates the integers, so that Swin's index 5 becomes 4 and goes on falling. It also
    rounds an STFT's window, which then differs from the one that the model file is opened with.
    """

    def __init__(self) -> None:
        self._kept: dict[str, Tensor] = {}

    def _keep(self, trainer: Trainer, pl_module: LightningModule) -> None:
        saved = pl_module.state_dict()
        self._kept = {
            name: each.clone()
            for name, each in pl_module.named_buffers()
            if name not in saved or not each.is_floating_point()
        }

    def _restore(self, trainer: Trainer, pl_module: LightningModule) -> None:
        for name, values in self._kept.items():
            pl_module.get_buffer(name).copy_(values)

    on_train_start = on_validation_start = _keep
    on_validation_epoch_start = on_train_end = _restore
