"""`instrec evaluate`: score a model on every clip of a labelled folder."""

import argparse
import json
from pathlib import Path

from instrec.console import print_table, printable_lines, say


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="instrec evaluate",
        description="Score a model on your own labelled clips, with its own thresholds.",
    )
    add = parser.add_argument
    add("folder", type=Path, metavar="FOLDER", help="with a label table, or a folder per class")
    add(
        "--model",
        action="append",
        metavar="NAME_OR_FILE",
        help="as for `tag` (default: music); repeat it to vote",
    )
    add("--labels", type=Path, metavar="FILE", help="the label table, if it is not found")
    add("--class-map", metavar="FILE", help="which labels the model's classes stand for")
    add("--timeline", action="store_true", help="also score timelines against labelled spans")
    add("--output", type=Path, metavar="FILE.csv", help="write each clip's truth and scores")
    add("--format", choices=("table", "json"), default="table")
    add("--report", type=Path, metavar="FILE.html", help="write a page with the worst mistakes")
    add("--trust-code", action="store_true", help="import the classes that a model file names")
    add("--device", default="auto", help="cpu, cuda, cuda:1, mps; default: the quicker for the job")
    return parser


def main(args: list[str]) -> int:
    options = _parser().parse_args(args)

    from instrec.experiments.evaluate import evaluate, tables

    scored = evaluate(
        options.folder,
        options.model or "music",
        labels=options.labels,
        class_map=options.class_map,
        output=options.output,
        report=options.report,
        timeline=options.timeline,
        device=options.device,
        trust_code=options.trust_code,
    )
    shown = tables(scored)
    if options.format == "json":
        print(json.dumps(scored.to_dict(), indent=1))
        say("\n".join(shown.notes))
    else:
        for table in shown.tables:
            print_table(table.header, table.text_rows(), table.title)
        print(printable_lines("\n".join(shown.notes)))
    for kind, path in (("Predictions", options.output), ("Report", options.report)):
        if path:
            say(f"{kind}: {path}")
    return int(bool(scored.unreadable))
