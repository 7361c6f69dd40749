"""The shipped architectures as ONNX graphs, built from a model file's metadata and weights.

Each function follows its torch network in `instrec.networks`; the tests hold the two equal.
"""

from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from instrec.errors import InstrecError
from instrec.features.settings import MAX_DEVIATIONS, MIN_VARIANCE, FeatureSettings
from instrec.inference.onnx_graph import Graph


class Layers:
    """Adds torch's layers to a graph, and uses up each of the file's weights exactly once."""

    def __init__(self, graph: Graph, weights: Mapping[str, np.ndarray]) -> None:
        self.graph = graph
        self.unused = {k: v for k, v in weights.items() if not k.endswith("num_batches_tracked")}

    def weight(self, name: str, *shape: int) -> np.ndarray:
        array = self.unused.pop(name, None)
        if array is None or array.shape != shape:
            size = "larger" if array is None or array.size < np.prod(shape) else "different"
            raise InstrecError(f"Its metadata describes a {size} network than its weights fill.")
        return array

    def convolution(
        self, x: str, name: str, shape: tuple[int, ...], stride: tuple[int, int], padded: bool
    ) -> str:
        pads = (shape[2] // 2 * padded, shape[3] // 2 * padded) * 2
        weight = self.weight(f"{name}.weight", *shape)
        return self.graph("Conv", x, weight, kernel_shape=shape[2:], strides=stride, pads=pads)

    def norm_and_relu(self, x: str, name: str, channels: int) -> str:
        keys = "weight", "bias", "running_mean", "running_var"
        norm = [self.weight(f"{name}.{key}", channels) for key in keys]
        return self.graph("Relu", self.graph("BatchNormalization", x, *norm))

    def head(self, x: str, inputs: int, outputs: int, leads: int) -> str:
        """The logits, and then the lead's, which `MusicFrames` adds to the first of those."""
        weight = self.weight("network.head.1.weight", outputs, inputs)
        bias = self.weight("network.head.1.bias", outputs)
        if leads:
            own = self.weight("network.lead.weight", leads, inputs, 1, 1)[..., 0, 0]
            weight = np.concatenate([weight, weight[:leads] + own])
            bias = np.concatenate([bias, bias[:leads] + self.weight("network.lead.bias", leads)])
        return self.graph("Add", self.graph("MatMul", x, weight.T), bias)


def log_mel(layers: Layers, magnitudes: str, settings: FeatureSettings) -> str:
    """STFT magnitudes (batch, 1, frames, bins) to `FrontEnd`'s (batch, 1, n_mels, frames)."""
    graph, rows = layers.graph, settings.n_mels
    if settings.power != 1:
        magnitudes = graph("Pow", magnitudes, _scalar(settings.power))
    mel = graph("MatMul", magnitudes, settings.mel_filters())
    x = graph("Log", graph("Add", mel, _scalar(settings.floor)))
    if settings.standardise:
        mean = layers.weight("front_end.statistics.running_mean", rows)
        variance = layers.weight("front_end.statistics.running_var", rows)
        x = graph("Mul", graph("Sub", x, mean), (variance + np.float32(MIN_VARIANCE)) ** -0.5)
        x = graph("Clip", x, _scalar(-MAX_DEVIATIONS), _scalar(MAX_DEVIATIONS))
    return graph("Transpose", x, perm=(0, 1, 3, 2))


def _music_cnn(layers: Layers, x: str, options: dict[str, Any], rows: int) -> tuple[str, int]:
    width = int(options["width"])
    pooled = _pooled(layers.graph, _music_blocks(layers, x, width, rows))
    return layers.graph("Flatten", pooled), 20 * width


def _music_frames(layers: Layers, x: str, options: dict[str, Any], rows: int) -> tuple[str, int]:
    graph, size, context = layers.graph, 20 * int(options["width"]), int(options["context"])
    steps = _music_blocks(layers, x, int(options["width"]), rows)
    x = _pooled(graph, steps, kernel_shape=(1, 7), strides=(1, 2), pads=(0, 2, 0, 2))
    if context:
        name, whole = "network.context", graph("Expand", _pooled(graph, steps), graph("Shape", x))
        both = graph("Concat", x, whole, axis=1)
        both = layers.convolution(both, f"{name}.hidden.0", (context, 2 * size, 1, 1), (1, 1), True)
        both = layers.norm_and_relu(both, f"{name}.hidden.1", context)
        both = layers.convolution(both, f"{name}.output", (size, context, 1, 1), (1, 1), True)
        share = layers.weight(f"{name}.share", size)[:, None, None]
        blend = graph("Add", x, graph("Mul", graph("Sub", whole, x), share))
        x = graph("Relu", graph("Add", blend, both))
    return graph("Transpose", graph("Squeeze", x, np.array([2], np.int64)), perm=(0, 2, 1)), size


def _pooled(graph: Graph, x: str, **window: tuple[int, ...]) -> str:
    """Half of the mean and of the maximum, over a window or over everything."""
    kinds = (("" if window else "Global") + kind for kind in ("AveragePool", "MaxPool"))
    both = graph("Concat", *(graph(kind, x, **window) for kind in kinds), axis=1)
    return graph("Mul", both, _scalar(0.5))


def _music_blocks(layers: Layers, x: str, width: int, rows: int) -> str:
    graph = layers.graph

    def layer(x: str, name: str, shape: tuple[int, ...], stride: Any, padded: bool = True) -> str:
        x = layers.convolution(x, f"network.blocks.{name}.0", shape, stride, padded)
        return layers.norm_and_relu(x, f"network.blocks.{name}.1", shape[0])

    def residual(x: str, name: str, channels: int, height: int) -> str:
        return graph("Add", x, layer(x, f"{name}.layer", (channels, channels, height, 3), (1, 1)))

    x = layer(x, "0", (width, 1, 5, 5), (2, 2))
    x = layer(x, "1", (2 * width, width, 3, 3), (2, 2))
    x = layer(x, "2.0", (4 * width, 2 * width, 3, 3), (2, 2))
    x = layer(residual(x, "2.1", 4 * width, 3), "3", (5 * width, 4 * width, 3, 3), (2, 1))
    x = layer(x, "4", (10 * width, 5 * width, -(-rows // 16), 1), (1, 1), padded=False)
    return residual(residual(x, "5.0", 10 * width, 1), "5.1", 10 * width, 1)


def _timbre_cnn(layers: Layers, x: str, options: dict[str, Any], rows: int) -> tuple[str, int]:
    graph, sizes = layers.graph, [1, *map(int, options["channels"])]
    for index, (inputs, channels) in enumerate(pairwise(sizes)):
        name, pool = f"network.blocks.{index}", (2, 2 if index < 3 else 1)
        x = layers.convolution(x, f"{name}.0", (channels, inputs, 3, 3), (1, 1), padded=True)
        x = graph("MaxPool", x, kernel_shape=pool, strides=pool, ceil_mode=1)
        x, rows = layers.norm_and_relu(x, f"{name}.2", channels), -(-rows // 2)
    return graph("Flatten", graph("ReduceMean", x, axes=(3,))), sizes[-1] * rows


def _scalar(value: float) -> np.ndarray:
    return np.array(value, np.float32)


# From features to the input of the last linear layer, `network.head.1`, and that input's size.
# It is (batch, size), or (batch, frames, size).
NETWORKS: dict[str, Callable[[Layers, str, dict[str, Any], int], tuple[str, int]]] = {
    "music_cnn": _music_cnn,
    "music_frames": _music_frames,
    "timbre_cnn": _timbre_cnn,
}
