"""Measure add_classes.yaml, as typed, on pairs of instruments; see docs/fine-tuning.md.

python benchmarks/music_add_classes.py PHILHARMONIA TABLE TUNING WORK

TABLE lists songs as for music_songs.py, and TUNING is a labelled folder of clips. Only the half of
each that chose no setting is scored. As all the models share the network of `music` up to its last
layer, the other music is embedded once, and kept in WORK.
"""

import argparse
import random
import resource
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from music_timelines import part_of, predictions, read_rows

from instrec import Recognizer
from instrec.inference.model import Model
from instrec.inference.named import open_model
from instrec.inference.result import summarise
from instrec.inference.window_scores import WindowScores
from instrec.instruments import canonical

PAIRS = ("mandolin+cor anglais", "bass clarinet+contrabassoon")
CLIPS, TEST_CLIPS = 12, 60


def fit(philharmonia: Path, names: list[str], draw: int, folder: Path) -> dict[str, list[Path]]:
    """Train in `folder`, and return the other notes of each class."""
    others = {}
    for name in names:
        paths = sorted(path for path in (philharmonia / name).glob("*.mp3") if path.stat().st_size)
        random.Random(draw).shuffle(paths)
        (clips := folder / "clips" / name).mkdir(parents=True)
        for path in paths[:CLIPS]:
            shutil.copy(path, clips)
        others[name] = paths[CLIPS:][:TEST_CLIPS]
    command = [sys.executable, "-m", "instrec", "fit", "--config=add_classes.yaml"]
    command += [
        "--data=folder.yaml",
        f"--data.root={folder / 'clips'}",
        f"--run_dir={folder / 'run'}",
    ]
    done = subprocess.run(command, capture_output=True, text=True)
    (folder / "fit.log").write_text(done.stderr + done.stdout, encoding="utf-8")
    if done.returncode:
        raise SystemExit(done.stderr)
    return others


def answer(model: Model, embedded: WindowScores) -> list[str]:
    weights = model.weights()
    logits = embedded.logits @ weights["network.head.1.weight"].T + weights["network.head.1.bias"]
    scored = replace(embedded, logits=logits, scores=model.probabilities(logits))
    return summarise(None, 0, model.clip_scores({model: scored}), model.spec).instruments


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    for name in ("philharmonia", "table", "tuning", "work"):
        parser.add_argument(name, type=Path)
    parser.add_argument("--pairs", nargs="+", default=PAIRS, help="two folder names, joined by +")
    parser.add_argument("--draws", type=int, nargs="+", default=[0], help="seeds of the notes")
    args = parser.parse_args()
    (cache := args.work / "embeddings").mkdir(parents=True, exist_ok=True)
    music, embedder = (open_model("music", "cpu")[0] for _ in range(2))
    embedder.logits, sets = embedder.embeddings, {}
    for kind, table in (("songs", args.table), ("clips", args.tuning / "labels.csv")):
        rows = [
            r for r in read_rows(table) if part_of(r.get("group", r["path"].stem)) == "held_out"
        ]
        found = predictions(embedder, [row["path"] for row in rows], cache)
        sets[kind] = [each[embedder] for each in found.values()]
    for draw in args.draws:
        for pair in args.pairs:
            spent = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
            others = fit(
                args.philharmonia, pair.split("+"), draw, folder := args.work / f"{pair}-{draw}"
            )
            spent = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - spent
            model = open_model(folder / "run", "cpu")[0]
            for name, old in music.weights().items():
                assert ".head." in name or np.array_equal(old, model.weights()[name]), name
            print(f"{pair}, draw {draw}: {spent:.0f} s of CPU time")
            new = model.spec.class_names[len(music.spec.class_names) :]
            for name, paths in sorted(others.items()):
                own = canonical(name)
                named = [each.instruments for each in Recognizer(model).tag_files(paths)]
                right = sum(own in each for each in named)
                wrong = sum(bool(({*new} - {own}) & {*each}) for each in named)
                print(f"  {own}: found in {right} of {len(paths)} notes, the other one in {wrong}")
            for kind, files in sets.items():
                answers = [(answer(music, each), answer(model, each)) for each in files]
                claimed = sum(not set(new).isdisjoint(after) for _, after in answers)
                same = sum(before == after for before, after in answers)
                print(
                    f"  {len(files)} {kind}: claimed in {claimed}, the same answer in {same}",
                    flush=True,
                )


if __name__ == "__main__":
    main()
