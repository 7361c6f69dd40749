"""Compose and render the demo dataset: `python -m scripts.demo`, from the repository's root."""

import argparse
import csv
import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, combinations
from pathlib import Path
from random import Random

import numpy as np

from .backing import backing_parts
from .leads import LEADS, PHRASE_BARS, lead_part
from .score import draw_form
from .sound import SAMPLE_RATE, render, write_opus

TRAIN_PIECES_PER_CLASS = 26
TRAIN_STARTS_SECONDS = (0.5, 7.0)  # far enough apart to fall in different phrases
TRAIN_SECONDS = 3


@dataclass(frozen=True)
class Clip:
    path: str
    labels: tuple[str, ...]
    group: str
    split: str
    samples: np.ndarray


def rms(samples: np.ndarray) -> float:
    return float(np.sqrt(np.mean(samples**2)))


def playing_rms(samples: np.ndarray) -> float:
    """The level with the rests left out, so that a lead who waits a turn is no louder for it."""
    frame = SAMPLE_RATE // 10
    power = np.mean(samples[: len(samples) // frame * frame].reshape(-1, frame) ** 2, axis=1)
    return float(np.sqrt(power[power > power.max() / 100].mean()))


def mix(rng: Random, leads: list[np.ndarray], backing: np.ndarray) -> np.ndarray:
    """Leads within 2 dB of each other, and the backing 9 to 14 dB below them."""
    samples = backing / rms(backing) * 10 ** (-rng.uniform(9, 14) / 20)
    for lead in leads:
        gain_db = rng.uniform(-1, 1) if len(leads) > 1 else 0
        samples += lead / playing_rms(lead) * 10 ** (gain_db / 20)
    fade = np.linspace(0, 1, SAMPLE_RATE // 100)
    samples[: len(fade)] *= fade
    samples[-len(fade) :] *= fade[::-1]
    return samples / np.abs(samples).max() * rng.uniform(0.45, 0.75)


def train_clips(soundfont: Path) -> Iterator[Clip]:
    seconds = TRAIN_STARTS_SECONDS[-1] + TRAIN_SECONDS
    for name, lead in LEADS.items():
        for number in range(TRAIN_PIECES_PER_CLASS):
            piece = f"{name}_{number:02}"
            rng = Random(piece)
            form, reverb = draw_form(rng, seconds), rng.randint(10, 80)
            part = lead_part(rng, form, lead, lead.programs[number % len(lead.programs)], 0, 1)
            solo = render(form, [part], reverb, seconds, soundfont)
            backing = render(form, backing_parts(rng, form), reverb, seconds, soundfont)
            for letter, start in zip("ab", TRAIN_STARTS_SECONDS, strict=True):
                span = slice(int(start * SAMPLE_RATE), int((start + TRAIN_SECONDS) * SAMPLE_RATE))
                samples = mix(rng, [solo[span]], backing[span])
                yield Clip(f"train/{piece}{letter}.ogg", (name,), piece, "train", samples)


def line_ups() -> list[tuple[str, ...]]:
    """Each class plays three pieces alone, six in a duo, and one or two in a trio."""
    names = list(LEADS)
    Random("line-ups").shuffle(names)
    solos = [(name,) for name in names] * 3
    # Pairing neighbours on a ring gives each class the same number of different partners.
    duos = [
        (names[i], names[j])
        for i, j in combinations(range(len(names)), 2)
        if min(j - i, len(names) - j + i) <= 3
    ]
    trios = [tuple(names[(i + step) % len(names)] for step in (0, 4, 8)) for i in range(4)]
    return [*solos, *duos, *trios]


def test_clips(soundfont: Path) -> Iterator[Clip]:
    for number, names in enumerate(line_ups()):
        piece = f"piece_{number:02}"
        rng = Random(piece)
        seconds = round(rng.uniform(5, 9), 1)
        form, reverb = draw_form(rng, seconds), rng.randint(10, 80)
        # Leads trade phrases only when the clip leaves the second one time to be heard.
        answer_seconds = seconds - form.seconds(PHRASE_BARS * form.beats_per_bar)
        turns = 2 if len(names) > 1 and answer_seconds >= 2.5 and rng.random() < 0.75 else 1
        solos = []
        for index, name in enumerate(names):
            lead = LEADS[name]
            part = lead_part(rng, form, lead, rng.choice(lead.programs), index % turns, turns)
            solos.append(render(form, [part], reverb, seconds, soundfont))
        backing = render(form, backing_parts(rng, form), reverb, seconds, soundfont)
        yield Clip(f"test/{piece}.ogg", names, piece, "test", mix(rng, solos, backing))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--soundfont", type=Path, default="/usr/share/sounds/sf2/FluidR3_GM.sf2")
    parser.add_argument("--output", type=Path, default="instrec/data/demo_clips")
    args = parser.parse_args()
    if not (shutil.which("fluidsynth") and args.soundfont.is_file()):
        parser.error(
            f"needs fluidsynth and {args.soundfont}: apt install fluidsynth fluid-soundfont-gm"
        )

    rows = [("path", "labels", "group", "split")]
    for clip in chain(train_clips(args.soundfont), test_clips(args.soundfont)):
        path = args.output / clip.path
        path.parent.mkdir(parents=True, exist_ok=True)
        write_opus(path, clip.samples)
        rows.append((clip.path, ";".join(clip.labels), clip.group, clip.split))
    with (args.output / "labels.csv").open("w", encoding="utf-8", newline="") as table:
        csv.writer(table, lineterminator="\n").writerows(rows)
    print(f"Wrote {len(rows) - 1} clips to {args.output}")


if __name__ == "__main__":
    main()
