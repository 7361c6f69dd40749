"""timm's transformer blocks, with an attention that suits small windows and heads.

The weights and the results are timm's. On a CPU, torch's fused attention is slower at these sizes
than two products, and timm builds a shifted window's mask again at every step.
"""

from typing import Any

import torch
from torch import Tensor, nn

from instrec.networks.timm_parts import Block, SwinTransformerBlock

_CPU_CHUNK_SCORES = 1 << 18  # As many as stay in the processor's cache.


class WindowBlock(SwinTransformerBlock):
    """Swin's block on (batch, height, width, channels), where the windows tile both sides."""

    def __init__(
        self, width: int, heads: int, mlp: int, window: tuple[int, int], shift: tuple[int, int]
    ) -> None:
        super().__init__(
            width,
            window,
            num_heads=heads,
            window_size=window,
            shift_size=shift,  # type: ignore[arg-type]
            mlp_ratio=(mlp + 0.5) / width,  # timm rounds the product down.
            always_partition=True,
            dynamic_mask=True,
        )
        self._mask: tuple[object, Any] = None, None

    def forward(self, x: Tensor) -> Tensor:
        attention: Any = self.attn
        (rows, columns), shift = self.window_size, self.shift_size
        batch, height, width, channels = x.shape
        table = attention.relative_position_bias_table
        bias = table[attention.relative_position_index].permute(2, 0, 1)
        tokens = self.norm1(x)
        if any(shift):
            tokens = _roll(tokens, [-each for each in shift])
            bias = bias + self._shift_mask(x)[:, None]
        grid = tokens.view(batch, height // rows, rows, width // columns, columns, channels)
        windows = grid.transpose(2, 3).reshape(batch, -1, rows * columns, channels)
        attended = attention.proj(_attend(attention, windows, bias))
        grid = attended.view(batch, height // rows, width // columns, rows, columns, channels)
        x = x + _roll(grid.transpose(2, 3).reshape(x.shape), list(shift))
        return x + self.mlp(self.norm2(x))

    def _shift_mask(self, x: Tensor) -> Any:
        """(windows, tokens, tokens). That of the latest shape is kept."""
        key = x.shape[1:3], x.device, x.dtype
        if torch.compiler.is_compiling():
            return self.get_attn_mask(x)
        if self._mask[0] != key:
            with torch.inference_mode(False):
                self._mask = key, self.get_attn_mask(x)
        return self._mask[1]


class EncoderBlock(Block):
    """ViT's block on (batch, tokens, channels)."""

    def __init__(self, width: int, heads: int, mlp: int) -> None:
        super().__init__(width, heads, (mlp + 0.5) / width, qkv_bias=True)

    def forward(self, x: Tensor) -> Tensor:  # type: ignore[override]
        # The fused attention needs less memory for a long clip, and is the quicker on a GPU.
        if not (x.is_cpu and self.training) or torch.compiler.is_compiling():
            return super().forward(x)
        attention: Any = self.attn
        clips = max(1, _CPU_CHUNK_SCORES // (x.shape[1] ** 2 * attention.num_heads))
        weight, bias = _scaled_qkv(attention)
        # With the tokens last, the heads need no copy, and no product has a narrow result.
        parts = torch.baddbmm(bias[:, None], weight.expand(len(x), -1, -1), self.norm1(x).mT)
        attended = []
        for part in parts.unflatten(1, (3, attention.num_heads, -1)).split(clips):
            queries, keys, values = part.unbind(1)
            attended.append(values @ _Scores.apply(keys, queries).softmax(dim=-2))
        x = x + attention.proj(torch.cat(attended).flatten(1, 2).mT)
        return x + self.mlp(self.norm2(x))


class _Scores(torch.autograd.Function):
    """`keys.mT @ queries`. Autograd's own gradient of the keys is four times as slow."""

    @staticmethod
    def forward(ctx: Any, keys: Tensor, queries: Tensor) -> Tensor:
        ctx.save_for_backward(keys, queries)
        return keys.mT @ queries

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, Tensor]:  # type: ignore[override]
        keys, queries = ctx.saved_tensors
        return queries @ gradient.mT, keys @ gradient


def _scaled_qkv(attention: Any) -> tuple[Tensor, Tensor]:
    """The layer's weight and bias. Scaling these is cheaper than scaling the queries."""
    layer = attention.qkv
    scale = torch.ones_like(layer.bias)
    scale[: layer.in_features] = attention.scale
    return layer.weight * scale[:, None], layer.bias * scale


def _attend(attention: Any, x: Tensor, bias: Tensor) -> Tensor:
    """(..., tokens, channels) to the same, before the output layer."""
    parts = nn.functional.linear(x, *_scaled_qkv(attention))
    parts = parts.unflatten(-1, (3, attention.num_heads, -1)).movedim(-3, 0).transpose(-2, -3)
    queries, keys, values = parts.contiguous()
    weights = (queries @ keys.mT + bias).softmax(dim=-1)
    return (weights @ values).transpose(-2, -3).flatten(-2)


def _roll(x: Tensor, shifts: list[int]) -> Tensor:
    axes = [axis for axis, shift in enumerate(shifts, 1) if shift]
    return x.roll([shift for shift in shifts if shift], axes) if axes else x
