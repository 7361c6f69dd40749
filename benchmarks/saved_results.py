"""How long questions to saved results take, from the start of the command to its end.

    python benchmarks/saved_results.py [--records 100000] [--runs 3]

The records repeat the answers of `music` for the demo pieces, under paths that do not exist.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import instrec

PIECES = Path(instrec.__file__).with_name("data") / "demo_clips/test"
QUESTION = "--only piano --without voice,drums"
COMMANDS = [
    f"music.jsonl {QUESTION} --output piano.m3u8",
    f"music.jsonl {QUESTION} --report piano.html",
    "music.jsonl --summary",
    "music.jsonl --output all.m3u8",
    "music.jsonl --report all.html",
    "timelines.jsonl --report all.html",
    "music.jsonl --output music.csv",
    f"music.csv {QUESTION} --output piano.m3u8",
]


def save_results(folder: Path, count: int) -> None:
    instrec.tag_library(PIECES, folder / "pieces.jsonl", timeline=True)
    pieces = [each.to_dict() for each in instrec.read_results(folder / "pieces.jsonl")]
    with (
        (folder / "music.jsonl").open("w") as plain,
        (folder / "timelines.jsonl").open("w") as full,
    ):
        for index in range(count):
            path = folder / f"unplugged/album {index // 10:05}/{index % 10} song.flac"
            record = pieces[index % len(pieces)] | {"path": str(path)}
            print(json.dumps(record), file=full)
            del record["timeline"]
            print(json.dumps(record), file=plain)
    spans = statistics.mean(len(each["timeline"]) for each in pieces)
    matches = instrec.tag_library(
        folder / "music.jsonl", only="piano", without="voice,drums"
    ).matches
    print(f"{count} records; {matches} match; {spans:.1f} spans in each timeline")


def seconds(command: str, folder: Path) -> tuple[float, float]:
    """Of CPU time, and on the clock."""
    before = os.times()
    args = [sys.executable, "-m", "instrec", "tag", *command.split()]
    subprocess.run(args, cwd=folder, check=True, capture_output=True)
    after = os.times()
    return sum(after[2:4]) - sum(before[2:4]), after.elapsed - before.elapsed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--records", type=int, default=100_000)
    parser.add_argument("--runs", type=int, default=3)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        save_results(Path(name), options.records)
        for command in COMMANDS:
            runs = [seconds(command, Path(name)) for _ in range(options.runs)]
            times, clock = sorted(run[0] for run in runs), statistics.median(run[1] for run in runs)
            spread = f"{statistics.median(times):.1f} ({times[0]:.1f} to {times[-1]:.1f})"
            print(f"{command:<75} {spread} s of CPU, {clock:.1f} s in all", flush=True)


if __name__ == "__main__":
    main()
