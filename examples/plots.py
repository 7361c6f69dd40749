"""Draw a run's precision-recall curves, and the instruments of a file over time.

    python plots.py RUN AUDIO

It writes plots.png.
"""

import csv
import sys
from pathlib import Path

from matplotlib.figure import Figure
from sklearn.metrics import PrecisionRecallDisplay

import instrec


def main(run: str | Path, audio: str | Path) -> Figure:
    figure = Figure((11, 4), layout="constrained")
    curves, lanes = figure.subplots(1, 2)

    with Path(run, "test_predictions.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    for name in (column.removeprefix("true/") for column in rows[0] if column.startswith("true/")):
        known = [row for row in rows if row[f"true/{name}"]]  # An unknown label is an empty cell.
        truth = [int(row[f"true/{name}"]) for row in known]
        scores = [float(row[f"score/{name}"]) for row in known]
        if any(truth):
            PrecisionRecallDisplay.from_predictions(truth, scores, name=name, ax=curves)

    result = instrec.Recognizer.load(run, trust_code=True).tag(audio, timeline=True)
    for span in result.timeline or ():
        lanes.barh(span.instrument, span.end - span.start, left=span.start, color="tab:blue")
    lanes.set(xlabel="seconds", xlim=(0, result.duration))
    figure.savefig("plots.png")
    return figure


if __name__ == "__main__":
    main(*sys.argv[1:])
