"""Write a labelled folder that follows IRMAS's protocol without its audio; see docs/excerpts.md.

Training and validation excerpts last 3 s and have one predominant instrument, the lead, as their
only label. The test split holds real clips, which can have several labels.
"""

import argparse
import csv
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import soundfile
from numpy.random import Generator
from scipy import fft

from instrec.audio import read
from instrec.console import progress
from instrec.data.bank import Listed, build_bank
from instrec.data.sources import list_sources
from instrec.errors import InstrecError, check_range
from instrec.files.storage import check_output, file_digest
from instrec.instruments import GROUPS, INSTRUMENTS, IRMAS_CODES
from instrec.labels.folders import list_folder
from instrec.synthesis.effects import Effects, level
from instrec.synthesis.mixer import Bank, Sample, crop

RATE = 22_050
SIZE = 3 * RATE
LEADS = sorted(IRMAS_CODES.values())
RHYTHM_SECTION = ("drums", "bass_guitar", "double_bass")
# Karoryfer recorded both Weresax and the tonejs saxophone, so the two stay on one side.
HELD_OUT = (
    *("bigcat", "weresax", "martin", "fsbs", "salamander", "vcsl", "killer", "layered2", "pearl"),
    *(
        f"tonejs/{x}"
        for x in ("clarinet", "double_bass", "flute", "saxophone", "trumpet", "violin")
    ),
    *(f"nsynth_organ_electronic_{number}" for number in ("001", "057", "104")),
    *("makam_barbaros", "makam_guelcin"),
)
_RHYTHM_DB, _OTHER_DB, _LOUDEST_BACKING_DB = (-14, -5), (-20, -12), -4  # Against the lead.
_SOLO_SHARE = 0.15
_EXCERPTS_PER_PART = 5
_LENGTHS = (65_536, SIZE, 67_500)  # Samples that are fitted into SIZE, which detunes them a little.
_ATTEMPTS = 200

Row = tuple[str, str, str, str]


def split_sources(root: Path, held_out: Sequence[str]) -> dict[str, list[Listed]]:
    """Each split's notes and stems. A copy of a held-out file does not train."""
    train, val = [], []
    for source in list_sources(root):
        synthetic = source.library == "sung" or source.library.startswith("tonewheel_")
        if source.instrument in (*LEADS, *RHYTHM_SECTION) and not synthetic:
            held = {source.library, f"{source.library}/{source.instrument}"}.intersection(held_out)
            (val if held else train).append((source, file_digest(source.path)))
    digests = {digest for _, digest in val}
    splits = {"train": [each for each in train if each[1] not in digests], "val": val}
    for split, listed in splits.items():
        if missing := set(LEADS).difference(source.instrument for source, _ in listed):
            raise InstrecError(
                f"The {split} split has no {', '.join(sorted(missing))}. Check --held-out, and "
                f"that {root} has two libraries of each instrument."
            )
    return splits


def draw_lead(bank: Bank, name: str, length: int, rng: Generator) -> tuple[Sample, float]:
    """A sample, and a position from which it sounds for at least two thirds of the excerpt."""
    for _ in range(_ATTEMPTS if name in bank.instruments else 0):
        sample, position = bank.instruments[name].draw(rng), rng.random()
        frames = crop(sample, length, position)[: length - length % 30].reshape(30, -1).std(axis=1)
        if np.mean(frames > 0.1 * max(sample.rms, frames.max() / 2)) >= 2 / 3:
            return sample, position
    raise InstrecError(f"No recording of {name} sounds for most of 3 s.")


def draw_backing(bank: Bank, lead: str, rng: Generator) -> list[str]:
    """From a kind of group that the lead plays in: its rhythm section, and up to two others."""
    if rng.random() < _SOLO_SHARE:
        return []
    shares = np.array([GROUPS[group] * INSTRUMENTS[lead].groups.get(group, 0) for group in GROUPS])
    group = rng.choice(list(GROUPS), p=shares / shares.sum())
    names = [
        str(name)
        for name in rng.permutation(sorted(bank.instruments))
        if name != lead and rng.random() < INSTRUMENTS[name].groups.get(group, 0)
    ]
    return [n for n in names if n in RHYTHM_SECTION] + [n for n in names if n in LEADS][:2]


