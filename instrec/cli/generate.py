"""`instrec generate`: write a trained WaveGAN's clips as a labelled folder."""

import argparse
import csv
import json
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import soundfile

from instrec.console import say
from instrec.errors import InstrecError, check_range
from instrec.files.storage import file_digest
from instrec.files.tables import csv_text

if TYPE_CHECKING:
    from instrec.models import WaveGAN

_BATCH = 16
_MIN_ACCEPTANCE = 0.02
_MIN_TRIES = 256
_PADDING_LEVEL = 10 ** (-40 / 20)  # Of the peak.
_MIN_PADDING_SAMPLES = 64  # Any waveform is near zero for fewer.
_CROSSFADE_SAMPLES = 256


def main(args: list[str]) -> int:
    parser = argparse.ArgumentParser(
        prog="instrec generate", description="Write training clips with a trained WaveGAN."
    )
    add = parser.add_argument
    add("checkpoint", type=Path, metavar="CHECKPOINT", help="a .ckpt, or a run folder for its best")
    add("--count", type=int, required=True, metavar="N", help="how many clips to write")
    add("--output", type=Path, required=True, metavar="DIR", help="a new or empty folder")
    add("--min-similarity", type=float, default=0.1, metavar="S", help="0 keeps all; default: 0.1")
    add(
        "--seconds",
        type=float,
        metavar="T",
        help="join generated pieces into clips of this length; default: one piece a clip",
    )
    add("--seed", type=int, default=0, metavar="K")
    options = parser.parse_args(args)
    check_range("--count", options.count, 1, 10**7)
    check_range("--min-similarity", options.min_similarity, 0, 1)
    check_range("--seconds", 1 if options.seconds is None else options.seconds, 0.1, 60)
    check_range("--seed", options.seed, 0, 2**63 - 1)
    output: Path = options.output.resolve()
    if output.exists() and (not output.is_dir() or any(output.iterdir())):
        raise InstrecError(f"{options.output} is in use. Give a new or empty folder.")
    checkpoint = (
        options.checkpoint / "best.ckpt" if options.checkpoint.is_dir() else options.checkpoint
    )
    model = _load(checkpoint)

    # The folder appears whole or not at all, so its clips are never without their manifest.
    output.parent.mkdir(parents=True, exist_ok=True)
    (scratch := output.parent / f".{secrets.token_hex(6)}.partial").mkdir()  # Scans pass it over.
    try:
        (folder := scratch / "clips").mkdir()
        manifest = _write(model, folder, options)
        manifest["checkpoint_sha256"] = file_digest(checkpoint)
        (folder / "generated.json").write_text(json.dumps(manifest, indent=1), encoding="utf-8")
        if output.exists():
            output.rmdir()  # Windows renames nothing onto a folder. This fails unless it is empty.
        folder.rename(output)
    finally:
        shutil.rmtree(scratch)
    print(
        f"Wrote {options.count} clips of {model.instrument} to {options.output}; "
        f"the acceptance rate was {manifest['acceptance_rate']:.1%}."
    )
    say(f"Next: add --data.extra_train {options.output} to a `fit` on the same dataset.")
    return 0


def _load(path: Path) -> "WaveGAN":
    import torch

    from instrec.models import WaveGAN
    from instrec.training.checkpoints import load_checkpoint

    checkpoint = load_checkpoint(path)
    if "generator" not in checkpoint["instrec"]:
        raise InstrecError(f"{path} is a classifier's checkpoint. Train one with wavegan.yaml.")
    model = WaveGAN(**checkpoint["hyper_parameters"])
    model.on_load_checkpoint(checkpoint)
    model.load_state_dict(checkpoint["state_dict"])
    return model.to("cuda" if torch.cuda.is_available() else "cpu").eval().requires_grad_(False)


def _accepted(
    model: "WaveGAN", min_similarity: float, seed: int, scores: list[float]
) -> Iterator[tuple[np.ndarray, float]]:
    """Endless pieces that pass the filter, with their similarity. `scores` gets every try's."""
    import torch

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


def _write(model: "WaveGAN", folder: Path, options: argparse.Namespace) -> dict[str, object]:
    """Write the clips and labels.csv, and return the manifest."""
    kept: dict[str, float] = {}
    scores: list[float] = []
    pieces = _accepted(model, options.min_similarity, options.seed, scores)
    size = round(options.seconds * model.sample_rate) if options.seconds else None
    for name in (f"{index:06}.wav" for index in range(options.count)):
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
        "seed": options.seed,
        "min_similarity": options.min_similarity,
        "acceptance_rate": float(np.mean(np.array(scores) >= options.min_similarity)),
        "similarity": kept,
        "trained_on": model.origin["trained_on"],
    }


def _crossfade(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    overlap = min(_CROSSFADE_SAMPLES, len(first), len(second) // 2)
    rise = np.linspace(0, 1, overlap, dtype=np.float32)
    blend = first[len(first) - overlap :] * (1 - rise) + second[:overlap] * rise
    return np.concatenate([first[: len(first) - overlap], blend, second[overlap:]])
