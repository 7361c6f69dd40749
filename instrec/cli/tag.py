"""`instrec tag`: name the instruments in files or folders."""

import argparse
import re
import sys
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import get_args

from instrec.cli.batch import Batch
from instrec.cli.formats import FORMATS, write_results
from instrec.cli.inputs import Inputs
from instrec.cli.journal import Journal, Record
from instrec.cli.labels import LabelFolder
from instrec.console import say
from instrec.errors import InstrecError, check_range, suggest
from instrec.inference.aggregation import Aggregation
from instrec.outputs import Output, check_outputs, is_results, is_tag_page, model_files
from instrec.storage import open_text


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="instrec tag", description="Name the instruments in audio."
    )
    parser.add_argument(
        "paths",
        nargs="+",
        metavar="PATH",
        help="audio or video files, folders, M3U playlists, or - to read paths from standard input",
    )
    add = parser.add_argument_group("how the answers are made").add_argument
    add(
        "--model",
        action="append",
        metavar="NAME_OR_FILE",
        help="a name from `instrec models` (default: music), a model file or a run folder; "
        "repeat it to vote",
    )
    add(
        "--threshold",
        action="append",
        metavar="[INSTRUMENT=]SCORE",
        help="the score from which an instrument counts, such as 0.3 or piano=0.6; may be repeated",
    )
    add("--timeline", action="store_true", help="also say when each instrument plays")
    add("--audio-track", type=int, metavar="N", help="the sound track of a video, counted from 1")
    add("--aggregation", choices=get_args(Aggregation), help="in place of the model's own")
    add("--families", action="store_true", help="answer in families; see `instrec calibrate`")
    add("--device", default="auto", help="cpu, cuda, cuda:1, mps; default: the quicker for the job")
    add = parser.add_argument_group("where the answers go").add_argument
    add("--format", choices=FORMATS, help="default: by the suffix of --output, or table")
    add("--output", type=Path, metavar="FILE", help="write the results here, not to stdout")
    add("--resume", action="store_true", help="tag only what --output lacks, or what has changed")
    add(
        "--only",
        action="append",
        metavar="INSTRUMENT,...",
        help="keep just the files that have all of these instruments",
    )
    add("--report", type=Path, metavar="FILE.html", help="write a page with a player per file")
    add("--labels", type=Path, metavar="FOLDER", help="write timelines as Audacity label files")
    add("--write-tags", action="store_true", help="store the answer in each file, as INSTRUMENTS")
    return parser


def main(args: list[str]) -> int:
    options = _parser().parse_intermixed_args(args)
    output: Path | None = options.output
    if options.resume and output is None:
        raise InstrecError("--resume needs --output FILE, to know what is finished.")
    if options.audio_track is not None and options.audio_track < 1:
        raise InstrecError("--audio-track counts from 1.")
    suffix = output.suffix.lower()[1:] if output else ""
    options.format = options.format or (suffix if suffix in FORMATS else "table")
    options.threshold, options.only = _thresholds(options.threshold), _items(options.only)
    inputs = Inputs.of(options.paths)
    if not inputs.files and not inputs.unreadable:
        places = ", ".join("standard input" if each == "-" else each for each in options.paths)
        raise InstrecError(f"There are no audio files in {places}. {_passed_over(inputs)}")
    problems = [
        f"The folder {path} cannot be read: {why}." for path, why in inputs.unreadable.items()
    ]
    if inputs.files:
        with Journal(output, options.format, options.resume) as journal:
            problems += _tag(options, inputs, journal)
    for message in filter(None, [_passed_over(inputs), *problems]):
        say(message)
    return int(bool(problems))


def _tag(options: argparse.Namespace, inputs: Inputs, journal: Journal) -> list[str]:
    """Returns a sentence for each kind of failure."""
    output, report, paths = options.output, options.report, inputs.files
    outputs = [Output(output, is_results), Output(journal.progress_file, is_results)]
    models = [file for model in options.model or ["music"] for file in model_files(model)]
    check_outputs([*outputs, Output(report, is_tag_page)], [*paths, *inputs.playlists, *models])
    labels = options.labels and LabelFolder(options.labels, inputs.sources)

    from instrec.inference.recognizer import Recognizer

    recognizer = Recognizer.load(
        options.model or "music",
        device=options.device,
        aggregation=options.aggregation,
        families=options.families,
        thresholds=options.threshold or None,
        audio_track=options.audio_track,
    )
    names = recognizer.class_names
    for name in options.only:
        if name not in names:
            raise InstrecError(f"The model has no class {name!r}. {suggest(name, names)}")
    batch = Batch(
        recognizer,
        journal,
        timeline=bool(options.timeline or report or labels),
        only=frozenset(options.only),
        labels=labels,
        write_tags=options.write_tags,
        keep=bool(output or report),
        new_options=bool(options.threshold or options.audio_track),
    )
    whole = not options.only

    def shown(records: Iterable[Record]) -> Iterator[Record]:
        nonlocal whole
        for record in filter(batch.is_wanted, records):
            if record.timeline is not None and not options.timeline:
                record, whole = replace(record, timeline=None), False
            yield record

    with closing(batch.run(paths, whole and batch.timeline == options.timeline)) as records:
        if output is None:
            write_results(sys.stdout, options.format, shown(records), paths, names)
        else:
            deque(records, maxlen=0)
    listed = [*paths, *journal.others(paths)]  # Results that this call does not name are kept.
    if output:
        journal.end_log()
        with open_text(output) as file:
            write_results(file, options.format, shown(journal.records(listed)), paths, names)
        journal.finish(whole)
    if report:
        from instrec.reports.tag_page import page_parts

        wanted = filter(batch.is_wanted, journal.records(listed))
        with open_text(report) as file:
            file.writelines(page_parts(wanted, report))
    return batch.close(len(paths))


def _items(values: list[str] | None) -> list[str]:
    """An option may be repeated, and each value may be a list with commas."""
    return [item.strip() for value in values or [] for item in value.split(",")]


def _thresholds(values: list[str] | None) -> dict[str, float]:
    """By class, where "*" stands for all the others."""
    thresholds = {}
    for value in values or []:
        for item in re.split(r",(?!\d+(?:,|$))", value):  # A decimal comma is refused, not split.
            name, _, score = item.rpartition("=")
            try:
                thresholds[name.strip() or "*"] = float(score)
            except ValueError:
                raise InstrecError(
                    f"--threshold takes a score such as 0.3, or an instrument and a score such as "
                    f"piano=0.6, not {value!r}."
                ) from None
            check_range("--threshold", float(score), 0, 1)
    return thresholds


def _passed_over(inputs: Inputs) -> str:
    counts = "; ".join(f"{kind}: {count}" for kind, count in inputs.passed_over.most_common())
    return f"Passed over {counts}." if counts else ""
