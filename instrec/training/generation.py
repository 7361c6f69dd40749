"""Writing a trained WaveGAN's clips as a labelled folder, to train classifiers on."""

import csv
import json
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
import torch

from instrec.errors import InstrecError, check_range
from instrec.files.storage import file_digest
from instrec.files.tables import csv_text
from instrec.models import WaveGAN
from instrec.training.checkpoints import load_checkpoint

_BATCH = 16
_MIN_ACCEPTANCE = 0.02
_MIN_TRIES = 256
_PADDING_LEVEL = 10 ** (-40 / 20)  # Of the peak.
_MIN_PADDING_SAMPLES = 64  # Any waveform is near zero for fewer.
_CROSSFADE_SAMPLES = 256


def generate(
    checkpoint: Path,
    output: Path,
    count: int,
    *,
    min_similarity: float = 0.1,
    seconds: float | None = None,
    seed: int = 0,
) -> dict[str, Any]:
    """Fill a new or empty folder, and return the content of its `generated.json`.

    `checkpoint` may be a run's folder, for its best. With `seconds`, pieces are joined into clips
    of that length.
    """
    check_range("--count", count, 1, 10**7)
    check_range("--min-similarity", min_similarity, 0, 1)
    check_range("--seconds", 1 if seconds is None else seconds, 0.1, 60)
    check_range("--seed", seed, 0, 2**63 - 1)
    given, output = output, output.resolve()
    if output.exists() and (not output.is_dir() or any(output.iterdir())):
        raise InstrecError(f"{given} is in use. Give a new or empty folder.")
    checkpoint = checkpoint / "best.ckpt" if checkpoint.is_dir() else checkpoint
    model = _load(checkpoint)

    # The folder appears whole or not at all, so its clips are never without their manifest.
    output.parent.mkdir(parents=True, exist_ok=True)
    (scratch := output.parent / f".{secrets.token_hex(6)}.partial").mkdir()  # Scans pass it over.
    try:
        (folder := scratch / "clips").mkdir()
        manifest = _write(model, folder, count, min_similarity, seconds, seed)
        manifest["checkpoint_sha256"] = file_digest(checkpoint)
        (folder / "generated.json").write_text(json.dumps(manifest, indent=1), encoding="utf-8")
        if output.exists():
            output.rmdir()  # Windows renames nothing onto a folder. This fails unless it is empty.
        folder.rename(output)
    finally:
        shutil.rmtree(scratch)
    return manifest


def _load(path: Path) -> WaveGAN:
    checkpoint = load_checkpoint(path)
    if "generator" not in checkpoint["instrec"]:
        raise InstrecError(f"{path} is a classifier's checkpoint. Train one with wavegan.yaml.")
    model = WaveGAN(**checkpoint["hyper_parameters"])
    model.on_load_checkpoint(checkpoint)
    model.load_state_dict(checkpoint["state_dict"])
    return model.to("cuda" if torch.cuda.is_available() else "cpu").eval().requires_grad_(False)


def _accepted(
    model: WaveGAN, min_similarity: float, seed: int, scores: list[float]
) -> Iterator[tuple[np.ndarray, float]]:
    """Endless pieces that pass the filter, with their similarity. `scores` gets every try's."""
    random, passed = torch.Generator().manual_seed(seed), 0
    while len(scores) < _MIN_TRIES or passed >= _MIN_ACCEPTANCE * len(scores):
        waveforms = model.generator(model.generator.latents(_BATCH, random).to(model.device))
        similarities = model.similarity(waveforms).tolist()
        for samples, score in zip(waveforms.cpu().numpy(), similarities, strict=True):
            scores.append(score)
            if score >= min_similarity:
                passed += 1
                yield without_padding(samples, model.origin.get("longest")), score
    raise InstrecError(
        f"Only {passed} of {len(scores)} clips reached a similarity of "
        f"{min_similarity:g} (the median is {np.median(scores):.3f}).\n"
        "Nothing was written. Train the generator longer, or lower --min-similarity."
    )


def without_padding(samples: np.ndarray, longest: int | None) -> np.ndarray:
    """A generator learns the silence that short training clips were padded with. Cut that off.

    It is what follows the length of the `longest` training clip, and any near silence before that.
    """
    level = np.abs(samples[:longest])
    end = np.flatnonzero(level >= _PADDING_LEVEL * level.max())[-1] + 1
    return samples[: end if len(level) - end >= _MIN_PADDING_SAMPLES else longest]


def _write(
    model: WaveGAN,
    folder: Path,
    count: int,
    min_similarity: float,
    seconds: float | None,
    seed: int,
) -> dict[str, Any]:
    """Write the clips and labels.csv, and return the manifest."""
    kept: dict[str, float] = {}
    scores: list[float] = []
    pieces = _accepted(model, min_similarity, seed, scores)
    size = round(seconds * model.sample_rate) if seconds else None
    for name in (f"{index:06}.wav" for index in range(count)):
        samples, similarity = next(pieces)
        while size and len(samples) < size:
            more, score = next(pieces)
            samples, similarity = _crossfade(samples, more), min(similarity, score)
        soundfile.write(folder / name, samples[:size], model.sample_rate)
        kept[name] = round(similarity, 4)
    with (folder / "labels.csv").open("w", encoding="utf-8", newline="") as file:
        rows = [(name, csv_text(model.instrument), "train") for name in kept]
        csv.writer(file).writerows([("path", "labels", "split"), *rows])
    return {
        "instrument": model.instrument,
        "seed": seed,
        "min_similarity": min_similarity,
        "acceptance_rate": float(np.mean(np.array(scores) >= min_similarity)),
        "similarity": kept,
        "trained_on": model.origin["trained_on"],
    }


def _crossfade(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    overlap = min(_CROSSFADE_SAMPLES, len(first), len(second) // 2)
    rise = np.linspace(0, 1, overlap, dtype=np.float32)
    blend = first[len(first) - overlap :] * (1 - rise) + second[:overlap] * rise
    return np.concatenate([first[: len(first) - overlap], blend, second[overlap:]])
