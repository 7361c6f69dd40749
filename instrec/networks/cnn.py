"""The CNN baseline of Reghunath and Rajan 2022, whose layers differ by view."""

from dataclasses import dataclass

import torch
from torch import Tensor, nn

from instrec.errors import InstrecError, check_range
from instrec.networks.base import Activation, Network, Rescale, Shape, activation, glorot


@dataclass(frozen=True)
class CNNOptions:
    """The CNN; the defaults are those of the mel view.

    Args:
        channels: Filters of each layer.
        kernels: Side of each layer's filters.
        activation: Follows every convolution and the hidden layer.
        slope: Negative slope of leaky_relu.
        mlp: Units of the hidden layer.
        picture_rows: Height that the features are scaled to; 0 keeps their own.
        picture_frames: Width that one training window is scaled to; 0 keeps its own.
    """

    channels: tuple[int, ...] = (32, 64, 128, 256, 512)
    kernels: tuple[int, ...] = (5, 5, 3, 3, 3)
    activation: Activation = "leaky_relu"
    slope: float = 0.33
    mlp: int = 512
    picture_rows: int = 128
    picture_frames: int = 64

    def __post_init__(self) -> None:
        if not self.channels or len(self.channels) != len(self.kernels):
            raise InstrecError("network.channels and network.kernels need one value per layer.")
        check_range("network sizes", min(*self.channels, *self.kernels, self.mlp), 1, 65536)


class CNN(Network):
    """Convolutions with 2 x 2 max-pooling, global max-pooling, and one hidden layer."""

    def __init__(self, options: CNNOptions, shape: Shape) -> None:
        super().__init__()
        self.rescale = Rescale(shape, options.picture_rows, options.picture_frames)
        self.blocks = nn.Sequential()
        inputs = 1
        for channels, kernel in zip(options.channels, options.kernels, strict=True):
            self.blocks.append(
                nn.Sequential(
                    nn.Conv2d(inputs, channels, kernel, padding=kernel // 2),
                    # Pooling first gives the same result on a quarter of the values.
                    nn.MaxPool2d(2, ceil_mode=True),
                    activation(options.activation, options.slope, channels),
                )
            )
            inputs = channels
        self.head = nn.Sequential(
            nn.Linear(inputs, options.mlp),
            activation(options.activation, options.slope, options.mlp),
            nn.Dropout(0.5),
            nn.Linear(options.mlp, shape.outputs),
        )
        glorot(self)
        self.blocks.to(memory_format=torch.channels_last)  # type: ignore[call-overload]

    def forward(self, features: Tensor) -> Tensor:
        return self.head(self.blocks(self.rescale(features)).amax(dim=(2, 3)))
