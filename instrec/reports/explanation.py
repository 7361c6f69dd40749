"""One figure on one file: its three views, and a look inside each network of a model."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import torch
from matplotlib.figure import Figure

from instrec.audio import AudioStream, resample
from instrec.errors import InstrecError
from instrec.features.front_end import FrontEnd
from instrec.features.settings import VIEWS
from instrec.inference.ensemble import Ensemble
from instrec.inference.model import Model
from instrec.inference.recognizer import Recognizer
from instrec.inference.torch_model import TorchModel, normalise_peak
from instrec.inference.windows import cut
from instrec.networks.han import Han
from instrec.networks.timbre import FrequencyAttention
from instrec.reports import plots
from instrec.reports.activations import deconvolve

_RATE = 44100
_SECONDS = 10
_COLUMNS = 3

Panel = tuple[str, np.ndarray]


@torch.no_grad()
def explain(model: Model | Ensemble, path: Path, start_seconds: float) -> Figure:
    """Looks at ten seconds from `start_seconds`. Raises `AudioError`."""
    samples = _excerpt(path, start_seconds)
    panels = []
    for title, settings in VIEWS.items():
        waveform = torch.from_numpy(resample(samples, _RATE, settings.sample_rate))[None]
        view = FrontEnd(replace(settings, standardise=False))
        panels.append((title, view(normalise_peak(waveform))[0].numpy()))
    for each in model.models():
        if isinstance(each, TorchModel) and each.spec.features is not None:
            panels += _inside(each, resample(samples, _RATE, each.sample_rate))
    result = Recognizer(model).tag(samples, _RATE)
    answer = ", ".join(f"{name} {result.scores[name]:.2f}" for name in result.instruments)
    span = f"{start_seconds:g} to {start_seconds + result.duration:.1f} s"
    figure = plots.images(panels, _COLUMNS)
    figure.suptitle(plots.plain(f"{path.name}, {span}: {answer or 'no instrument'}"), wrap=True)
    return figure


def _excerpt(path: Path, start_seconds: float) -> np.ndarray:
    if not 0 <= start_seconds < 1e7:
        raise InstrecError(f"--start must be a time in the file, not {start_seconds}.")
    start, position, kept = round(start_seconds * _RATE), 0, []
    for block in AudioStream(path, _RATE):
        kept.append(block[max(0, start - position) :].copy())
        position += len(block)
        if position >= start + _SECONDS * _RATE:
            break
    if position <= start:
        raise InstrecError(f"{path} lasts {position / _RATE:.1f} s, so --start is past its end.")
    return np.concatenate(kept)[: _SECONDS * _RATE]


def _inside(model: TorchModel, samples: np.ndarray) -> list[Panel]:
    """The network's input for the loudest window, and what it does with that."""
    windowing = model.spec.window.for_windows()
    windows = (each.samples for each in cut([samples], windowing, model.sample_rate))
    loudest = max(windows, key=lambda window: float(np.square(window).sum()))
    features, network = model.features(torch.tensor(loudest)[None])[0], model.network
    panels = [(f"input of {model.spec.architecture}", features.numpy())]
    if isinstance(network, FrequencyAttention):
        activations, weights = network.attend(features[None])
        panels.append(("attention weights (frame by frame)", weights[0].numpy()))
        panels.append(("attention activations", activations[0].T.numpy()))
    if isinstance(network, Han):
        panels[:0] = [
            (f"block {block}, unit {unit}, deconvolved", np.abs(projection))
            for block, strongest in enumerate(deconvolve(network, features, _COLUMNS), 1)
            for unit, projection in strongest
        ]
    return panels
