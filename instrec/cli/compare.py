"""`instrec compare`: runs side by side."""

import argparse
from pathlib import Path

from instrec.experiments.comparison import compare


def main(args: list[str]) -> int:
    parser = argparse.ArgumentParser(
        prog="instrec compare",
        description="Print runs side by side, with 95% bootstrap intervals. Runs that differ only "
        "in their seed and fold are pooled.",
    )
    add = parser.add_argument
    add("runs", nargs="+", type=Path, metavar="RUN", help="a run's folder")
    add(
        "--baseline",
        metavar="RUN",
        help="give paired differences from the row of this run, or of this recipe",
    )
    add(
        "--metrics",
        "--figures",
        nargs="+",
        metavar="KEY",
        help="keys of metrics.json, such as val/map; or map, for the test split if a run has it",
    )
    add("--per-class", action="store_true", help="add the F1 of each class")
    add("--format", choices=("table", "json", "csv", "latex"), default="table")
    options = parser.parse_args(args)
    table = compare(options.runs, options.baseline, options.metrics, options.per_class)
    if options.format == "table":
        table.print()
    else:
        formats = {"json": table.to_json, "csv": table.to_csv, "latex": table.to_latex}
        print(formats[options.format](), end="")
    return 0
