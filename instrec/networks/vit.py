"""The vision transformer (Vi-T) of Reghunath and Rajan 2022."""

from dataclasses import dataclass

from torch import Tensor, nn

from instrec.errors import check_range
from instrec.networks.attention import EncoderBlock
from instrec.networks.base import Network, Rescale, Shape, check_heads
from instrec.networks.patches import PatchEmbedding


@dataclass(frozen=True)
class ViTOptions:
    """The ViT network.

    Args:
        patch: Side of a patch, in pixels.
        width: Size of a token.
        heads: Attention heads; must divide the width.
        depth: Number of encoder blocks.
        mlp: Units of the head's first layer; the second has half as many.
        block_mlp: Hidden units of each block's MLP.
        picture_rows: Height that the features are scaled to; 0 keeps their own.
        picture_frames: Width that one training window is scaled to; 0 keeps its own.
    """

    patch: int = 6
    width: int = 64
    heads: int = 8
    depth: int = 4
    mlp: int = 2048
    block_mlp: int = 128
    picture_rows: int = 126
    picture_frames: int = 48

    def __post_init__(self) -> None:
        check_heads(self.width, self.heads)
        check_range("network.patch", self.patch, 1, 32)
        check_range("network.depth", self.depth, 1, 64)
        check_range("network.mlp", self.mlp, 2, 65536)
        check_range("network.block_mlp", self.block_mlp, 1, 65536)


class ViT(Network):
    """Patches, encoder blocks, the mean token, and a head of two GELU layers."""

    channel_axis = -1

    def __init__(self, options: ViTOptions, shape: Shape) -> None:
        super().__init__()
        width, mlp = options.width, options.mlp
        self.rescale = Rescale(shape, options.picture_rows, options.picture_frames, options.patch)
        self.embed = PatchEmbedding(self.rescale.rows, self.rescale.frames, options.patch, width)
        self.blocks = nn.Sequential(
            *(EncoderBlock(width, options.heads, options.block_mlp) for _ in range(options.depth))
        )
        self.head = nn.Sequential(
            nn.LayerNorm(width),
            nn.Linear(width, mlp),
            nn.GELU(),
            nn.Linear(mlp, mlp // 2),
            nn.GELU(),
            nn.Linear(mlp // 2, shape.outputs),
        )

    def forward(self, features: Tensor) -> Tensor:
        tokens = self.embed(self.rescale(features)).flatten(1, 2)
        return self.head(self.blocks(tokens).mean(dim=1))
