"""The user's own network: any torch module from (batch, rows, frames) to logits."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch
from torch import Tensor, nn

from instrec.errors import InstrecError
from instrec.networks.base import Network, Shape
from instrec.networks.class_spec import ClassSpec

_MAX_STAGES = 4


class Custom(Network):
    def __init__(self, options: ClassSpec, shape: Shape) -> None:
        super().__init__()
        self.module = options.build(num_classes=shape.outputs, rows=shape.rows, frames=shape.frames)
        with trial(self):  # It also gives lazy layers their weights.
            logits = self(torch.zeros(2, shape.rows, shape.frames))
        if (found := getattr(logits, "shape", None)) != (2, shape.outputs):
            raise InstrecError(
                f"{options.class_path} must turn features of shape {(2, shape.rows, shape.frames)} "
                f"into logits of shape {(2, shape.outputs)}, not {found or type(logits).__name__}. "
                "Its constructor gets `num_classes`, `rows` and `frames` if it names them."
            )

    def forward(self, features: Tensor) -> Tensor:
        return self.module(features)

    def stages(self) -> list[nn.Module]:
        """Some of the layers with weights, but not the last, which gives the logits."""
        layers = list(self.module.children())
        while len(layers) == 1 and list(layers[0].children()):
            layers = list(layers[0].children())
        layers = [
            inner
            for layer in layers
            for inner in (layer if isinstance(layer, nn.ModuleList) else [layer])
            if list(inner.parameters())
        ][:-1]
        return layers[:: 1 + (len(layers) - 1) // _MAX_STAGES] if layers else []

    def channel_axis_of(self, stage: nn.Module) -> int:
        return 1 if any(isinstance(each, nn.Conv1d | nn.Conv2d) for each in stage.modules()) else -1


@contextmanager
def trial(module: nn.Module) -> Iterator[None]:
    """A forward pass in here changes no statistics of the module."""
    modes = [(each, each.training) for each in module.modules()]
    module.eval()
    with torch.no_grad():
        yield
    for each, training in modes:
        each.training = training
