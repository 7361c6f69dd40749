"""Mix real stems into pieces whose timelines and leads are known; see docs/timelines.md.

python benchmarks/music_stems.py MULTITRACKS TUNING OUTPUT

MULTITRACKS has MoisesDB's layout. TUNING is a labelled folder, whose solo clips are the stems of
each further group that has three instruments or more. Every second song goes to OUTPUT/fit, and the
others to OUTPUT/held_out. Each of those has the labelled folders `timelines` and `leads`, and
`clips` with its half of TUNING, in which the clips of a song are on the side of its stems.
"""

import argparse
import csv
import json
import shutil
from collections import defaultdict
from pathlib import Path

import numpy as np
import soundfile
from scipy import ndimage

from instrec.audio import read
from instrec.labels.folders import list_folder

RATE, FRAME = 16_000, 4000
PIECES, PIECE_SECONDS, LEAD_SECONDS, LEAD_DB = 3, 60, 10, 6
# A word of a track's type, and the classes that it can be. The song's tuning clips say which.
TRACKS = {
    "drumkit": ("drums",),
    "singer": ("voice",),
    "brass": ("trumpet", "french_horn"),
    "reeds": ("clarinet", "saxophone"),
    **{name: (name,) for name in ("bass_guitar", "acoustic_guitar", "electric_guitar")},
    **{name: (name,) for name in ("piano", "violin", "viola", "bassoon")},
}
NEVER_LEAD = ("drums", "bass_guitar", "double_bass")

Stems = dict[str, np.ndarray]


def songs(multitracks: Path, tuning: Path) -> dict[str, Stems]:
    solos: dict[str, dict[str, list[Path]]] = defaultdict(lambda: defaultdict(list))
    for clip in list_folder(tuning):
        if len(clip.labels) == 1 and clip.path.name.startswith(f"{clip.group}-{min(clip.labels)}"):
            solos[str(clip.group)][min(clip.labels)].append(clip.path)
    found = {}
    for file in multitracks.rglob("data.json"):
        song = json.loads(file.read_text(encoding="utf-8"))
        group = f"{song['artist']}-{song['song']}"
        found[group] = stems = {}
        for stem in song["stems"]:
            for track in stem["tracks"]:
                names = next(names for word, names in TRACKS.items() if word in track["trackType"])
                name = next((each for each in names if each in solos[group]), names[0])
                path = file.parent / stem["stemName"] / f"{track['id']}.{track['extension']}"
                stems[name] = read(path, RATE)
    for group, clips in solos.items():
        if group not in found and group != "freesound" and len(clips) >= 3:
            joined = {n: np.concatenate([read(p, RATE) for p in each]) for n, each in clips.items()}
            found[group] = {name: each / each.std() for name, each in joined.items()}
    return dict(sorted(found.items()))


def levels(samples: np.ndarray) -> np.ndarray:
    return np.sqrt(np.square(samples).reshape(-1, FRAME).mean(axis=1))


def sounding(stem: np.ndarray) -> np.ndarray:
    """The frames within 25 dB of the stem's loud ones, and the rests of up to 1 s between them."""
    loud = levels(stem) > max(1e-9, np.quantile(levels(stem), 0.99) * 10 ** (-25 / 20))
    return loud | ndimage.binary_closing(loud, np.ones(5))


def gate(rng: np.random.Generator) -> np.ndarray:
    """Whether a stem is let through, by frame: never, once for 4 to 10 s, always, or in turns."""
    count, kind = PIECE_SECONDS * RATE // FRAME, rng.random()
    on = np.full(count, kind > 0.85)
    if 0.15 < kind <= 0.3:
        start = rng.integers(count - 40)
        on[start : start + rng.integers(16, 41)] = True
    elif 0.3 < kind <= 0.85:
        on = (np.arange(count)[:, None] >= rng.integers(16, 81, 16).cumsum()).sum(axis=1) % 2
        on = on == rng.integers(2)
    return on


def piece(stems: Stems, rng: np.random.Generator) -> tuple[np.ndarray, list[tuple]]:
    """The stems loop, and each comes and goes."""
    size, length = PIECE_SECONDS * RATE, min(map(len, stems.values()))
    mix, spans, offset = np.zeros(size, np.float32), [], rng.integers(length)
    for name, stem in stems.items():
        looped, on = np.resize(np.roll(stem[:length], -offset), size), gate(rng)
        fades = ndimage.uniform_filter1d(np.repeat(on, FRAME).astype(np.float32), RATE // 20)
        mix += looped * fades
        edges = np.flatnonzero(np.diff(on & sounding(looped), prepend=False, append=False))
        spans += [(name, *times) for times in (edges.reshape(-1, 2) * FRAME / RATE).tolist()]
    return (mix, spans) if spans else piece(stems, rng)


def leads(stems: Stems) -> list[tuple[str, np.ndarray]]:
    """A lead singer in the song's own mix, and any other melody or chord instrument 6 dB above
    each of the rest, with no singer."""
    size, excerpts = LEAD_SECONDS * RATE, []
    for start in range(0, min(map(len, stems.values())) - size + 1, size)[:3]:
        parts = {name: stem[start : start + size] for name, stem in stems.items()}
        band = {name: part for name, part in parts.items() if name != "voice"}
        for name, part in parts.items():
            audible = part.std() > 0.3 * stems[name].std() and sounding(part).mean() > 0.6
            if name in NEVER_LEAD or not audible:
                continue
            if name == "voice":
                excerpts.append((name, sum(parts.values())))
                continue
            limit = part.std() * 10 ** (-LEAD_DB / 20)
            rest = [p * min(1, limit / (p.std() + 1e-9)) for n, p in band.items() if n != name]
            excerpts.append((name, part + sum(rest)))
    return excerpts


def write(folder: Path, name: str, mix: np.ndarray, columns: str, rows: list[tuple]) -> None:
    label(folder, name, columns, rows)
    soundfile.write(folder / name, 0.9 * mix / np.abs(mix).max(), RATE)


def label(folder: Path, name: str, columns: str, rows: list[tuple]) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / "labels.csv").open("a", encoding="utf-8", newline="") as file:
        header = [] if file.tell() else [["path", *columns.split()]]
        csv.writer(file).writerows([*header, *((name, *row) for row in rows)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("multitracks", type=Path)
    parser.add_argument("tuning", type=Path)
    parser.add_argument("output", type=Path, help="a new folder")
    args = parser.parse_args()
    args.output.mkdir(parents=True)
    found, clips = songs(args.multitracks, args.tuning), list_folder(args.tuning)
    groups = [*found, *sorted({str(clip.group) for clip in clips} - {*found})]
    halves = {name: args.output / ("fit", "held_out")[i % 2] for i, name in enumerate(groups)}
    for clip in clips:
        folder, row = halves[str(clip.group)] / "clips", (clip.group, ";".join(sorted(clip.labels)))
        label(folder, clip.path.name, "group labels", [row])
        shutil.copyfile(clip.path, folder / clip.path.name)
    for index, (group, stems) in enumerate(found.items()):
        part, rng = halves[group], np.random.default_rng(index)
        for number in range(PIECES):
            mix, spans = piece(stems, rng)
            rows = [(group, *span) for span in spans]
            write(part / "timelines", f"{group}-{number}.wav", mix, "group labels start end", rows)
        for number, (name, mix) in enumerate(leads(stems)):
            write(part / "leads", f"{group}-{number}.wav", mix, "group labels", [(group, name)])


if __name__ == "__main__":
    main()