def mix(bank: Bank, effects: Effects, lead: str, rng: Generator) -> tuple[np.ndarray, Sample]:
    """An excerpt, and the sample that its lead comes from."""
    length, flat = int(rng.choice(_LENGTHS)), np.ones(len(effects.hz), np.complex64)
    room = flat + effects.reverberate(flat, rng) * 10 ** rng.uniform(-1.3, 0)

    def record(sample: Sample, position: float) -> np.ndarray:
        return effects.equalise(effects.spectrum(crop(sample, length, position)), rng) * room

    first, position = draw_lead(bank, lead, length, rng)
    spectrum, backing = record(first, position), np.zeros_like(flat)
    for name in draw_backing(bank, lead, rng):
        sample = bank.instruments[name].draw(rng, first.chart)
        if crop(sample, length, position).std() > 0.1 * sample.rms:  # Otherwise it rests.
            part = record(sample, position)
            decibels = rng.uniform(*(_OTHER_DB if name in LEADS else _RHYTHM_DB))
            backing += part * (10 ** (decibels / 20) / level(part))
    backing *= min(1, 10 ** (_LOUDEST_BACKING_DB / 20) / level(backing))
    noise = effects.noise(rng) * 10 ** (rng.uniform(-65, -35) / 20)
    return fft.irfft(spectrum / level(spectrum) + backing + noise, SIZE), first


def write_clip(audio: np.ndarray, path: Path) -> None:
    """Every split has the same level and format."""
    path.parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(path, 0.9 * audio / (np.abs(audio).max() or 1), RATE, "PCM_16")


def write_split(
    listed: list[Listed], split: str, count: int, seed: int, effects: Effects, folder: Path
) -> Iterator[Row]:
    """`count` excerpts of each lead. A group is one library's notes, or one recording."""
    bank = build_bank(listed, max(1, count // _EXCERPTS_PER_PART), RATE, seed, None)
    total, groups = count * len(LEADS), {}
    for index in progress(range(total), total, f"Mixing {split} excerpts"):
        number, column = divmod(index, len(LEADS))
        audio, sample = mix(bank, effects, LEADS[column], np.random.default_rng([seed, index]))
        path = folder / split / LEADS[column] / f"{number:04}.wav"
        write_clip(audio, path)
        group = groups.setdefault(sample.audio.file, f"{split}-{len(groups)}")
        yield path.relative_to(folder).as_posix(), LEADS[column], group, split


def list_real_clips(folder: Path) -> list[Row]:
    """The clips that have any of the eleven instruments."""
    clips = list_folder(folder.resolve()) if folder.is_dir() else []
    rows = [
        (str(clip.path), ";".join(sorted(labels)), clip.group or "", "test")
        for clip in clips
        if (labels := clip.labels.intersection(LEADS))
    ]
    if not rows:
        raise InstrecError(f"{folder} is not a labelled folder with any of IRMAS's instruments.")
    return rows


def write_real_clips(clips: Sequence[Row], folder: Path) -> Iterator[Row]:
    """Copies in the excerpts' format, as a model cannot learn bands that training leaves empty."""
    for number, (source, labels, group, split) in enumerate(clips):
        name = f"test/{number:04}_{Path(source).stem}.wav"
        write_clip(read(source, RATE), folder / name)
        yield name, labels, group, split


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sources", type=Path, help="as gather_sources.py makes it")
    parser.add_argument("test", type=Path, help="a labelled folder of real clips")
    parser.add_argument("output", type=Path, help="a new folder")
    parser.add_argument("--train", type=int, default=610, help="excerpts per instrument")
    parser.add_argument("--val", type=int, default=60, help="excerpts per instrument")
    parser.add_argument("--held-out", nargs="+", default=HELD_OUT, metavar="LIBRARY[/INSTRUMENT]")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args(argv)
    for option, lowest in (("train", 1), ("val", 1), ("seed", 0)):
        check_range(f"--{option}", getattr(args, option), lowest, 10**9)
    if args.output.exists():
        raise InstrecError(f"{args.output} exists already. Name a new folder.")
    check_output(args.output, [])
    clips, splits = list_real_clips(args.test), split_sources(args.sources, args.held_out)
    effects = Effects(SIZE, RATE)
    args.output.parent.mkdir(parents=True, exist_ok=True)
    # Half a folder would pass for a whole dataset, so it gets its name only at the end.
    with tempfile.TemporaryDirectory(prefix=".", dir=args.output.parent) as temporary:
        folder = Path(temporary, "excerpts")
        rows = list(write_real_clips(clips, folder))
        for offset, (split, listed) in enumerate(splits.items()):
            count, seed = getattr(args, split), 2 * args.seed + offset
            rows += write_split(listed, split, count, seed, effects, folder)
        with (folder / "labels.csv").open("w", encoding="utf-8", newline="") as table:
            csv.writer(table).writerows([("path", "labels", "group", "split"), *rows])
        folder.rename(args.output)


if __name__ == "__main__":
    try:
        main()
    except InstrecError as error:
        print(error, file=sys.stderr)
        sys.exit(2)
