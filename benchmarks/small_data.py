"""How well the recipes learn from a modest set of real notes, as typed.

python benchmarks/small_data.py PHILHARMONIA WORK swin han "timm --model.pretrained true"
python benchmarks/small_data.py PHILHARMONIA WORK finetune --train 5 20 --instruments banjo oboe

Each recipe trains for at most three minutes. Without --train, a class has 110 notes, which the
recipe splits as it would any folder. With it, a class has that many notes to train and validate
on, and all sizes are tested on the same other notes. Each of --draws picks other notes.
"""

import argparse
import csv
import json
import random
import re
import statistics
import subprocess
import sys
import time
from pathlib import Path

INSTRUMENTS = ["cello", "clarinet", "flute", "saxophone", "trumpet", "violin"]
NOTES, TEST_NOTES = 110, 40


def write_table(
    philharmonia: Path, folder: Path, names: list[str], train: int | None, draw: int
) -> None:
    rows = [("path", "labels", "split")]
    for name in names:
        paths = sorted(
            p.resolve() for p in (philharmonia / name).rglob("*.mp3") if p.stat().st_size
        )
        random.Random(draw).shuffle(paths)
        if train is None:
            rows += [(str(path), name, "") for path in paths[:NOTES]]
        else:
            rows += [(str(path), name, "test") for path in paths[:TEST_NOTES]]
            rows += [(str(path), name, "train") for path in paths[TEST_NOTES:][:train]]
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / "labels.csv").open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows(rows)


def fit(recipe: str, data: Path, run: Path) -> tuple[float, str]:
    command = [sys.executable, "-m", "instrec", "fit", "--trainer.max_time=00:00:03:00"]
    command += ["--config", *recipe.split()]
    command += ["--data=folder.yaml", f"--data.root={data}", f"--run_dir={run}"]
    start = time.perf_counter()
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(done.stderr)
    metrics = json.loads((run / "metrics.json").read_text())
    epochs = re.findall(r"^Epoch (\d+)", done.stderr, re.MULTILINE)[-1]
    return metrics["test/f1_macro"], (
        f"macro F1 {metrics['test/f1_macro']:.3f} on {metrics['test/clips']} test notes "
        f"(validation {metrics['val/f1_macro']:.3f}), {epochs} epochs, "
        f"{time.perf_counter() - start:.0f} s in all"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("philharmonia", type=Path)
    parser.add_argument("work", type=Path, help="a new folder for the tables and the runs")
    parser.add_argument("recipes", nargs="*", help="a recipe's name, with any flags")
    parser.add_argument("--instruments", nargs="+", default=INSTRUMENTS, help="folder names")
    parser.add_argument("--train", type=int, nargs="+", default=[None], help="notes a class")
    parser.add_argument("--draws", type=int, nargs="+", default=[0], help="seeds of the notes")
    args = parser.parse_args()
    for train in args.train:
        size, scores = train or NOTES, [[] for _ in args.recipes]
        for draw in args.draws:
            name = f"{size}-draw{draw}" if draw else str(size)
            write_table(
                args.philharmonia,
                data := args.work / f"notes-{name}",
                args.instruments,
                train,
                draw,
            )
            for index, recipe in enumerate(args.recipes):
                run = args.work / f"{Path(recipe.split()[0]).stem}-{name}-{index}"
                score, line = fit(recipe, data, run)
                scores[index].append(score)
                print(f"{size} a class, draw {draw}, {recipe}: {line}", flush=True)
        for recipe, each in zip(args.recipes, scores, strict=True):
            if len(each) > 1:
                print(f"{size} a class, {recipe}: mean macro F1 {statistics.mean(each):.3f}")


if __name__ == "__main__":
    main()
