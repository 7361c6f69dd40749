"""Writing a trained WaveGAN's clips as a labelled folder, to train classifiers on."""

import csv
import json
import secrets
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
import torch

from instrec.console import progress, say
from instrec.errors import InstrecError, check_range
from instrec.files.storage import file_digest
from instrec.files.tables import csv_text
from instrec.inference.class_map import ClassMap
from instrec.inference.recognizer import Recognizer
from instrec.models import WaveGAN
from instrec.training.checkpoints import load_checkpoint

# Samples, and their similarity to the nearest training clip.
_Generated = tuple[np.ndarray, float]

# Of the way from the untrained generator's distance to that of real clips, this much may be left.
_MAX_WAY_LEFT = 0.1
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
    heard_by: str | Path | None = None,
    force: bool = False,
    trust_code: bool = False,
) -> dict[str, Any]:
    """Fill a new or empty folder, and return the content of its `generated.json`.

    `checkpoint` may be a run's folder, for its best. With `seconds`, pieces are joined into clips
    of that length. With `heard_by`, a clip is kept only if that model names its instrument. A
    generator that is far from its training clips is refused, unless `force` is set or
    `min_similarity` is 0, which asks for its clips whatever they are like.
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
    hears = _listener(heard_by, model, trust_code) if heard_by else None
    distances = model.distances()
    check_distance(*distances, force=force or not min_similarity)
    scores: list[float] = []
    heard: list[bool] = []
    clips = _similar(model, min_similarity, seed, scores)
    clips = _joined(clips, round(seconds * model.sample_rate)) if seconds else clips
    clips = _heard(clips, hears, heard, f"{heard_by} heard {model.instrument}") if hears else clips

    # The folder appears whole or not at all, so its clips are never without their manifest.
    output.parent.mkdir(parents=True, exist_ok=True)
    (scratch := output.parent / f".{secrets.token_hex(6)}.partial").mkdir()  # Scans pass it over.
    try:
        (folder := scratch / "clips").mkdir()
        kept = _write(clips, model, folder, count)
        manifest = {
            "instrument": model.instrument,
            "seed": seed,
            "min_similarity": min_similarity,
            "acceptance_rate": float(np.mean(np.array(scores) >= min_similarity)),
            "frechet": dict(zip(("real", "generated", "untrained"), distances, strict=True)),
            "heard_by": str(heard_by) if heard_by else None,
            "heard_rate": float(np.mean(heard)) if heard else None,
            "similarity": kept,
            "trained_on": model.origin["trained_on"],
            "checkpoint_sha256": file_digest(checkpoint),
        }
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


def check_distance(real: float | None, generated: float, untrained: float, force: bool) -> None:
    """Print a generator's Fréchet distance between its two bounds, and refuse one that is far."""
    floor = real or 0.0
    limit = floor + _MAX_WAY_LEFT * max(untrained - floor, 0)
    say(
        f"The Fréchet distance to the training clips is {generated:.0f}. Real clips have "
        f"{'not been measured' if real is None else f'{real:.0f}'}, and the untrained generator "
        f"had {untrained:.0f}."
    )
    if generated <= limit:
        return
    cause = f"Above a distance of {limit:.0f}, the clips are probably noise and no instrument."
    if not force:
        raise InstrecError(
            f"{cause}\nNothing was written. Train the generator longer, or add --force."
        )
    say(f"Warning: {cause[0].lower()}{cause[1:]}")


def _listener(name: str | Path, model: WaveGAN, trust_code: bool) -> Callable[[np.ndarray], bool]:
    """Whether the model `name` names the generator's instrument, or its kind, in a clip."""
    recognizer = Recognizer.load(name, trust_code=trust_code)
    matches = ClassMap.between(recognizer.class_names, [model.instrument]).matches
    if not matches:
        raise InstrecError(
            f"{name} has no class for {model.instrument}. Give --heard-by another model."
        )
    wanted = set(matches[0].classes)
    return lambda clip: not wanted.isdisjoint(recognizer.tag(clip, model.sample_rate).instruments)


def _goes_on(tries: int, passed: int) -> bool:
    return tries < _MIN_TRIES or passed >= _MIN_ACCEPTANCE * tries


def _heard(
    clips: Iterator[_Generated], hears: Callable[[np.ndarray], bool], heard: list[bool], who: str
) -> Iterator[_Generated]:
    """Endless clips that pass the model's filter. `heard` gets every try's outcome."""
    passed = 0
    while _goes_on(len(heard), passed):
        heard.append(hears((clip := next(clips))[0]))
        if heard[-1]:
            passed += 1
            yield clip
    raise InstrecError(
        f"{who} in only {passed} of {len(heard)} clips.\n"
        "Nothing was written. Train the generator longer."
    )


def _similar(
    model: WaveGAN, min_similarity: float, seed: int, scores: list[float]
) -> Iterator[_Generated]:
    """Endless pieces that pass the filter, with their similarity. `scores` gets every try's."""
    random, passed = torch.Generator().manual_seed(seed), 0
    while _goes_on(len(scores), passed):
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


def _joined(pieces: Iterator[_Generated], size: int) -> Iterator[_Generated]:
    """Clips of `size` samples, each with the similarity of its worst piece."""
    for samples, similarity in pieces:
        while len(samples) < size:
            more, score = next(pieces)
            samples, similarity = _crossfade(samples, more), min(similarity, score)
        yield samples[:size], similarity


def _write(
    clips: Iterator[_Generated], model: WaveGAN, folder: Path, count: int
) -> dict[str, float]:
    """Write the clips and labels.csv, and return each file's similarity."""
    kept: dict[str, float] = {}
    for index in progress(range(count), count, "Generating"):
        samples, similarity = next(clips)
        soundfile.write(folder / (name := f"{index:06}.wav"), samples, model.sample_rate)
        kept[name] = round(similarity, 4)
    with (folder / "labels.csv").open("w", encoding="utf-8", newline="") as file:
        rows = [(name, csv_text(model.instrument), "train") for name in kept]
        csv.writer(file).writerows([("path", "labels", "split"), *rows])
    return kept


def _crossfade(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    overlap = min(_CROSSFADE_SAMPLES, len(first), len(second) // 2)
    rise = np.linspace(0, 1, overlap, dtype=np.float32)
    blend = first[len(first) - overlap :] * (1 - rise) + second[:overlap] * rise
    return np.concatenate([first[: len(first) - overlap], blend, second[overlap:]])
