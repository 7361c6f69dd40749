"""A network that scores frames of a third of a second in their context.

It has the convolutions of `MusicCNN`. Each frame is described by their mean and maximum over the
second around it, which says when something plays, and over the whole input, which says what it is.
"""

from dataclasses import dataclass

import torch
from torch import Tensor, nn
from torch.nn import functional

from instrec.errors import InstrecError, check_range
from instrec.networks.base import Shape
from instrec.networks.music import ConvLayer, MusicCNN, MusicCNNOptions

# In the convolutions' steps, which are eight of the features' frames.
_NEAR, _SHORT_CLIP = 7, 17
_SHORT_SHARE = 0.3


@dataclass(frozen=True)
class MusicFramesOptions(MusicCNNOptions):
    """The size of the network.

    Args:
        width: Channels of the first layer; later ones have up to ten times as many.
        dropout: Before the last layer.
        context: Channels of the layer that joins a frame with the whole input. With 0, a frame is
            scored on its own.
    """

    context: int = 192

    def __post_init__(self) -> None:
        super().__post_init__()
        check_range("network.context", self.context, 0, 4096)


def scored_frames(feature_frames: int) -> int:
    """How many frames the network scores. They divide its input evenly."""
    return (-(-feature_frames // 8) - 1) // 2


class MusicFrames(MusicCNN):
    def __init__(self, options: MusicFramesOptions, shape: Shape) -> None:
        super().__init__(options, shape)
        if scored_frames(shape.frames) < 1:
            raise InstrecError("The window is shorter than one frame. Raise window.seconds.")
        size = 20 * options.width
        self.context = _Context(size, options.context) if options.context else None
        self.lead = _zero(nn.Conv2d(size, shape.leads, 1)) if shape.leads else None
        self.to(memory_format=torch.channels_last)  # type: ignore[call-overload]

    def forward(self, features: Tensor) -> Tensor:
        """The mean of the frames' logits."""
        return self.head(self._embeddings(features).mean(dim=(2, 3)))

    def frame_logits(self, features: Tensor) -> Tensor:
        embeddings = self._embeddings(features)
        logits = self.head(embeddings[:, :, 0].transpose(1, 2))
        if self.lead is None:
            return logits
        # Only what plays can lead, so this layer just corrects the logits of that.
        lead = self.lead(embeddings)[:, :, 0].transpose(1, 2)
        return torch.cat([logits, logits[..., : lead.shape[2]] + lead], dim=2)

    def _embeddings(self, features: Tensor) -> Tensor:
        """(batch, size, 1, frames), none of them negative."""
        steps = self.blocks(features[:, None].contiguous(memory_format=torch.channels_last))
        near = _pooled(steps, _NEAR)
        if self.context is None:
            return near
        whole = torch.cat([steps.mean(dim=3, keepdim=True), steps.amax(3, True)], dim=1) / 2
        if self.training:  # Some examples get no more context than a short clip has.
            short = torch.rand_like(whole[:, :1]) < _SHORT_SHARE
            whole = torch.where(short, _pooled(steps, _SHORT_CLIP), whole)
        return self.context(near, whole.expand_as(near))


class _Context(nn.Module):
    """It starts as a plain blend, so that the last layer of a trained `MusicCNN` fits it."""

    def __init__(self, size: int, channels: int) -> None:
        super().__init__()
        self.share = nn.Parameter(torch.full((size,), 0.3))
        self.hidden = ConvLayer(2 * size, channels, (1, 1), (1, 1))
        self.output = _zero(nn.Conv2d(channels, size, 1, bias=False))

    def forward(self, near: Tensor, whole: Tensor) -> Tensor:
        blend = near + self.share[:, None, None] * (whole - near)
        return (blend + self.output(self.hidden(torch.cat([near, whole], dim=1)))).relu()


def _pooled(steps: Tensor, span: int) -> Tensor:
    """The mean and the maximum of `span` steps around every second one."""
    window = (1, span), (1, 2), (0, span // 2 - 1)
    mean = functional.avg_pool2d(steps, *window, count_include_pad=False)
    return torch.cat([mean, functional.max_pool2d(steps, *window)], dim=1) / 2


def _zero(layer: nn.Conv2d) -> nn.Conv2d:
    for parameter in layer.parameters():
        nn.init.zeros_(parameter)
    return layer
