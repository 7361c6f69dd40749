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

import numpy as np

RATE = 44_100
TAG = [sys.executable, "-m", "instrec", "tag"]
DECODE = "import soundfile, sys; [len(soundfile.read(f, dtype='float32')[0]) for f in sys.argv[1:]]"
PARTS = ["short", "hour", "memory", "files"]
Command = list[str | Path]


def run(command: Command) -> tuple[float, float]:
    """Seconds, and peak megabytes."""
    start = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{command[:5]} failed")
    return time.perf_counter() - start, usage.ru_maxrss * 1024 / 1e6


def compare(title: str, commands: dict[str, Command], rounds: int) -> None:
    """The commands take turns, to share any noise. With several rounds, one more warms them up."""
    turns = [[run(each) for each in commands.values()] for _ in range(rounds + (rounds > 1))]
    seconds, megabytes = np.array(turns[-rounds:]).T
    print(f"{title}: the median and range of {rounds}")
    for name, times, peaks in zip(commands, seconds, megabytes, strict=True):
        ratio = "" if name == next(iter(commands)) else spread(times / seconds[0])
        print(f"  {name:22}{spread(times):22} s {peaks.max():5.0f} MB  {ratio}", flush=True)


def spread(values: np.ndarray) -> str:
    return f"{np.median(values):.2f} ({values.min():.2f} to {values.max():.2f})"


def write_inputs(song: Path, folder: Path, parts: list[str]) -> None:
    import librosa
    import soundfile

    samples = librosa.load(song, sr=RATE, mono=False)[0]
    stereo = np.resize(np.broadcast_to(samples, (2, samples.shape[-1])).T, (200 * RATE, 2))
    options = {"compression_level": 0.45, "bitrate_mode": "CONSTANT"}  # 192 kbit/s
    soundfile.write(folder / "song.mp3", stereo, RATE, **options)
    soundfile.write(folder / "short.mp3", stereo[: 3 * RATE], RATE, **options)
    for minutes in (10, 100) if "memory" in parts else ():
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
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--earlier", type=Path, help="a checkout to compare with on 10,000 files")
    parser.add_argument("--model", help="a model that tags the hour too, beside the default one")
    args = parser.parse_args()
    os.environ["ORT_DISABLE_TELEMETRY"] = "1"
    script = [sys.executable, Path(__file__).with_name("baseline_mn04.py"), args.onnx]
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        # In a process of its own: a child's peak memory starts from its parent's.
        if (child := os.fork()) == 0:
            write_inputs(args.song, folder, args.only)
            os._exit(0)
        os.waitpid(child, 0)
        print("The last column is each command's time over that of the first.")
        if "short" in args.only:
            torch = [sys.executable, "-c", "import torch"]
            compare("3 s", {"import torch": torch, "tag": [*TAG, folder / "short.mp3"]}, 5)
        if "hour" in args.only:
            hour = sorted((folder / "18").iterdir())
            commands = {
                "tag": TAG,
                **({"tag --model": [*TAG, "--model", args.model]} if args.model else {}),
                "script": script,
                "decoding": [sys.executable, "-c", DECODE],
            }
            compare("An hour", {name: [*each, *hour] for name, each in commands.items()}, 5)
        if "memory" in args.only:
            compare("Length", {f"{n} minutes": [*TAG, folder / f"{n}.flac"] for n in (10, 100)}, 1)
        if "files" in args.only:
            compare("Files", {f"{n} files": [*TAG, folder / str(n)] for n in (1000, 10_000)}, 1)
        if args.earlier:
            many = [*TAG, folder / "10000"]
            compare("10,000 files", {"earlier": ["env", "-C", args.earlier, *many], "tag": many}, 5)


if __name__ == "__main__":
    main()
