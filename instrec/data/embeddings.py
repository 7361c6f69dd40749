"""A clip's embeddings, computed on the same windows as tagging uses."""

from importlib.metadata import version
from pathlib import Path

import numpy as np
import torch

from instrec.encoders.releases import musicfm_statistics
from instrec.files.storage import file_digest
from instrec.inference.embedder import Embedder
from instrec.inference.torch_model import normalise_peak
from instrec.inference.windows import Windowing, audible, cut, peak
from instrec.labels.digests import fingerprint

_BATCH = 8


def recipe_name(embedder: Embedder, window: Windowing) -> str:
    """Differs whenever the embeddings would, but not with where the weights are kept."""
    settings = embedder.settings
    name = settings.name
    parts: list[object] = [settings.sha256, settings.pool_blocks, embedder.support, window]
    if settings.is_from_hub:
        # The hash covers the configs. The library decides what a layer's states are.
        name = "hf"
        parts += [settings.layer, version("transformers")]
    elif name == "musicfm" and settings.checkpoint:
        statistics = musicfm_statistics(Path(settings.checkpoint))
        parts.append(statistics.is_file() and file_digest(statistics))
    return f"{name}-{fingerprint(*parts)[:16]}"


def embed(
    samples: np.ndarray, embedder: Embedder, window: Windowing, device: torch.device
) -> np.ndarray:
    """(audible windows, dim, fragments)."""
    windows = [each.samples for each in cut([samples], window.for_windows(), embedder.sample_rate)]
    batches = []
    for start in range(0, len(windows), _BATCH):
        waveforms = torch.from_numpy(np.stack(windows[start : start + _BATCH])).to(device)
        if window.normalise:
            waveforms = normalise_peak(waveforms)
        batches.append(embedder(waveforms).float().cpu().numpy())
    return np.concatenate(batches)[audible(np.array([peak(each) for each in windows]))]
