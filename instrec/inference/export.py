"""A mel model as an ONNX graph: `waveforms` (batch, samples) to `scores` (batch, classes)."""

import copy
import json
import logging
import warnings
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from instrec.errors import InstrecError
from instrec.features.front_end import FrontEnd
from instrec.features.mel import LogMel
from instrec.files.storage import atomic_path
from instrec.inference.ensemble import Ensemble
from instrec.inference.model import Model
from instrec.inference.onnx_model import import_onnxruntime
from instrec.inference.torch_model import TorchModel, normalise_peak

_TOLERANCE = 1e-3


class _ConvolvedMel(nn.Module):
    """`LogMel` without complex numbers, which runtimes handle slowly or not at all."""

    def __init__(self, mel: LogMel) -> None:
        super().__init__()
        self.settings = mel.settings
        used = mel.filters.any(dim=1)
        kernels = mel.stft.learned or mel.stft.kernels(trainable=False)
        self.kernels = torch.cat([kernels.wcos[used], kernels.wsin[used]]).detach()
        self.filters = mel.filters[used].T

    def forward(self, waveforms: Tensor) -> Tensor:
        settings = self.settings
        parts = nn.functional.conv1d(
            waveforms[:, None],
            self.kernels,
            stride=settings.hop_length,
            padding=settings.n_fft // 2,
        )
        real, imaginary = parts.square().chunk(2, dim=1)
        return (self.filters @ (real + imaginary).pow(settings.power / 2) + settings.floor).log()


class _Graph(nn.Module):
    def __init__(self, model: TorchModel) -> None:
        super().__init__()
        self.model = model

    def forward(self, waveforms: Tensor) -> Tensor:
        spec = self.model.spec
        if spec.window.context_seconds and spec.window.normalise_clip:
            waveforms = normalise_peak(waveforms)  # A window is scored as a clip of its own.
        logits = self.model(waveforms)
        if spec.output == "softmax":
            return logits.softmax(dim=-1)
        return logits[:, : len(spec.class_names)].sigmoid()


def export(model: Model | Ensemble, path: Path) -> float:
    """Write the graph if onnxruntime agrees with the model, and return their largest difference."""
    if not isinstance(model, TorchModel) or not isinstance(
        getattr(model.front_end, "view", None), LogMel
    ):
        raise InstrecError("Only a single model on mel spectrograms can be exported.")
    onnxruntime = import_onnxruntime()
    try:
        import onnx
        import onnxscript  # noqa: F401 - torch's exporter needs it
    except ImportError as error:
        raise InstrecError(
            'Export needs the onnx extra: pip install ".[onnx]" in a clone.'
        ) from error
    portable = copy.deepcopy(model)
    assert isinstance(portable.front_end, FrontEnd) and isinstance(portable.front_end.view, LogMel)
    portable.front_end.view = _ConvolvedMel(portable.front_end.view)  # type: ignore[assignment]
    size = model.spec.window.samples(model.sample_rate)
    noise = torch.randn(3, size, generator=torch.Generator().manual_seed(0))
    logging.getLogger("torch.onnx").setLevel(logging.ERROR)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The exporter warns of its own internals.
        program = torch.onnx.export(
            _Graph(portable).eval(),
            (noise[:2],),
            input_names=["waveforms"],
            output_names=["scores"],
            dynamic_shapes=({0: "batch"},),
            verbose=False,
        )
    assert program is not None
    graph = program.model_proto
    for node in graph.graph.node:
        node.ClearField("metadata_props")  # Stack traces, with the paths of this installation.
    spec: dict[str, Any] = asdict(model.spec) | {"sample_rate": model.sample_rate}
    spec["window"].pop("context_seconds")
    keys = ("class_names", "sample_rate", "window", "aggregation", "thresholds", "top")
    onnx.helper.set_model_props(graph, {key: json.dumps(spec[key]) for key in keys})
    data = graph.SerializeToString()
    session = onnxruntime.InferenceSession(data, providers=["CPUExecutionProvider"])
    expected = _Graph(model)(noise).detach().numpy()
    difference = float(np.abs(session.run(None, {"waveforms": noise.numpy()})[0] - expected).max())
    if not difference < _TOLERANCE:
        raise InstrecError(
            f"The graph's scores are off by {difference:.2g}, so it was not written."
        )
    with atomic_path(path) as temporary:
        temporary.write_bytes(data)
    return difference
