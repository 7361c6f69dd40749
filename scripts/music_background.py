"""Embed the music and sounds against which add_classes.yaml learns; see checkpoints/music.md.

Run it again whenever the weights of `music` change. It takes windows of the real music, the notes
and the stems in SOURCES, sums of those stems, the demo clips, and hums and noises.
"""

import argparse
from collections import defaultdict
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np
import soundfile

from instrec.audio import read, resample
from instrec.data import DemoDataModule
from instrec.data.sources import list_sources
from instrec.inference.model import Model
from instrec.inference.named import open_model
from instrec.inference.windows import cut, is_silent, peak
from instrec.models.background import save_background
from instrec.synthesis.interference import interference

MUSIC, NOTES_PER_CLASS, STEMS_PER_CLASS, SUMS, DEMO, NOISES = 2400, 60, 25, 600, 300, 100


def music_windows(path: Path, count: int, model: Model) -> Iterator[np.ndarray]:
    """Spread evenly over a track, whose rest is not decoded."""
    with soundfile.SoundFile(path) as file:
        size = model.spec.window.samples(file.samplerate)
        for start in np.linspace(0, max(0, file.frames - size), count + 2)[1:-1]:
            file.seek(int(start))
            samples = file.read(size, "float32", always_2d=True).mean(axis=1)
            yield resample(samples, file.samplerate, model.sample_rate)


def any_window(path: Path, model: Model, rng: np.random.Generator) -> np.ndarray:
    windows = list(cut([read(path, model.sample_rate)], model.spec.window, model.sample_rate))
    return windows[rng.integers(len(windows))].samples


def windows(sources: Path, model: Model) -> Iterator[np.ndarray]:
    rng, size = np.random.default_rng(0), model.spec.window.samples(model.sample_rate)
    groups = defaultdict(list)
    for source in list_sources(sources):
        groups[source.kind, source.instrument].append(source.path)
    for path in (tracks := groups["music", ""]):
        yield from music_windows(path, -(-MUSIC // len(tracks)), model)
    stems = []
    for (kind, _), paths in groups.items():
        count = {"notes": NOTES_PER_CLASS, "stems": STEMS_PER_CLASS}.get(kind, 0)
        for index in rng.permutation(len(paths))[:count]:
            yield (window := any_window(paths[index], model, rng))
            stems += [window / (window.std() + 1e-9)] * (kind == "stems")
    for _ in range(SUMS):
        chosen = rng.choice(len(stems), rng.integers(2, 5), replace=False)
        yield sum(stems[index] * np.float32(rng.uniform(0.4, 1)) for index in chosen)
    demo = [clip.path for clip in DemoDataModule().clips]
    yield from (any_window(demo[index], model, rng) for index in rng.permutation(len(demo))[:DEMO])
    yield from (interference(size, model.sample_rate, rng) for _ in range(NOISES))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sources", type=Path, help="what gather_sources.py built")
    parser.add_argument("output", type=Path)
    args = parser.parse_args()
    model, rows = open_model("music", "cpu")[0], []
    window, size = model.spec.window, model.spec.window.samples(model.sample_rate)
    heard = (
        window.fill(w, size)[:size] for w in windows(args.sources, model) if not is_silent(peak(w))
    )
    while batch := list(islice(heard, 8)):
        rows += list(model.embeddings(np.stack(batch)))
    save_background(args.output, model, np.array(rows))
    print(f"{len(rows)} windows, {args.output.stat().st_size / 1e6:.1f} MB")


if __name__ == "__main__":
    main()
