"""Calibrating and scoring a model on whole songs (Carvalho et al. 2024, section 4.3)."""

from collections.abc import Sequence

import numpy as np

from instrec.data import ClipDataModule
from instrec.data.datasets import label_matrices
from instrec.errors import InstrecError
from instrec.evaluation.metrics import Evaluation
from instrec.evaluation.scoring import predict_clips
from instrec.evaluation.seen import leak
from instrec.inference.aggregation import SONG_METHODS, aggregate
from instrec.inference.ensemble import Ensemble
from instrec.inference.model import Model
from instrec.inference.songs import family_members, family_scores
from instrec.inference.spec import SongCalibration
from instrec.inference.thresholds import best_methods, fit_thresholds
from instrec.instruments import FAMILIES
from instrec.labels.clip import Split

METHODS = (*SONG_METHODS, "best")


def evaluate_songs(
    model: Model | Ensemble, data: ClipDataModule
) -> dict[str, tuple[SongCalibration, Evaluation]]:
    """For each of `METHODS`: what was fitted on the validation songs, and its test metrics."""
    families = family_members(model.spec.class_names)
    if not families:
        raise InstrecError(f"None of the model's classes is in a family: {', '.join(FAMILIES)}.")
    names, members = tuple(families), tuple(families.values())
    val_windows, val_truth = _score_songs(model, data, "val", names, members)
    test_windows, test_truth = _score_songs(model, data, "test", names, members)
    own = dict(zip(model.spec.class_names, model.spec.thresholds, strict=True))
    fallback = [min(own[name] for name in group) for group in members]
    scored = {}
    candidates = [(method,) * len(names) for method in SONG_METHODS]
    for title, methods in zip(
        METHODS, [*candidates, best_methods(val_windows, *val_truth)], strict=True
    ):
        val_scores, test_scores = (
            np.array([aggregate(song, methods) for song in songs])
            for songs in (val_windows, test_windows)
        )
        thresholds = fit_thresholds(val_scores, *val_truth, fallback)
        scored[title] = (
            SongCalibration(names, members, methods, thresholds),
            Evaluation(names, test_scores, *test_truth, thresholds),
        )
    return scored


def _score_songs(
    model: Model | Ensemble,
    data: ClipDataModule,
    split: Split,
    names: Sequence[str],
    members: Sequence[Sequence[str]],
) -> tuple[list[np.ndarray], tuple[np.ndarray, np.ndarray]]:
    """Each song's (windows, families) scores; the (songs, families) targets and known mask."""
    if message := leak("The model", model, data.recordings(split), split):
        raise InstrecError(message)
    listed = [clip for clip, _ in data.splits[split]]
    songs = predict_clips(model, listed, f"Scoring {split} songs")[0]
    if len(songs) <= len(listed) / 2:
        raise InstrecError(f"Only {len(songs)} of the {len(listed)} {split} songs can be read.")
    own = model.spec.class_names
    windows = [family_scores(model.window_scores(song), own, members) for song in songs.values()]
    return windows, label_matrices([listed[index] for index in songs], names, names)
