"""A tagger's network of plain convolutions, which CPUs run fastest, over log-mel bands.

Strided 2-D layers find partials and onsets; one layer then spans all frequencies, and residual
layers run along time. The mean and the maximum over time give the logits.
"""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, nn

from instrec.errors import check_range
from instrec.networks.base import Network, Shape


@dataclass(frozen=True)
class MusicCNNOptions:
    """The size of the network.

    Args:
        width: Channels of the first layer; later ones have up to ten times as many.
        dropout: Before the last layer.
    """

    width: int = 32
    dropout: float = 0.1

    def __post_init__(self) -> None:
        check_range("network.width", self.width, 1, 256)
        check_range("network.dropout", self.dropout, 0, 0.99)


class MusicCNN(Network):
    def __init__(self, options: MusicCNNOptions, shape: Shape) -> None:
        super().__init__()
        width, rows = options.width, -(-shape.rows // 16)
        self.blocks = nn.Sequential(
            ConvLayer(1, width, (5, 5), (2, 2)),
            ConvLayer(width, 2 * width, (3, 3), (2, 2)),
            nn.Sequential(ConvLayer(2 * width, 4 * width, (3, 3), (2, 2)), _Residual(4 * width, 3)),
            ConvLayer(4 * width, 5 * width, (3, 3), (2, 1)),
            ConvLayer(5 * width, 10 * width, (rows, 1), (1, 1), padded=False),
            nn.Sequential(_Residual(10 * width, 1), _Residual(10 * width, 1)),
        )
        self.head = nn.Sequential(nn.Dropout(options.dropout), nn.Linear(20 * width, shape.outputs))
        nn.init.constant_(self.head[1].get_parameter("bias"), -2.0)  # Most are absent.
        self.to(memory_format=torch.channels_last)  # type: ignore[call-overload]

    def forward(self, features: Tensor) -> Tensor:
        frames = self.blocks(features[:, None].contiguous(memory_format=torch.channels_last))
        return self.head(torch.cat([frames.mean(dim=(2, 3)), frames.amax(dim=(2, 3))], dim=1) / 2)


class _Residual(nn.Module):
    def __init__(self, channels: int, rows: int) -> None:
        super().__init__()
        self.layer = ConvLayer(channels, channels, (rows, 3), (1, 1))

    def forward(self, features: Tensor) -> Tensor:
        return features + self.layer(features)


class ConvLayer(nn.Sequential):
    """Convolution, batch norm and ReLU. Outside training, the norm is folded into the weights."""

    def __init__(
        self,
        inputs: int,
        outputs: int,
        kernel: tuple[int, int],
        stride: tuple[int, int],
        padded: bool = True,
    ) -> None:
        padding = (kernel[0] // 2, kernel[1] // 2) if padded else (0, 0)
        convolution = nn.Conv2d(inputs, outputs, kernel, stride, padding, bias=False)
        super().__init__(convolution, nn.BatchNorm2d(outputs), nn.ReLU(inplace=True))

    def forward(self, features: Tensor) -> Tensor:
        if self.training:
            return super().forward(features)
        layers: list[Any] = list(self)
        convolution, norm, relu = layers
        scale = norm.weight * (norm.running_var + norm.eps).rsqrt()
        weight = convolution.weight * scale[:, None, None, None]
        bias, stride = norm.bias - scale * norm.running_mean, convolution.stride
        return relu(nn.functional.conv2d(features, weight, bias, stride, convolution.padding))
