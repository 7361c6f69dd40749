"""Looking inside a network: each block's activations, and Han's deconvolution."""

from contextlib import ExitStack
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from instrec.networks.base import Network
from instrec.networks.han import Han


@torch.no_grad()
def block_activations(network: Network, features: Tensor) -> dict[str, np.ndarray]:
    """(batch, units) for each block and the logits: each unit's peak over the features."""
    found: dict[nn.Module, Tensor] = {}

    def keep(module: nn.Module, inputs: Any, output: Any) -> None:
        output = output[0] if isinstance(output, tuple) else output  # Of a GRU, or of attention.
        if isinstance(output, Tensor) and output.ndim > 1 and len(output) == len(features):
            units = output.movedim(network.channel_axis_of(module), 1)
            found[module] = units.reshape(*units.shape[:2], -1).amax(dim=2)

    with ExitStack() as hooks:
        for block in network.stages():
            hooks.enter_context(block.register_forward_hook(keep))
        logits = network(features)
    named = {f"block {n}": units for n, units in enumerate(found.values(), 1)} | {"output": logits}
    return {name: units.float().cpu().numpy() for name, units in named.items()}


@torch.no_grad()
def deconvolve(network: Han, features: Tensor, units: int) -> list[list[tuple[int, np.ndarray]]]:
    """Per block, its strongest units, each projected back to the (rows, frames) features.

    As in Zeiler and Fergus's method, which Han et al. 2017 use: pooling is undone at the places of
    the maxima, activations are rectified, and filters are transposed.
    """
    x = features[None, None]
    path: list[tuple[nn.Module, torch.Size, Tensor | None]] = []
    projections = []
    for block in network.blocks:
        for layer in block.children():
            if isinstance(layer, nn.MaxPool2d):
                shape = x.shape
                x, places = nn.functional.max_pool2d(x, layer.kernel_size, return_indices=True)
                path.append((layer, shape, places))
            elif not isinstance(layer, nn.Dropout):
                path.append((layer, x.shape, None))
                x = layer(x)
        strongest = x.amax(dim=(0, 2, 3)).topk(units).indices.tolist()
        projections.append([(unit, _project(x, unit, path)) for unit in strongest])
    return projections


def _project(
    activations: Tensor, unit: int, path: list[tuple[nn.Module, torch.Size, Tensor | None]]
) -> np.ndarray:
    x = torch.zeros_like(activations)
    x[:, unit] = activations[:, unit]
    for layer, shape, places in reversed(path):
        if isinstance(layer, nn.Conv2d):
            x = nn.functional.conv_transpose2d(x, layer.weight, padding=layer.padding)  # type: ignore[arg-type]
        elif isinstance(layer, nn.MaxPool2d) and places is not None:
            x = nn.functional.max_unpool2d(x, places, layer.kernel_size, output_size=shape)  # type: ignore[arg-type]
        else:
            x = x.relu()
    return x[0, 0].cpu().numpy()
