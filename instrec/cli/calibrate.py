"""`instrec calibrate`: Tables 2, 5 and 6 of Carvalho et al. 2024 for a model."""

import argparse
import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from instrec.console import print_table, say
from instrec.errors import InstrecError
from instrec.files.outputs import Output, check_outputs, model_files

if TYPE_CHECKING:
    from instrec.evaluation.metrics import Evaluation
    from instrec.inference.ensemble import Ensemble
    from instrec.inference.model import Model

_MEASURES = ("f1", "precision", "recall")


def main(args: list[str]) -> int:
    parser = argparse.ArgumentParser(
        prog="instrec calibrate",
        description="Fit each aggregation's thresholds on a fifth of MoisesDB's songs, score them "
        "on the rest, and store one calibration in the model file.",
    )
    add = parser.add_argument
    add("model", metavar="MODEL", help="a model's name, file or run folder")
    add("--root", required=True, metavar="DIR", help="a folder of songs in MoisesDB's layout")
    add(
        "--output",
        type=Path,
        metavar="FILE",
        help="write the calibrated model here, not over MODEL",
    )
    add("--method", default="best", help="the aggregation to store; default: the best per class")
    add("--seed", type=int, default=0, help="of the removed stems and the split")
    add("--device", default="auto", help="cpu, cuda, cuda:1, mps; default: the quicker for the job")
    add("--format", choices=("table", "json"), default="table")
    options = parser.parse_args(args)

    from instrec.data import MoisesDBDataModule
    from instrec.evaluation.songs import METHODS, evaluate_songs
    from instrec.inference.devices import usable_device
    from instrec.inference.model_file import save_model
    from instrec.inference.named import is_named, model_path, open_model
    from instrec.instruments import FAMILIES

    if options.method not in METHODS:
        raise InstrecError(f"--method must be one of {', '.join(METHODS)}.")
    if is_named(options.model) and options.output is None:
        raise InstrecError(f"{options.model} is part of instrec; add --output FILE for your copy.")
    model = open_model(options.model, usable_device(options.device))[0]
    output = options.output or model_path(options.model)
    shipped = model_files(options.model) if is_named(options.model) else []
    # A file that happens to have a named model's name is not that model.
    shipped = [file for file in shipped if file.is_absolute()]
    check_outputs([Output(output, lambda path: _holds(path, model))], shipped)
    data = MoisesDBDataModule(root=options.root, seed=options.seed)
    scored = evaluate_songs(model, data)
    save_model(output, model, scored[options.method][0])
    results = {
        "songs": {name: sum(name in song.labels for song in data.clips) for name in FAMILIES},
        "all_songs": len(data.clips),
        "test_songs": len(scored[options.method][1].scores),
        "methods": {method: _averages(evaluation) for method, (_, evaluation) in scored.items()},
    }
    if options.format == "json":
        print(json.dumps(results))
    else:
        _print_tables(results)
    say(f"Stored the calibration. Next: instrec tag AUDIO --model {output} --families")
    return 0


def _averages(evaluation: "Evaluation") -> dict[str, Any]:
    """The mAP, and macro averages over all families and over the key five, of those that play."""
    from instrec.instruments import KEY_FAMILIES

    averages: dict[str, Any] = {"map": evaluation.macro("ap")}
    for title, names in (("all", evaluation.class_names), ("key", KEY_FAMILIES)):
        part = evaluation.of_classes(names)
        if present := int((part.support > 0).sum()):
            averages[title] = {"classes": present} | {name: part.macro(name) for name in _MEASURES}
    return averages


def _print_tables(results: dict[str, Any]) -> None:
    songs, methods = results["songs"], results["methods"]
    print_table(
        list(songs),
        [[str(count) for count in songs.values()]],
        f"Table 2: in how many of the {results['all_songs']} songs each family plays",
    )
    print_table(
        ["aggregation", "mAP"],
        [[method, f"{each['map']:.3f}"] for method, each in methods.items()],
        f"Table 5: {results['test_songs']} test songs",
    )
    rows = [
        [f"{title} {part['classes']}", method, *(f"{part[name]:.3f}" for name in _MEASURES)]
        for title in ("all", "key")
        for method, each in methods.items()
        if (part := each.get(title))
    ]
    print_table(
        ["classes", "aggregation", "F1", "precision", "recall"], rows, "Table 6: macro averages"
    )


def _holds(path: Path, model: "Model | Ensemble") -> bool:
    """Whether the file is `model` or a copy of it, so that only a calibration is replaced."""
    from instrec.inference.model_file import load_model

    try:
        stored = load_model(path)[0]
    except InstrecError:
        return False
    ours, theirs = model.weights(), stored.weights()
    return (
        stored.spec.class_names == model.spec.class_names
        and ours.keys() == theirs.keys()
        and all(np.array_equal(array, theirs[name]) for name, array in ours.items())
    )
