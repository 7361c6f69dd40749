"""The head of Carvalho et al. 2024 on an encoder's embeddings."""

from dataclasses import dataclass

import torch
from torch import Tensor, nn

from instrec.errors import check_range
from instrec.networks.base import Network, Shape


@dataclass(frozen=True)
class MLPOptions:
    """The MLP on embeddings.

    Args:
        hidden: Units of the hidden layer.
        dropout: Rate after the hidden layer.
    """

    hidden: int = 256
    dropout: float = 0.0

    def __post_init__(self) -> None:
        check_range("network.hidden", self.hidden, 1, 65536)
        check_range("network.dropout", self.dropout, 0, 0.99)


class MLP(Network):
    """(batch, dim, fragments) to the mean of the fragments' logits.

    Embeddings are first standardised by `mean` and `scale`, which training sets.
    """

    channel_axis = -1
    mean: Tensor
    scale: Tensor

    def __init__(self, options: MLPOptions, shape: Shape) -> None:
        super().__init__()
        self.register_buffer("mean", torch.zeros(shape.rows))
        self.register_buffer("scale", torch.ones(shape.rows))
        self.blocks = nn.Sequential(
            nn.Sequential(nn.Linear(shape.rows, shape.rows), nn.ReLU()),
            nn.Sequential(nn.Linear(shape.rows, options.hidden), nn.ReLU()),
        )
        self.head = nn.Sequential(
            nn.Dropout(options.dropout), nn.Linear(options.hidden, shape.outputs)
        )

    def forward(self, embeddings: Tensor) -> Tensor:
        standard = (embeddings.transpose(1, 2) - self.mean) / self.scale
        return self.head(self.blocks(standard)).mean(dim=1)

    def standardise(self, embeddings: Tensor) -> None:
        """Take the statistics of (examples, dim). A unit that hardly varies is not blown up."""
        deviations = embeddings.std(dim=0, correction=0)
        self.mean.copy_(embeddings.mean(dim=0))
        self.scale.copy_(deviations + 0.1 * deviations.median() + 1e-6)
