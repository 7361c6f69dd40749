"""The shifted-window transformer (Swin-T) of Reghunath and Rajan 2022."""

from dataclasses import dataclass

from torch import Tensor, nn

from instrec.errors import check_range
from instrec.networks.attention import WindowBlock
from instrec.networks.base import Network, Rescale, Shape, check_heads
from instrec.networks.patches import BandPatchEmbedding, PatchEmbedding, StemEmbedding
from instrec.networks.timm_parts import PatchMerging


@dataclass(frozen=True)
class SwinOptions:
    """The Swin network.

    Args:
        patch: Side of a patch, in pixels.
        width: Size of a token.
        heads: Attention heads; must divide the width.
        mlp: Hidden units of each block's MLP.
        window: Side of an attention window, in patches; the second block shifts it by half.
        picture_rows: Height that the features are scaled to; 0 keeps their own.
        picture_frames: Width that one training window is scaled to; 0 keeps its own.
        band_patches: 0 gives the paper's network. Otherwise a patch has this many rows, patches
            overlap by half, and attention windows span all rows, so that a token can relate a
            fundamental to its higher partials. A second stage then follows the patch merge.
        position_columns: Learn positions for only this many columns of patches, and repeat them in
            time; 0 learns them for a whole window. With `band_patches`, only rows have positions.
        stem: With `band_patches`, the channels of a convolution before the patches are cut. It
            finds a partial or an onset in the same way at every pitch. 0 leaves it out.
    """

    patch: int = 4
    width: int = 96
    heads: int = 8
    mlp: int = 256
    window: int = 4
    picture_rows: int = 128
    picture_frames: int = 64
    band_patches: int = 0
    position_columns: int = 0
    stem: int = 0

    def __post_init__(self) -> None:
        check_heads(self.width, self.heads)
        check_range("network.patch", self.patch, 1, 32)
        check_range("network.window", self.window, 2, 16)
        check_range("network.band_patches", self.band_patches, 0, 1024)
        check_range("network.position_columns", self.position_columns, 0, 1024)
        check_range("network.stem", self.stem, 0, 1024)
        check_range("network.mlp", self.mlp, 1, 65536)


class Swin(Network):
    """Patches, a plain and a shifted block, a patch merge, average pooling, a linear layer.

    With `band_patches`, two more blocks and a layer norm come before the pooling.
    """

    channel_axis = -1

    def __init__(self, options: SwinOptions, shape: Shape) -> None:
        super().__init__()
        patch, width, window = options.patch, options.width, options.window
        rows, frames = options.picture_rows, options.picture_frames
        self.embed: nn.Module
        if options.band_patches:
            multiple = 2 * max(1, patch // 2) * window  # The second stage's windows tile it too.
            self.rescale = Rescale(shape, rows, frames and max(frames, multiple), multiple)
            bands = min(options.band_patches, self.rescale.rows)
            sizes = self.rescale.rows, bands, patch, width
            self.embed = (
                StemEmbedding(*sizes, options.stem) if options.stem else BandPatchEmbedding(*sizes)
            )
            rows = len(self.embed.positions)
            layers = [
                *_blocks(options, 1, (window, rows), (window // 2, 0)),
                PatchMerging(width),
                *_blocks(options, 2, (window, -(-rows // 2)), (window // 2, 0)),
            ]
        else:
            self.rescale = Rescale(shape, rows, frames, patch * window)
            period = min(
                options.position_columns * patch or self.rescale.frames, self.rescale.frames
            )
            self.embed = PatchEmbedding(self.rescale.rows, period, patch, width)
            layers = [*_blocks(options, 1, (window,) * 2, (window // 2,) * 2), PatchMerging(width)]
        self.blocks = nn.Sequential(*layers)
        self.norm = nn.LayerNorm(2 * width) if options.band_patches else nn.Identity()
        self.head = nn.Linear(2 * width, shape.outputs)

    def forward(self, features: Tensor) -> Tensor:
        tokens = self.embed(self.rescale(features))
        return self.head(self.norm(self.blocks(tokens)).mean(dim=(1, 2)))


def _blocks(
    options: SwinOptions, scale: int, window: tuple[int, int], shift: tuple[int, int]
) -> list[nn.Module]:
    sizes = scale * options.width, scale * options.heads, scale * options.mlp
    return [WindowBlock(*sizes, window, each) for each in ((0, 0), shift)]
