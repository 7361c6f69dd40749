"""Storing in a model file what was fitted on whole songs, as `instrec calibrate` does it."""

from pathlib import Path
from typing import Any

import numpy as np

from instrec.data import MoisesDBDataModule
from instrec.errors import InstrecError
from instrec.evaluation.metrics import Evaluation
from instrec.evaluation.songs import METHODS, evaluate_songs
from instrec.files.outputs import Output, check_outputs, model_files
from instrec.inference.devices import usable_device
from instrec.inference.ensemble import Ensemble
from instrec.inference.model import Model
from instrec.inference.model_file import load_model, save_model
from instrec.inference.named import is_named, model_path, open_model
from instrec.instruments import FAMILIES, KEY_FAMILIES


def calibrate(
    model: str | Path,
    root: str | Path,
    *,
    output: str | Path | None = None,
    method: str = "best",
    seed: int = 0,
    device: str = "auto",
    trust_code: bool = False,
) -> dict[str, Any]:
    """Fit each aggregation's thresholds on a fifth of MoisesDB's songs, and score it on the rest.

    The calibration of one `method` is stored in the model's file, or in a copy at `output`.
    Returns the numbers of Tables 2, 5 and 6 and Figure 4 in Carvalho et al. 2024.
    """
    if method not in METHODS:
        raise InstrecError(f"--method must be one of {', '.join(METHODS)}.")
    if is_named(model) and output is None:
        raise InstrecError(f"{model} is part of instrec; add --output FILE for your copy.")
    loaded = open_model(model, usable_device(device), trust_code=trust_code)[0]
    file = Path(output or model_path(model))
    shipped = model_files(str(model)) if is_named(model) else []
    # A file that happens to have a named model's name is not that model.
    shipped = [each for each in shipped if each.is_absolute()]
    check_outputs([Output(file, lambda path: _holds(path, loaded, trust_code))], shipped)
    data = MoisesDBDataModule(root=root, seed=seed)
    scored = evaluate_songs(loaded, data)
    save_model(file, loaded, scored[method][0])
    return {
        "songs": {name: sum(name in song.labels for song in data.clips) for name in FAMILIES},
        "all_songs": len(data.clips),
        "test_songs": len(scored[method][1].scores),
        "methods": {name: _averages(evaluation) for name, (_, evaluation) in scored.items()},
    }


def _averages(evaluation: Evaluation) -> dict[str, Any]:
    """The mAP, and macro averages over all families and over the key five, of those that play.

    `f1` has each family's own.
    """
    averages: dict[str, Any] = {"map": evaluation.macro("ap")}
    for title, names in (("all", evaluation.class_names), ("key", KEY_FAMILIES)):
        part = evaluation.of_classes(names)
        if present := int((part.support > 0).sum()):
            macros = {name: part.macro(name) for name in ("f1", "precision", "recall")}
            averages[title] = {"classes": present} | macros
    per_family = zip(
        evaluation.class_names, evaluation.per_class["f1"], evaluation.support, strict=True
    )
    return averages | {"f1": {name: float(f1) for name, f1, songs in per_family if songs}}


def _holds(path: Path, model: Model | Ensemble, trust_code: bool) -> bool:
    """Whether the file is `model` or a copy of it, so that only a calibration is replaced."""
    try:
        stored = load_model(path, trust_code=trust_code)[0]
    except InstrecError:
        return False
    ours, theirs = model.weights(), stored.weights()
    return (
        stored.spec.class_names == model.spec.class_names
        and ours.keys() == theirs.keys()
        and all(np.array_equal(array, theirs[name]) for name, array in ours.items())
    )
