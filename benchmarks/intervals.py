"""How long `instrec compare` takes, and how often its 95% intervals hold the true value.

python benchmarks/intervals.py time [--runs 5] [--clips 5000] [--classes 20]
python benchmarks/intervals.py coverage [--recordings 30 100 300] [--repeats 400]

The scores are simulated. The clips of a recording share their labels and most of their noise, a
class plays in 30% of the recordings, and a tenth of the labels are unknown.
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np

from instrec.evaluation.intervals import Outcomes, intervals, paired_intervals, weighted_metrics
from instrec.evaluation.predictions import predictions_file, write_predictions
from instrec.labels.clip import Clip

KEYS = ("f1_micro", "f1_macro", "f1_weighted", "map", "lrap", "f1/0")


def simulate(seed: int, recordings: int, clips: int, classes: int, runs: int) -> list[Outcomes]:
    """Models of rising skill, on the same clips."""
    random, shape = np.random.default_rng(seed), (recordings, classes)
    targets, known = (np.repeat(random.random(shape) < share, clips, 0) for share in (0.3, 0.9))
    hardness = np.repeat(random.normal(size=shape), clips, 0)
    names, groups = [*map(str, range(classes))], np.repeat(range(recordings), clips).tolist()
    found = []
    for run in range(runs):
        noise = 0.8 * hardness + 0.6 * random.normal(size=targets.shape)
        scores = 1 / (1 + np.exp(-(1.5 + 0.2 * run) * (targets - 0.5) - noise))
        found.append(Outcomes(names, scores, scores >= 0.5, targets, known, groups))
    return found


def metrics_of(run: Outcomes) -> dict[str, float]:
    once = weighted_metrics(run, np.zeros(len(run.scores), int), np.ones((1, 1)))
    return {key: float(values[0]) for key, values in once.items()}


def measure_time(runs: int, clips: int, classes: int) -> None:
    listed = [Clip(Path(f"{n}.wav"), frozenset()) for n in range(clips)]
    split = "path,start,end,bytes,sound\n" + "".join(f"{n}.wav,,,{n},{n}\n" for n in range(clips))
    with tempfile.TemporaryDirectory() as home:
        for number, run in enumerate(simulate(0, clips, 1, classes, runs)):
            (folder := Path(home, str(number))).mkdir()
            arrays = run.targets, run.known, run.scores
            write_predictions(predictions_file(folder, "test"), listed, run.class_names, *arrays)
            metrics = metrics_of(run) | {f"threshold/{name}": 0.5 for name in run.class_names}
            metrics = {f"test/{key}": value for key, value in (metrics | {"clips": clips}).items()}
            (folder / "metrics.json").write_text(json.dumps(metrics))
            (folder / "config.yaml").write_text(f"model: {{number: {number}}}")
            (folder / "split.csv").write_text(split)
        folders = sorted(Path(home).iterdir())
        for flags in ([], ["--per-class", "--baseline", folders[0]]):
            start, before = time.perf_counter(), children_seconds()
            command = [sys.executable, "-m", "instrec", "compare", *folders, *flags]
            subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
            wall, cpu = time.perf_counter() - start, children_seconds() - before
            print(f"compare {' '.join(flags[:2])}: {cpu:.1f} s of CPU, {wall:.1f} s on the clock")


def children_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def measure_coverage(sizes: list[int], repeats: int) -> None:
    old, new = map(metrics_of, simulate(0, 200_000, 4, 5, 2))  # So many stand for the truth.
    truths = {"mean": old, "difference": {key: new[key] - old[key] for key in KEYS}}
    print("recordings", "interval", *KEYS, sep="\t")
    for size in sizes:
        held: Counter[tuple[str, str]] = Counter()
        for seed in range(1, repeats + 1):
            a, b = simulate(seed, size, 4, 5, 2)
            for kind, found in zip(
                truths, [intervals(a), paired_intervals([([b], [a])])], strict=True
            ):
                for key in found.keys() & KEYS:
                    held[kind, key] += found[key][0] <= truths[kind][key] <= found[key][1]
        for kind in truths:
            print(size, kind, *(f"{held[kind, key] / repeats:.0%}" for key in KEYS), sep="\t")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=("time", "coverage"))
    for name, default in {"runs": 5, "clips": 5000, "classes": 20, "repeats": 400}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("--recordings", type=int, nargs="+", default=[30, 100, 300])
    options = parser.parse_args()
    if options.what == "time":
        measure_time(options.runs, options.clips, options.classes)
    else:
        measure_coverage(options.recordings, options.repeats)
