"""`instrec partials`: fit, evaluate and use the pairwise method on single partials."""

import argparse
import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

from instrec.console import print_table, say
from instrec.errors import AudioError, InstrecError, check_range
from instrec.files.outputs import Output, check_outputs, is_boundaries
from instrec.instruments import philharmonia_name

if TYPE_CHECKING:
    from instrec.partials.library import RecordedNote

_METHODS = ("paper", "select", "learned")
_METHODS_HELP = (
    "each pair's feature: the paper's, the best one of a wider pool, or one learned from that "
    "pool (default: learned)"
)
_ONSET_MIXTURES = 200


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
    from instrec.partials.fitting import fit
    from instrec.partials.library import split
    from instrec.partials.mixtures import draw_mixtures, measure_mixtures

    check_outputs([Output(options.output, is_boundaries)])
    samples, _ = split(_load(options, options.instruments, [options.features]))
    say(f"Fitting on {options.mixtures} mixtures of {len(samples)} notes.")
    mixtures = list(draw_mixtures(samples, options.mixtures, options.seed))
    examples = measure_mixtures(mixtures, "Training mixtures")
    boundaries = fit(options.features, mixtures, examples, options.seed)
    boundaries.save(options.output)
    print_boundaries(boundaries)
    say(f"Wrote {options.output}. Give it to `evaluate` or `identify` with --boundaries.")
    return 0


def _evaluate(options: argparse.Namespace) -> int:
    from instrec.partials.boundaries import Boundaries
    from instrec.partials.display import print_metrics
    from instrec.partials.evaluation import evaluate
    from instrec.partials.fitting import fit
    from instrec.partials.library import held_out, load_samples, split
    from instrec.partials.misplacement import misplace
    from instrec.partials.mixtures import draw_mixtures, measure_mixtures
    from instrec.partials.spectrum import MAX_SECONDS, MIN_SECONDS

    check_range("--min-seconds", options.min_seconds, MIN_SECONDS, MAX_SECONDS)
    models, wanted = {}, options.instruments
    if options.boundaries:
        if wanted:
            raise InstrecError("--boundaries names its own instruments. Leave out --instruments.")
        models["boundaries"] = Boundaries.load(options.boundaries)
        wanted = models["boundaries"].instruments
    methods = list(dict.fromkeys(options.features or ([] if models else ["learned"])))
    samples = _load(options, wanted, methods)
    train_notes, _ = split(samples)
    if options.test:
        samples = load_samples(options.test, sorted({each.instrument for each in samples}), say)
    test_notes = held_out(samples, train_notes)
    say(
        f"Measuring {options.mixtures} mixtures of {len(train_notes)} training notes, "
        f"and as many of {len(test_notes)} test notes."
    )
    train_mixtures, test_mixtures = (
        [
            each
            for mixture in draw_mixtures(notes, options.mixtures, seed, options.min_seconds)
            for each in (mixture.isolated() if options.isolated else [mixture])
        ]
        for notes, seed in ((train_notes, options.seed), (test_notes, options.seed + 1))
    )
    train = measure_mixtures(train_mixtures, "Training mixtures")
    models |= {method: fit(method, train_mixtures, train, options.seed) for method in methods}
    test = measure_mixtures(test_mixtures, "Test mixtures")
    misplaced = misplace(test_mixtures[:_ONSET_MIXTURES], test_notes)
    results = {name: evaluate(model, train, test, misplaced) for name, model in models.items()}
    if options.format == "json":
        print(json.dumps(results))
    else:
        for name, metrics in results.items():
            print_metrics(name, metrics)
    return 0


def _load(
    options: argparse.Namespace, names: list[str], methods: list[str]
) -> "list[RecordedNote]":
    from instrec.partials.fitting import PAPER_INSTRUMENTS, check_method
    from instrec.partials.library import load_samples

    check_range("--mixtures", options.mixtures, 1, 100_000)
    check_range("--seed", options.seed, 0, 2**31)
    instruments = sorted(set(map(philharmonia_name, names)))
    for method in methods:
        check_method(method, instruments)
    only = PAPER_INSTRUMENTS if "paper" in methods else ()
    samples = load_samples(options.folders, instruments, say, only)
    found = len({sample.instrument for sample in samples})
    if options.mixtures < 2 * found:
        raise InstrecError(f"{found} instruments need --mixtures {2 * found} or more.")
    return samples


def _identify(options: argparse.Namespace) -> int:
    from instrec.audio import AudioStream
    from instrec.partials.boundaries import Boundaries
    from instrec.partials.identification import LOWEST_HZ, identify
    from instrec.partials.isolation import MAX_HZ
    from instrec.partials.onset import sounding
    from instrec.partials.score import ScoreNote, read_notes
    from instrec.partials.spectrum import SAMPLE_RATE

    for f0_hz in options.f0 or ():
        check_range("--f0", f0_hz, LOWEST_HZ, MAX_HZ)
    boundaries = Boundaries.load(options.boundaries)
    notes = read_notes(options.notes) if options.notes else []
    stream = AudioStream(options.file, SAMPLE_RATE)
    try:
        if options.f0:
            span = sounding(stream)
            notes = [
                ScoreNote(span.start / SAMPLE_RATE, span.stop / SAMPLE_RATE, f) for f in options.f0
            ]
        predictions = identify(stream, notes, boundaries)
    except AudioError as error:
        say(f"instrec: {options.file}: {error}.")
        return 1
    if stream.warning:
        say(f"{options.file}: {stream.warning}.")
    records = [
        {
            "f0": note.f0_hz if options.f0 else round(note.f0_hz, 2),
            "onset": round(note.onset, 3),
            "offset": round(note.offset, 3),
            "instrument": prediction.instrument,
            "votes": prediction.votes,
            "wins": prediction.wins,
            **({"reason": prediction.reason} if prediction.reason else {}),
        }
        for note, prediction in zip(notes, predictions, strict=True)
    ]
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
