"""The clips that runs were scored on, and which runs were scored on the same ones."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from os.path import commonprefix
from pathlib import Path

import numpy as np

from instrec.errors import InstrecError
from instrec.evaluation.intervals import Outcomes
from instrec.evaluation.predictions import SavedPredictions, predictions_file, read_predictions
from instrec.experiments.finished_run import read_metrics
from instrec.files.tables import csv_text, read_table
from instrec.inference.thresholds import decide

_HASHES = ("bytes", "sound")


@dataclass(frozen=True, eq=False)
class ScoredRun:
    """A run on one split.

    Attributes:
        clips: Each clip's identity and labels: by its `path` within the dataset, and by the hashes
            of its `bytes` and its `sound` if the run has recorded them.
    """

    metrics: dict[str, float]
    outcomes: Outcomes
    clips: dict[str, list[str]]


def read_scored(folder: Path, split: str) -> ScoredRun | None:
    """None if the run has saved no predictions of the split."""
    if not (path := predictions_file(folder, split)).is_file():
        return None
    saved, metrics = read_predictions(path), read_metrics(folder)
    names, scores, known = saved.class_names, saved.scores, saved.known
    thresholds = [metrics.get(f"{split}/threshold/{name}", np.nan) for name in names]
    if metrics.get(f"{split}/clips") != len(scores) or np.isnan(thresholds).any():
        raise InstrecError(f"{path} does not have the clips and classes of its metrics.json.")
    if metrics.get(f"{split}/single_label"):
        answers = decide(scores * known, [0.0] * len(names), top=1)
    else:
        answers = decide(scores, thresholds, int(metrics.get(f"{split}/top", 0)) or None)
    labels = [
        str(sorted((names[column], bool(truth[column])) for column in np.flatnonzero(row)))
        for truth, row in zip(saved.targets, known, strict=True)
    ]
    clips = {
        kind: [f"{clip} {label}" for clip, label in zip(each, labels, strict=True)]
        for kind, each in _identities(folder, saved).items()
    }
    return ScoredRun(
        metrics, Outcomes(names, scores, answers, saved.targets, known, saved.groups), clips
    )


def by_clips(runs: Sequence[ScoredRun]) -> list[dict[int, Outcomes]]:
    """For each set of clips, its runs by their place in `runs`, with one name for a recording."""
    sets: list[dict[int, Outcomes]] = []
    for place, run in enumerate(runs):
        for found in sets:
            if outcomes := _named_as(runs[min(found)], run):
                found[place] = outcomes
                break
        else:
            sets.append({place: run.outcomes})
    return sets


def _named_as(first: ScoredRun, run: ScoredRun) -> Outcomes | None:
    """The run's outcomes with the recordings of `first`, if they have the same clips and labels."""
    for kind in [k for k in _HASHES if k in first.clips and k in run.clips] or ["path"]:
        theirs, ours = first.clips[kind], run.clips[kind]
        if sorted(theirs) == sorted(ours):
            orders = (sorted(range(len(each)), key=each.__getitem__) for each in (ours, theirs))
            same = dict(zip(*orders, strict=True))
            recordings = [first.outcomes.recordings[same[clip]] for clip in range(len(ours))]
            return replace(run.outcomes, recordings=recordings)
    return None


def _identities(folder: Path, saved: SavedPredictions) -> dict[str, list[str]]:
    clips = list(zip(saved.paths, saved.spans, strict=True))
    start = commonprefix(saved.paths)  # noqa: RUF071 - the paths may be another system's
    root = re.sub(r"[^/\\]*$", "", start)
    found = {"path": [f"{path.replace(root, '')} {span}" for path, span in clips]}
    if (split_file := folder / "split.csv").is_file():
        rows = {
            (row["path"], (row.number("start"), row.number("end")) if row["end"] else None): row
            for row in read_table(split_file, ("path", "start", "end", *_HASHES))
        }
        listed = [rows.get((csv_text(path), span)) for path, span in clips]
        for kind in _HASHES:  # A mixture is not listed, and keeps its name.
            named = zip(listed, found["path"], strict=True)
            found[kind] = [row[kind] if row else name for row, name in named]
    return found
