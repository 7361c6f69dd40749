"""Compare taggers on real clips. A model's name may be several joined by +, which then vote.

python benchmarks/music_tuning.py FOLDER music accurate music+notes  # FOLDER has a labels.csv
"""

import argparse
from pathlib import Path

import numpy as np
from sklearn.calibration import calibration_curve
from sklearn.metrics import average_precision_score, f1_score, label_ranking_average_precision_score

from instrec import Recognizer
from instrec.labels.folders import list_folder

# The classes of the tuning score: those of the tuning set that AudioSet has too.
SCORED = (
    *("acoustic_guitar", "bass_guitar", "cello", "clarinet", "double_bass", "drums"),
    *("electric_guitar", "flute", "french_horn", "piano", "saxophone", "trombone", "trumpet"),
    *("violin", "voice"),
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("models", nargs="+")
    args = parser.parse_args()
    clips = list_folder(args.folder)
    names = sorted({name for clip in clips for name in clip.labels})
    truth = np.array([[name in clip.labels for name in names] for clip in clips])
    scored, music = np.isin(names, SCORED), truth.any(axis=1)
    for model in args.models:
        results = list(Recognizer.load(model.split("+")).tag_files(clip.path for clip in clips))
        scores = np.array([[each.scores.get(name, 0) for name in names] for each in results])
        found = np.array([[name in each.instruments for name in names] for each in results])
        precision = average_precision_score(truth, scores, average=None)
        f1 = f1_score(truth, found, average=None, zero_division=0)
        ranked = np.ix_(truth[:, scored].any(axis=1), scored)
        tagged = [bool(each.instruments) for each in np.array(results)[~music]]
        print(
            f"{model}: tuning score {precision[scored].mean():.3f}, "
            f"macro F1 {f1[scored].mean():.3f}, "
            f"LRAP {label_ranking_average_precision_score(truth[ranked], scores[ranked]):.3f}, "
            f"{sum(tagged)} of {len(tagged)} clips without music tagged"
        )
        shares = calibration_curve(truth[:, scored].ravel(), scores[:, scored].ravel(), n_bins=5)[0]
        print("  Share that is right, by range of score:", shares.round(2))
        for name, count, *metrics in zip(names, truth.sum(axis=0), precision, f1, strict=True):
            if name in results[0].scores:
                print(f"  {name:16}{count:4} clips  AP {metrics[0]:.2f}  F1 {metrics[1]:.2f}")


if __name__ == "__main__":
    main()
