"""Compare taggers on whole songs with coarse labels; checkpoints/music.md says where to get them.

python benchmarks/music_songs.py TABLE music accurate audioset

TABLE is a CSV file with the columns path, set, labels and unknown. Paths are relative to it, and
names are separated by semicolons. Rows of the set "classical" count only as false alarms.
"""

import argparse
import csv
from pathlib import Path

import numpy as np
from sklearn.calibration import calibration_curve
from sklearn.metrics import average_precision_score, f1_score

from instrec import Recognizer

# Any other label is a class of the models.
COARSE = {
    "bass": ("bass_guitar", "double_bass"),
    "brass": ("french_horn", "trombone", "trumpet", "tuba"),
    "double_reed": ("bassoon", "oboe"),
    "guitar": ("acoustic_guitar", "electric_guitar"),
    "mallets": ("mallet_percussion",),
    "strings": ("cello", "viola", "violin"),
}
BAND = ("bass_guitar", "drums", "electric_guitar", "saxophone", "synthesizer")
MIN_SONGS = 5


def column(rows: list[dict[str, str]], key: str, names: list[str]) -> np.ndarray:
    return np.array([[name in row[key].split(";") for name in names] for row in rows])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("table", type=Path)
    parser.add_argument("models", nargs="+")
    args = parser.parse_args()
    rows = list(csv.DictReader(args.table.read_text(encoding="utf-8").splitlines()))
    classical = np.array([row["set"] == "classical" for row in rows])
    names = sorted({name for row in rows for name in row["labels"].split(";") if name})
    truth = column(rows, "labels", names)
    known = ~column(rows, "unknown", names) & ~classical[:, None]
    known &= (truth & known).sum(axis=0) >= MIN_SONGS
    members = [COARSE.get(name, (name,)) for name in names]
    for model in args.models:
        paths = [args.table.parent / row["path"] for row in rows]
        results = list(Recognizer.load(model).tag_files(paths))
        if errors := [each.error for each in results if each.error]:
            raise SystemExit(errors[0])
        scores = np.array(
            [[max(r.scores.get(n, 0) for n in each) for each in members] for r in results]
        )
        *found, band = (
            np.array([not set(each).isdisjoint(r.instruments) for r in results])
            for each in (*members, BAND)
        )
        precision = {
            name: average_precision_score(truth[used, index], scores[used, index])
            for index, (name, used) in enumerate(zip(names, known.T, strict=True))
            if used.any()
        }
        print(
            f"{model}: mAP {np.mean(list(precision.values())):.3f}, "
            f"micro F1 {f1_score(truth[known], np.transpose(found)[known]):.3f}, "
            f"{band[classical].sum()} of {classical.sum()} classical rows with a band instrument"
        )
        print("  AP:", ", ".join(f"{name} {value:.2f}" for name, value in precision.items()))
        shares, means = calibration_curve(truth[known], scores[known], n_bins=5)
        pairs = (f"{mean:.2f} {share:.2f}" for mean, share in zip(means, shares, strict=True))
        print("  Mean score, and share that is right:", ", ".join(pairs))


if __name__ == "__main__":
    main()
