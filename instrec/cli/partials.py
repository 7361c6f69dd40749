"""`instrec partials`: fit, evaluate and use the pairwise method on single partials."""

import argparse
import json
from pathlib import Path
from typing import Any

from instrec.console import print_table, say
from instrec.errors import AudioError
from instrec.files.outputs import Output, check_outputs, is_boundaries

_METHODS = ("literal", "paper", "resonance", "select", "learned")
_METHODS_HELP = (
    "each pair's feature: the paper's as printed (literal), the same in the band that a partial "
    "has to itself (paper), those with a fitted band for the guitar's body (resonance), the best "
    "one of a wider pool (select), or one learned from that pool (the default)"
)


def main(args: list[str]) -> int:
    options = _parser().parse_args(args)
    return int(options.run(options))


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="instrec partials",
        description="Identify the instrument of each note from the partials that no other note "
        "touches (Barbedo and Tzanetakis 2010).",
    )
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def add(name: str, run: Any, text: str) -> argparse.ArgumentParser:
        command = commands.add_parser(name, help=text, description=f"{text}.")
        command.set_defaults(run=run)
        return command

    fit = add("fit", _fit, "Fit boundaries on mixtures of labelled notes")
    evaluate = add("evaluate", _evaluate, "Run the paper's experiments on held-out notes")
    for command in (fit, evaluate):
        command.add_argument(
            "folders", type=Path, nargs="+", metavar="FOLDER", help="notes, as in violin/A4.wav"
        )
        command.add_argument(
            "--instruments", nargs="+", default=[], metavar="NAME", help="default: all there are"
        )
        command.add_argument("--mixtures", type=int, default=1000, help="default: %(default)s")
        command.add_argument("--seed", type=int, default=0, help="default: %(default)s")
    fit.add_argument("--features", choices=_METHODS, default="learned", help=_METHODS_HELP)
    fit.add_argument(
        "--output", type=Path, default=Path("partials.json"), help="default: %(default)s"
    )
    evaluate.add_argument("--features", choices=_METHODS, nargs="+", default=[], help=_METHODS_HELP)
    evaluate.add_argument("--boundaries", type=Path, metavar="FILE", help="score this file")
    evaluate.add_argument(
        "--test", type=Path, nargs="+", metavar="FOLDER", help="test on these other libraries"
    )
    evaluate.add_argument(
        "--min-seconds",
        type=float,
        default=0.1,
        metavar="SECONDS",
        help="the length of the shortest mixture (default: %(default)s)",
    )
    evaluate.add_argument(
        "--isolated",
        action="store_true",
        help="measure each note of a mixture on its own, to see what the other notes cost",
    )
    evaluate.add_argument(
        "--whole-notes",
        action="store_true",
        help="add up whole notes, as the paper does, and do not cut each mixture short",
    )
    evaluate.add_argument("--format", choices=("table", "json"), default="table")

    identify = add("identify", _identify, "Name the instrument of each note in a recording")
    identify.add_argument("file", type=Path, metavar="FILE", help="the recording")
    notes = identify.add_mutually_exclusive_group(required=True)
    notes.add_argument(
        "--f0",
        type=float,
        nargs="+",
        action="extend",
        metavar="HZ",
        help="the fundamentals of one note or chord",
    )
    notes.add_argument(
        "--notes", type=Path, help="a MIDI file, or a CSV of onset, offset (seconds) and pitch"
    )
    identify.add_argument(
        "--boundaries",
        type=Path,
        metavar="FILE",
        help="from `fit` (default: saxophone, violin, piano and acoustic_guitar)",
    )
    identify.add_argument("--format", choices=("table", "jsonl"), default="table")
    return parser


def _fit(options: argparse.Namespace) -> int:
    from instrec.partials.display import print_boundaries
    from instrec.partials.protocol import fit_folders

    check_outputs([Output(options.output, is_boundaries)])
    boundaries = fit_folders(
        options.folders,
        instruments=options.instruments,
        features=options.features,
        mixtures=options.mixtures,
        seed=options.seed,
    )
    boundaries.save(options.output)
    print_boundaries(boundaries)
    say(f"Wrote {options.output}. Give it to `evaluate` or `identify` with --boundaries.")
    return 0


def _evaluate(options: argparse.Namespace) -> int:
    from instrec.partials.display import print_metrics
    from instrec.partials.protocol import evaluate_folders

    results = evaluate_folders(
        options.folders,
        instruments=options.instruments,
        features=options.features,
        boundaries=options.boundaries,
        test_folders=options.test or (),
        mixtures=options.mixtures,
        min_seconds=options.min_seconds,
        isolated=options.isolated,
        whole_notes=options.whole_notes,
        seed=options.seed,
    )
    if options.format == "json":
        print(json.dumps(results))
    else:
        for name, metrics in results.items():
            print_metrics(name, metrics)
    return 0


def _identify(options: argparse.Namespace) -> int:
    from instrec.partials.recording import identify_file

    try:
        records = identify_file(
            options.file, f0_hz=options.f0 or (), score=options.notes, boundaries=options.boundaries
        )
    except AudioError as error:
        say(f"instrec: {options.file}: {error}.")
        return 1
    if options.format == "jsonl":
        print(*map(json.dumps, records), sep="\n")
    else:
        print_table(["onset", "offset", "f0", "instrument", "votes"], map(_row, records))
    return 0


def _row(record: dict[str, Any]) -> list[str]:
    ranked = sorted(record["votes"].items(), key=lambda item: -item[1])
    votes = ", ".join(f"{name} {count}" for name, count in ranked if count)
    numbers = (f"{record[key]:.2f}" for key in ("onset", "offset", "f0"))
    return [*numbers, record["instrument"] or "-", record.get("reason", votes)]
