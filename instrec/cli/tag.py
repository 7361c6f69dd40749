"""`instrec tag`: name the instruments in files or folders."""

import argparse
import re
import sys
from pathlib import Path
from typing import get_args

from instrec.console import say
from instrec.errors import InstrecError, check_range
from instrec.inference.aggregation import Aggregation
from instrec.instruments import VOCABULARIES
from instrec.library.formats import FORMATS
from instrec.library.saved import are_results
from instrec.library.tagging import tag_library


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="instrec tag", description="Name the instruments in audio."
    )
    parser.add_argument(
        "paths",
        nargs="+",
        metavar="PATH",
        help="audio or video files, folders, M3U playlists, or - to read paths from standard "
        "input; or saved results, to question them without the audio",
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
    add("--cue", action="store_true", help="a record for each track of an album with a CUE sheet")
    add("--audio-track", type=int, metavar="N", help="the sound track of a video, counted from 1")
    add("--aggregation", choices=get_args(Aggregation), help="in place of the model's own")
    add("--families", action="store_true", help="answer in families; see `instrec calibrate`")
    add(
        "--classes",
        metavar="NAME_OR_FILE",
        help=f"answer in the labels of {' or '.join(VOCABULARIES)}, or in those of a class map",
    )
    add("--class-map", metavar="FILE", help="which labels the model's classes stand for")
    add("--trust-code", action="store_true", help="import the classes that a model file names")
    add("--device", default="auto", help="cpu, cuda, cuda:1, mps; default: the quicker for the job")
    add = parser.add_argument_group("which files are listed; a name may be a family").add_argument
    for flag, kept in {
        "--only": "those that have all of these instruments",
        "--without": "those that have none of these",
        "--lead": "those in which one of these leads",
    }.items():
        add(flag, action="append", metavar="INSTRUMENT,...", help=kept)
    add = parser.add_argument_group("where the answers go").add_argument
    add("--format", choices=FORMATS, help="default: by the suffix of --output, or table")
    add("--output", type=Path, metavar="FILE", help="write the results here, not to stdout")
    add("--resume", action="store_true", help="tag only what --output lacks, or what has changed")
    add("--prune", action="store_true", help="with --resume, drop the results of deleted files")
    add("--summary", action="store_true", help="print a line for each instrument, not each file")
    add("--report", type=Path, metavar="FILE.html", help="write a page with a player per file")
    add("--labels", type=Path, metavar="FOLDER", help="write timelines as Audacity label files")
    add("--write-tags", action="store_true", help="store the answer in each file, as INSTRUMENTS")
    add(
        "--overwrite-tags",
        action="store_true",
        help="as --write-tags, but also replace values that were corrected by hand",
    )
    return parser


def main(args: list[str]) -> int:
    options = _parser().parse_intermixed_args(args)
    unlisted = options.summary or (options.report and are_results(options.paths))
    summary = tag_library(
        options.paths,
        options.output or (None if unlisted and not options.format else sys.stdout),
        model=options.model or "music",
        device=options.device,
        trust_code=options.trust_code,
        aggregation=options.aggregation,
        families=options.families,
        classes=options.classes,
        class_map=options.class_map,
        thresholds=_thresholds(options.threshold) or None,
        audio_track=options.audio_track,
        timeline=options.timeline,
        format=options.format,
        resume=options.resume,
        prune=options.prune,
        cue=options.cue,
        only=options.only or (),
        without=options.without or (),
        lead=options.lead or (),
        report=options.report,
        labels=options.labels,
        write_tags=options.write_tags,
        overwrite_tags=options.overwrite_tags,
    )
    if options.summary:
        summary.print()
    elif options.only or options.without or options.lead:
        say(f"{summary.matches} of {summary.records} recordings match.")
    for message in (*summary.notes, *summary.problems):
        say(message)
    return int(bool(summary.problems))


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
