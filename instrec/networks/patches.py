"""The patch and position embedding of both transformers."""

import torch
from torch import Tensor, nn

from instrec.networks.timm_parts import build_sincos2d_pos_embed


class PatchEmbedding(nn.Module):
    """(batch, 1, rows, frames) to tokens (batch, rows / patch, frames / patch, width).

    Positions are learned for one training window, and repeat along a longer clip. They start as
    sinusoids of frequency alone: where a patch is in frequency matters, where it is in time
    hardly does.
    """

    def __init__(self, rows: int, frames: int, patch: int, width: int) -> None:
        super().__init__()
        self.projection = nn.Conv2d(1, width, patch, stride=patch)
        grid = [rows // patch, frames // patch]
        waves = build_sincos2d_pos_embed([grid[0], 1], dim=2 * width + 4, temperature=100.0)
        by_row = waves[:, waves.std(dim=0, correction=0).argsort(descending=True)[:width]]
        self.positions = nn.Parameter(by_row[:, None].repeat(1, grid[1], 1))

    def forward(self, features: Tensor) -> Tensor:
        # The blocks' residual sums would keep any other layout, and every layer would copy it.
        tokens = self.projection(features).permute(0, 2, 3, 1).contiguous()
        columns = tokens.shape[2]
        repeats = -(-columns // self.positions.shape[1])
        return tokens + self.positions.repeat(1, repeats, 1)[:, :columns]


class BandPatchEmbedding(nn.Module):
    """(batch, 1, rows, frames) to tokens (batch, columns, rows of patches, width).

    Patches of `bands` by `frames` overlap by half, and each row of them has a position.
    """

    def __init__(self, rows: int, bands: int, frames: int, width: int) -> None:
        super().__init__()
        self.steps = max(1, frames // 2), max(1, bands // 2)
        self.projection = nn.Linear(4 * self.steps[0] * self.steps[1], width)
        self.positions = _row_positions(rows // self.steps[1], width)

    def forward(self, features: Tensor) -> Tensor:
        across, up = self.steps
        margins = up // 2, up - up // 2, across // 2, across - across // 2
        picture = nn.functional.pad(features[:, 0].mT, margins)
        patches = picture.unfold(1, 2 * across, across).unfold(2, 2 * up, up).flatten(3)
        return self.projection(patches) + self.positions


class StemEmbedding(nn.Module):
    """The tokens of `BandPatchEmbedding`, from a convolution's `channels` in place of the pixels.

    The convolution already sees the frames beside its own, so the patches overlap only in bands.
    """

    def __init__(self, rows: int, bands: int, frames: int, width: int, channels: int) -> None:
        super().__init__()
        steps = max(1, frames // 2), max(1, bands // 2)
        stride = 2 - steps[0] % 2, 2 - steps[1] % 2
        across, up = steps[0] // stride[0], steps[1] // stride[1]
        self.layers = nn.Sequential(
            nn.Conv2d(1, channels, (3, 7), stride, padding=(1, 3), bias=False),
            nn.BatchNorm2d(channels),
            nn.ReLU(inplace=True),
            nn.Conv2d(channels, width, (across, 2 * up), (across, up), padding=(0, up - up // 2)),
        ).to(memory_format=torch.channels_last)  # type: ignore[call-overload]
        self.positions = _row_positions(rows // steps[1], width)

    def forward(self, features: Tensor) -> Tensor:
        tokens = self.layers(features.mT).permute(0, 2, 3, 1)
        return tokens[:, :, : len(self.positions)] + self.positions


def _row_positions(rows: int, width: int) -> nn.Parameter:
    """As large as the tokens: from the usual 0.02, rows take long to be told apart."""
    return nn.Parameter(0.7 * torch.randn(rows, width))
