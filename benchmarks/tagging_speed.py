"""Time whole `instrec tag` processes beside their baselines. Run it on a quiet Linux machine.

python benchmarks/tagging_speed.py SONG mn04_as.onnx  # SONG: stereo music, which is repeated
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import librosa
import numpy as np
import soundfile

RATE = 44_100
TAG = [sys.executable, "-m", "instrec", "tag"]
DECODE = "import soundfile, sys; [len(soundfile.read(f, dtype='float32')[0]) for f in sys.argv[1:]]"
Command = list[str | Path]


def measure(commands: dict[str, Command], rounds: int) -> list[tuple[float, float]]:
    """Each command's best seconds and its peak gigabytes. They take turns, to share any noise."""
    found: dict[str, list[tuple[float, float]]] = {name: [] for name in commands}
    for _ in range(rounds):
        for name, command in commands.items():
            start = time.perf_counter()
            with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
                _, status, usage = os.wait4(process.pid, 0)
            if status:
                raise SystemExit(f"{name} failed")
            found[name].append((time.perf_counter() - start, usage.ru_maxrss / 1e6))
    for name, runs in found.items():
        print("  {:28}{:7.2f} s{:6.2f} GB".format(name, *min(runs)), flush=True)
    return [min(runs) for runs in found.values()]


def write_inputs(song: Path, folder: Path) -> None:
    samples = librosa.load(song, sr=RATE, mono=False)[0]
    stereo = np.resize(np.broadcast_to(samples, (2, samples.shape[-1])).T, (200 * RATE, 2))
    options = {"compression_level": 0.45, "bitrate_mode": "CONSTANT"}  # 192 kbit/s
    soundfile.write(folder / "song.mp3", stereo, RATE, **options)
    soundfile.write(folder / "short.mp3", stereo[: 3 * RATE], RATE, **options)
    for minutes in (10, 100):
        with soundfile.SoundFile(folder / f"{minutes}.flac", "w", RATE, 2) as file:
            for _ in range(minutes):
                file.write(stereo[: 60 * RATE])
    for count, name in ((18, "song"), (1000, "short"), (10_000, "short")):
        (folder / str(count)).mkdir()
        for index in range(count):
            (folder / f"{count}/{index}.mp3").hardlink_to(folder / f"{name}.mp3")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("song", type=Path)
    parser.add_argument("onnx", type=Path)
    args = parser.parse_args()
    script = [sys.executable, Path(__file__).with_name("baseline_mn04.py"), args.onnx]
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        # In a process of its own: a child's peak memory starts from its parent's.
        if (child := os.fork()) == 0:
            write_inputs(args.song, folder)
            os._exit(0)
        os.waitpid(child, 0)
        hour = sorted((folder / "18").iterdir())

        commands = {"an hour: tag": [*TAG, *hour], "an hour: script": [*script, *hour]}
        commands["an hour: decoding"] = [sys.executable, "-c", DECODE, *hour]
        (ours, _), (theirs, _), (floor, _) = measure(commands, 3)
        print(f"{theirs / ours:.2f}x as fast as the script; {ours / floor:.1f}x the floor")

        commands = {"3 s: tag": [*TAG, folder / "short.mp3"]}
        commands["import torch"] = [sys.executable, "-c", "import torch"]
        (ours, _), (theirs, _) = measure(commands, 9)
        print(f"One short file takes {ours / theirs:.2f}x the time of importing torch")

        commands = {
            f"{minutes} minutes: {name}": [*command, folder / f"{minutes}.flac"]
            for name, command in (("tag", TAG), ("script", script))
            for minutes in (10, 100)
        }
        (_, short), (_, long), *_ = measure(commands, 1)
        print(f"100 minutes take {long / short:.2f}x the memory of 10")

        commands = {f"{count} files: tag": [*TAG, folder / count] for count in ("1000", "10000")}
        (few, _), (many, _) = measure(commands, 1)
        print(f"Ten times the files take {many / few:.1f}x the time")


if __name__ == "__main__":
    main()
