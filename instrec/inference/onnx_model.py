"""A model in onnxruntime: how the shipped architectures tag on a CPU, without torch."""

import os
from collections.abc import Mapping
from types import ModuleType

import numpy as np

from instrec.errors import InstrecError
from instrec.inference.devices import usable_cores
from instrec.inference.model import Model
from instrec.inference.onnx_graph import Graph
from instrec.inference.onnx_networks import NETWORKS, Layers, log_mel
from instrec.inference.spec import ModelSpec
from instrec.inference.windows import peak

_CACHED_FRAMES = 104  # The spectra of this many stay in the processor's cache.


def import_onnxruntime() -> ModuleType:
    """onnxruntime with its telemetry off. The variable must be set before it is imported."""
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
    import onnxruntime

    onnxruntime.disable_telemetry_events()  # Windows's event tracing ignores the variable.
    return onnxruntime


class OnnxModel(Model):
    """The graph is built from the model file each time it is opened, so it cannot be stale.

    NumPy computes the STFT, which onnxruntime does slowly, and the graph does the rest.
    """

    def __init__(self, spec: ModelSpec, weights: Mapping[str, np.ndarray]) -> None:
        assert spec.features is not None
        self.spec, self._features, self._weights = spec, spec.features, dict(weights)
        length = spec.features.win_length or spec.features.n_fft
        spare = spec.features.n_fft - length
        hann = np.hanning(length + 1)[:-1].astype(np.float32)
        # The factor undoes the FFT's "forward" scaling; without a scaling, NumPy works in 64 bits.
        self._window = spec.features.n_fft * np.pad(hann, (spare // 2, spare - spare // 2))

        onnxruntime = import_onnxruntime()
        options = onnxruntime.SessionOptions()
        # A batch for each core is faster than each batch on all cores.
        options.intra_op_num_threads = 1
        options.log_severity_level = 3
        self._session = onnxruntime.InferenceSession(
            self.graph(), options, providers=["CPUExecutionProvider"]
        )

    @property
    def batch_seconds(self) -> float:
        return 16.0  # A larger batch does not stay in the processor's cache.

    @property
    def threads(self) -> int:
        return usable_cores()

    @staticmethod
    def can_run(spec: ModelSpec) -> bool:
        features = spec.features
        fixed_mel = features is not None and features.kind == "mel" and not features.trainable
        return fixed_mel and not spec.class_paths and spec.architecture in NETWORKS

    def graph(self) -> bytes:
        layers = Layers(graph := Graph(), self._weights)
        features = log_mel(layers, graph.input("magnitudes", 4), self._features)
        network = NETWORKS[self.spec.architecture]
        embeddings, size = network(layers, features, self.spec.network, self._features.n_mels)
        embeddings = graph("Reshape", embeddings, np.array([0, -1, size], np.int64))
        graph.output("logits", layers.head(embeddings, size, self.spec.outputs, self.spec.leads), 3)
        graph.output("embeddings", embeddings, 3)
        if layers.unused:
            raise InstrecError(f"Its network has no place for {min(layers.unused)}.")
        return graph.serialise()

    def logits(self, waveforms: np.ndarray) -> np.ndarray:
        return np.asarray(self.frame_logits(waveforms).mean(axis=1)[:, : self.spec.outputs])

    def frame_logits(self, waveforms: np.ndarray) -> np.ndarray:
        return self._run("logits", waveforms)

    def embeddings(self, waveforms: np.ndarray) -> np.ndarray:
        return np.asarray(self._run("embeddings", waveforms).mean(axis=1))

    def weights(self) -> dict[str, np.ndarray]:
        return self._weights

    def _run(self, output: str, waveforms: np.ndarray) -> np.ndarray:
        inputs = {"magnitudes": self._magnitudes(waveforms)[:, None]}
        return np.asarray(self._session.run([output], inputs)[0])

    def _magnitudes(self, waveforms: np.ndarray) -> np.ndarray:
        """(batch, frames, bins) of the waveforms, framed as `STFT` frames it."""
        size, hop = self._features.n_fft, self._features.hop_length
        shape = len(waveforms), 1 + waveforms.shape[1] // hop, size // 2 + 1
        magnitudes = np.empty(shape, np.float32)
        padded = np.zeros(waveforms.shape[1] + size // 2 * 2, np.float32)
        frames = np.lib.stride_tricks.sliding_window_view(padded, size)[::hop]
        count = -(-len(frames) // _CACHED_FRAMES)
        for samples, out in zip(waveforms, magnitudes, strict=True):
            level = max(peak(samples), 1e-7) if self.spec.window.normalise else 1.0
            np.divide(samples, level, out=padded[size // 2 :][: len(samples)])
            for part in (slice(i * _CACHED_FRAMES, (i + 1) * _CACHED_FRAMES) for i in range(count)):
                np.abs(np.fft.rfft(frames[part] * self._window, norm="forward"), out=out[part])
        return magnitudes
