"""The user's own loss and waveform augmentation, as a classifier calls them."""

from inspect import signature

import torch
from torch import Tensor, nn

from instrec.errors import InstrecError
from instrec.networks.class_spec import ClassSpec
from instrec.networks.custom import trial


class CustomLoss(nn.Module):
    """Calls `forward(logits, targets)`, and `known` if it names that; all (batch, classes).

    It may return one value, one for each clip, or one for each label, which `known` then masks.
    """

    def __init__(self, spec: ClassSpec, classes: int) -> None:
        super().__init__()
        self.name, self.module = spec.class_path, spec.build(num_classes=classes)
        self._takes_known = "known" in signature(self.module.forward).parameters
        with trial(self):
            shape = self._call(*torch.eye(2, classes).expand(3, -1, -1)).shape
        if shape not in ((), (2,), (2, classes)):
            raise InstrecError(f"{self.name} returns the shape {tuple(shape)} for two clips.")
        self.masks = self._takes_known or len(shape) == 2

    @staticmethod
    def is_softmax(spec: ClassSpec) -> bool:
        kind = spec.load()
        return issubclass(kind, nn.CrossEntropyLoss) or getattr(kind, "output", "") == "softmax"

    def forward(self, logits: Tensor, targets: Tensor, known: Tensor) -> Tensor:
        losses = self._call(logits.float(), targets, known)
        if losses.ndim == 2:
            return (losses * known).sum(dim=1) / known.sum(dim=1).clamp_min(1)
        return losses.expand(len(logits))

    def _call(self, logits: Tensor, targets: Tensor, known: Tensor) -> Tensor:
        return self.module(logits, targets, **({"known": known} if self._takes_known else {}))


class CustomAugment(nn.Module):
    """(batch, samples) to the same shape. torch-audiomentations gets its axis of channels."""

    def __init__(self, spec: ClassSpec, sample_rate: int) -> None:
        super().__init__()
        self.name, self.module = spec.class_path, spec.build(sample_rate=sample_rate)
        takes_rate = "sample_rate" in signature(self.module.forward).parameters
        self._arguments = {"sample_rate": sample_rate} if takes_rate else {}
        self._has_channels = any(
            kind.__module__.startswith("torch_audiomentations")
            for kind in type(self.module).__mro__
        )

    def forward(self, waveforms: Tensor) -> Tensor:
        given = waveforms[:, None] if self._has_channels else waveforms
        with torch.autocast(waveforms.device.type, enabled=False):
            changed = self.module(given, **self._arguments)
        changed = changed["samples"] if isinstance(changed, dict) else changed
        if changed.shape != given.shape:
            raise InstrecError(
                f"{self.name} must keep the shape {tuple(given.shape)} of the waveforms, "
                f"not make it {tuple(changed.shape)}."
            )
        return changed.reshape_as(waveforms)
