"""What every classifier network has in common."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import torch
from torch import Tensor, nn

from instrec.errors import InstrecError, check_range

Activation = Literal["tanh", "relu", "prelu", "leaky_relu"]


@dataclass(frozen=True)
class Shape:
    """The features of one training window, and the number of logits wanted.

    A network that scores frames also says which of the first `leads` classes leads.
    """

    rows: int
    frames: int
    outputs: int
    leads: int = 0


class Network(nn.Module):
    """(batch, rows, frames) to logits (batch, outputs). Built as `Network(options, shape)`.

    The report shows the activations of the `stages`, by default the `blocks`; `channel_axis` is
    the axis of their output that holds the units.
    """

    blocks: nn.Sequential
    channel_axis = 1

    @staticmethod
    def encoder_loader(class_names: Sequence[str]) -> Callable[..., nn.Module] | None:
        """For a network on more than an encoder's embeddings: what to build from its settings."""
        return None

    def frame_logits(self, features: Tensor) -> Tensor:
        """(batch, frames, outputs + leads), for frames that divide the input evenly."""
        return self(features)[:, None]

    def stages(self) -> list[nn.Module]:
        return list(self.blocks)

    def channel_axis_of(self, stage: nn.Module) -> int:
        return self.channel_axis


class Rescale(nn.Module):
    """Averages a training window's features down to `rows` x `frames`, as (batch, 1, rows, *).

    A longer clip keeps that time scale and comes out wider, so its notes look as they did in
    training. Both sides are rounded to a multiple of `multiple`. A side of 0 keeps its own
    resolution, and is cropped or padded with zeros to the nearest multiple.
    """

    def __init__(self, shape: Shape, rows: int, frames: int, multiple: int = 1) -> None:
        super().__init__()
        check_range("network.picture_rows", rows or multiple, multiple, 1024)
        check_range("network.picture_frames", frames or multiple, multiple, 1024)
        self.multiple, self._pools_rows, self._pools_frames = multiple, rows > 0, frames > 0
        self.rows = rows // multiple * multiple or self._nearest(shape.rows)
        self.frames = frames // multiple * multiple or self._nearest(shape.frames)
        self.stretch = self.frames / shape.frames if frames else 1.0

    def forward(self, features: Tensor) -> Tensor:
        frames = self._nearest(features.shape[-1] * self.stretch)
        # `adaptive_avg_pool2d` as two products, since on Apple's MPS it needs sizes that divide.
        with torch.autocast(features.device.type, enabled=False):
            if self._pools_frames:
                features = features @ _pooling(features.shape[2], frames, features)
            if self._pools_rows and features.shape[1] != self.rows:
                features = _pooling(features.shape[1], self.rows, features).T @ features
        if features.shape[1:] != (self.rows, frames):
            features = features[:, : self.rows, :frames]
            missing = 0, frames - features.shape[2], 0, self.rows - features.shape[1]
            features = nn.functional.pad(features, missing)
        return features[:, None]

    def _nearest(self, size: float) -> int:
        return max(1, round(size / self.multiple)) * self.multiple


def _pooling(inputs: int, outputs: int, like: Tensor) -> Tensor:
    """The (inputs, outputs) matrix of adaptive average pooling along one axis."""
    places = torch.arange(inputs, device=like.device)[:, None]
    bins = torch.arange(outputs, device=like.device)
    inside = ((places + 1) * outputs > bins * inputs) & (places * outputs < (bins + 1) * inputs)
    weights = inside.to(like.dtype)
    return weights / weights.sum(dim=0)


def activation(name: Activation, slope: float, channels: int) -> nn.Module:
    if name == "prelu":
        return nn.PReLU(channels)
    return {"tanh": nn.Tanh(), "relu": nn.ReLU(), "leaky_relu": nn.LeakyReLU(slope)}[name]


def glorot(network: nn.Module) -> None:
    """Uniform Glorot weights and zero biases."""
    for layer in network.modules():
        if isinstance(layer, nn.Conv2d | nn.Linear):
            nn.init.xavier_uniform_(layer.weight)
            if layer.bias is not None:
                nn.init.zeros_(layer.bias)


def check_heads(width: int, heads: int) -> None:
    if heads < 1 or width < 1 or width % heads:
        raise InstrecError(f"network.heads ({heads}) must divide the width ({width}).")
