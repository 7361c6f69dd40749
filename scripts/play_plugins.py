"""Add stems of a tonewheel organ and of amplified guitars to SOURCES; see checkpoints/music.md.

Composed parts go through setBfree, and through Guitarix's models of valve amplifiers and cabinets.
They are Debian's packages `setbfree` and `guitarix-lv2`. Run gather_sources.py first.
"""

import argparse
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np
import soundfile
from electronic import REGISTRATIONS
from lv2 import BLOCK, Plugin
from numpy.random import Generator

from instrec.audio import read, resample
from instrec.instruments import PROFILES
from instrec.partials.pitch import find_note
from instrec.synthesis.chart import PART_SECONDS, Chart
from instrec.synthesis.performance import Part, perform
from instrec.synthesis.sampler import Sampler

RATE, STEM_RATE, STEMS = 48_000, 16_000, 130
_CLEAN_GUITARS = ("emily", "shiny_pickup")
# Each control's range, in the order of the ports. The last three choose the circuits.
_AMPLIFIER = {
    **{"MasterGain": (-15, -5), "PreGain": (-12, 15), "Distortion": (1, 70), "Drive": (0.01, 0.9)},
    **dict.fromkeys(("Middle", "Bass", "Treble"), (0.2, 0.9)),
    **{"Cabinet": (5, 12), "Presence": (1, 7), "model": (0, 18), "t_model": (0, 26)},
    "c_model": (0, 16),
}
_AMPLIFIER_PORTS = (*_AMPLIFIER, "control", "notify", "SCHEDULE", "out", "in", "BYPASS", "HIGHGAIN")
# setBfree's MIDI controllers. A drawbar is fully out at 0.
_DRAWBARS, _ROTARY_SPEED, _PERCUSSION, _OVERDRIVE, _VIBRATO_KIND, _VIBRATO = 70, 1, 80, 65, 92, 95


def organ_stem(organ: Plugin, rng: Generator) -> np.ndarray:
    part = Part.draw(PROFILES["organ"], Chart.draw(rng), range(43, 97), rng)
    pulled = np.array([int(bar) for bar in rng.choice(REGISTRATIONS)])
    pulled = np.clip(pulled + rng.integers(-1, 4, 9) * (rng.random(9) < 0.3), 0, 8)
    controls = {_DRAWBARS + index: 127 - 127 * bar // 8 for index, bar in enumerate(pulled)}
    controls |= {each: 127 * (rng.random() < 0.4) for each in (_PERCUSSION, _OVERDRIVE, _VIBRATO)}
    controls |= {each: rng.integers(128) for each in (_ROTARY_SPEED, _VIBRATO_KIND)}
    events, count = defaultdict(list), round(PART_SECONDS * RATE / BLOCK)
    events[0] = [bytes([0xB0, number, value]) for number, value in controls.items()]
    events[int(rng.integers(2 * count))].append(bytes([0xB0, _ROTARY_SPEED, rng.integers(128)]))
    for note in part.notes:
        start, end = (
            round(time * RATE / BLOCK) for time in (note.start, note.start + note.seconds)
        )
        if (end := min(end, count - 1)) > (start := max(start, 0)):
            events[start].append(bytes([0x90, note.pitch, 100]))
            events[end].insert(0, bytes([0x80, note.pitch, 0]))
    blocks = []
    for index in range(count):
        organ.run(events[index])
        blocks.append(organ.ports["left"][:BLOCK] + organ.ports["right"][:BLOCK])
    return np.concatenate(blocks)


def guitar_stem(amplifier: Plugin, guitar: Sampler, rng: Generator) -> np.ndarray:
    profile = replace(PROFILES["electric_guitar"], amplified=0, pedals=0.05)
    part = Part.draw(profile, Chart.draw(rng), range(profile.lowest, profile.highest + 1), rng)
    clean = perform(guitar.play(part, False, rng), part, profile, RATE, rng)
    for name, (low, high) in _AMPLIFIER.items():
        value = rng.uniform(low, high)
        amplifier.ports[name][0] = int(value) if "model" in name else value
    amplifier.ports["BYPASS"][0] = 1  # It is on at 1.
    # The first second is silence, in which the new settings take effect.
    padded = np.pad(0.4 * clean / np.abs(clean).max(), (RATE, -(RATE + len(clean)) % BLOCK))
    for block in padded.reshape(-1, BLOCK):
        amplifier.ports["in"][:BLOCK] = block
        amplifier.run()
        block[:] = amplifier.ports["out"][:BLOCK]
    return padded[RATE:]


def sampler(folder: Path) -> Sampler:
    paths = sorted(folder.iterdir())
    return Sampler([read(path, RATE) for path in paths], [find_note(p.stem) for p in paths], RATE)


def write(samples: np.ndarray, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    samples = resample(samples, RATE, STEM_RATE)
    soundfile.write(path, 0.9 * samples / np.abs(samples).max(), STEM_RATE)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sources", type=Path)
    parser.add_argument(
        "--lv2", type=Path, default=Path("/usr/lib/lv2"), help="the plug-ins' folder"
    )
    args = parser.parse_args()
    rng, stems = np.random.default_rng(0), args.sources / "stems"
    organ = Plugin(args.lv2 / "b_synth/b_synth.so", ("control", "notify", "left", "right"), RATE)
    amplifier = Plugin(args.lv2 / "gx_amp.lv2/gx_amp.so", _AMPLIFIER_PORTS, RATE)
    guitars = [sampler(args.sources / "notes" / n / "electric_guitar") for n in _CLEAN_GUITARS]
    for index in range(STEMS):
        write(organ_stem(organ, rng), stems / "setbfree" / "organ" / f"{index}.flac")
        amplified = guitar_stem(amplifier, guitars[index % len(guitars)], rng)
        write(amplified, stems / "guitarix" / "electric_guitar" / f"{index}.flac")


if __name__ == "__main__":
    main()
