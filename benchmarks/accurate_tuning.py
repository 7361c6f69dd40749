"""Try the weights and thresholds of the `accurate` model; see checkpoints/music.md.

python benchmarks/accurate_tuning.py TABLE STEMS CACHE

The arguments are those of music_timelines.py, and only the half `fit` is scored. The setting with
the best mean of the figures wins, among those that keep band instruments out of classical music.
"""

import argparse
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
from music_compare import figures
from music_songs import BAND

from instrec.inference.named import open_model

WEIGHTS, THRESHOLDS, BAND_THRESHOLDS = (0.5, 0.6, 0.7, 0.8), (0.45, 0.5, 0.55), (0.45, 0.5, 0.55)
BANDLESS = 0.95  # The least share of the classical excerpts that get no band instrument.


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    for name in ("table", "stems", "cache"):
        parser.add_argument(name, type=Path)
    args = parser.parse_args(namespace=argparse.Namespace(half="fit"))
    args.cache.mkdir(parents=True, exist_ok=True)
    model, merits = open_model("accurate", "cpu")[0], {}
    for setting in product(WEIGHTS, THRESHOLDS, BAND_THRESHOLDS):
        weight, usual, band = setting
        if band < usual:
            continue
        thresholds = tuple(band if name in BAND else usual for name in model.spec.class_names)
        model.spec = replace(model.spec, weights=(weight, 1 - weight), thresholds=thresholds)
        values = {name: each[0](*each[1]) for name, each in figures(model, args).items()}
        if not merits:
            print("weight of music", "threshold", "that of a band", *values, sep=" | ")
        print(*setting, *(f"{each:.3f}" for each in values.values()), sep=" | ", flush=True)
        allowed = min(values["classical, no band"], BANDLESS)
        merits[setting] = allowed, np.mean([*values.values()])
    print("Best setting:", *max(merits, key=merits.get))


if __name__ == "__main__":
    main()
