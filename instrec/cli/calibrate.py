"""`instrec calibrate`: Tables 2, 5 and 6 of Carvalho et al. 2024 for a model."""

import argparse
import json
from pathlib import Path
from typing import Any

from instrec.console import print_table, quote, say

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
    add("--trust-code", action="store_true", help="import the classes that a model file names")
    add("--device", default="auto", help="cpu, cuda, cuda:1, mps; default: the quicker for the job")
    add("--format", choices=("table", "json"), default="table")
    options = parser.parse_args(args)

    from instrec.evaluation.calibrate import calibrate

    results = calibrate(
        options.model,
        options.root,
        output=options.output,
        method=options.method,
        seed=options.seed,
        device=options.device,
        trust_code=options.trust_code,
    )
    if options.format == "json":
        print(json.dumps(results))
    else:
        _print_tables(results)
    stored = quote(options.output or options.model)
    say(f"Stored the calibration. Next: instrec tag AUDIO --model {stored} --families")
    return 0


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
