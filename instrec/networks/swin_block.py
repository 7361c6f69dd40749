"""timm's Swin block, with a faster way to the same result on a CPU.

Tokens are laid out as (place in the window, window, width). Every head of every window is then a
strided view that a batched product reads without a copy, and one gather does both the shift and
the partition.
"""

from typing import Any

import torch
from torch import Tensor, nn

from instrec.networks.timm_parts import SwinTransformerBlock


class SwinBlock(SwinTransformerBlock):
    """(batch, rows, columns, width) to the same; both sides are multiples of the window."""

    def forward(self, tokens: Tensor) -> Tensor:
        if not tokens.is_cpu or torch.compiler.is_compiling():
            return super().forward(tokens)
        order, mlp = self._order(*tokens.shape[:3]), self.get_submodule("mlp")
        back = torch.empty_like(order).scatter_(0, order, torch.arange(len(order)))
        x = _Permutation.apply(tokens.flatten(0, 2), order, back)
        x = x + self._attend(self.norm1(x), self.get_attn_mask(tokens))
        hidden = nn.functional.gelu(_linear(self.norm2(x), *mlp.get_submodule("fc1").parameters()))
        x = x + _linear(hidden, *mlp.get_submodule("fc2").parameters())
        return _Permutation.apply(x, back, order).view(tokens.shape)

    def _order(self, batch: int, rows: int, columns: int) -> Tensor:
        height, width = self.window_size
        places = torch.arange(batch * rows * columns).view(batch, rows, columns)
        places = places.roll([-shift for shift in self.shift_size], (1, 2))
        return places.view(-1, height, columns // width, width).permute(1, 3, 0, 2).flatten()

    def _attend(self, x: Tensor, mask: Tensor | None) -> Tensor:
        attention, area = self.attn, self.window_area
        heads, size = attention.num_heads, x.shape[1] // attention.num_heads
        weights, biases = attention.qkv.weight.chunk(3), attention.qkv.bias.chunk(3)
        queries, keys, values = (
            _linear(x, weight * scale, bias * scale).view(area, -1, size).transpose(0, 1)
            for weight, bias, scale in zip(weights, biases, (attention.scale, 1, 1), strict=True)
        )
        bias = attention._get_rel_pos_bias()
        if mask is not None:
            bias = bias + mask[:, None]
        scores = (queries @ keys.mT).view(-1, len(bias), heads, area, area) + bias
        mixed = scores.softmax(dim=-1).view(-1, area, area) @ values
        return _linear(mixed.transpose(0, 1).reshape(x.shape), *attention.proj.parameters())


def _linear(x: Tensor, weight: Tensor, bias: Tensor) -> Tensor:
    """As a 1 x 1 convolution, which goes to oneDNN: MKL leaves AVX-512 unused on AMD's cores."""
    images = 16 if len(x) % 16 == 0 else 1  # On one thread, torch sends no fewer to oneDNN.
    pixels = x.view(images, -1, 1, x.shape[1]).permute(0, 3, 1, 2)
    outputs = nn.functional.conv2d(pixels, weight[:, :, None, None])
    # Added apart, as the convolution is slow to find its bias's gradient.
    return outputs.add_(bias[:, None, None]).permute(0, 2, 3, 1).reshape(len(x), -1)


class _Permutation(torch.autograd.Function):
    """Reorders rows. Its gradient is a gather too, where indexing's would be a slow scatter."""

    @staticmethod
    def forward(context: Any, rows: Tensor, order: Tensor, back: Tensor) -> Tensor:
        context.back = back
        return rows.index_select(0, order)

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor, None, None]:
        return gradient.index_select(0, context.back), None, None
