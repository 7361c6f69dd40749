"""A network of one's own: convolutions, a GRU, and attention over time. It is plain PyTorch."""

from torch import Tensor, nn


class CRNN(nn.Module):
    """(batch, rows, frames) to logits. instrec fills in `num_classes` and `rows`."""

    def __init__(self, num_classes: int, rows: int, hidden: int = 64, channels: int = 16) -> None:
        super().__init__()
        self.convolutions = nn.Sequential(_block(1, channels), _block(channels, channels))
        self.gru = nn.GRU(channels * (rows // 16), hidden, batch_first=True, bidirectional=True)
        self.attention = nn.MultiheadAttention(2 * hidden, num_heads=2, batch_first=True)
        self.head = nn.Linear(2 * hidden, num_classes)

    def forward(self, features: Tensor) -> Tensor:
        maps = self.convolutions(features[:, None])
        frames = self.gru(maps.flatten(1, 2).transpose(1, 2))[0]
        frames = frames + self.attention(frames, frames, frames, need_weights=False)[0]
        return self.head(frames.mean(dim=1))


def _block(inputs: int, outputs: int) -> nn.Module:
    return nn.Sequential(
        nn.Conv2d(inputs, outputs, 3, padding=1),
        nn.BatchNorm2d(outputs),
        nn.ReLU(),
        nn.MaxPool2d((4, 2)),
    )
