"""Tagging a library, as `instrec tag` does it."""

import os
from collections import deque
from collections.abc import Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import TextIO

from instrec.console import printable, quote, say
from instrec.errors import InstrecError
from instrec.files.outputs import model_files, results_format
from instrec.inference.aggregation import Aggregation
from instrec.inference.class_map import UserMap
from instrec.library.answer import Answer
from instrec.library.batch import TaggingJob
from instrec.library.cue import find_albums
from instrec.library.inputs import Inputs
from instrec.library.journal import Journal
from instrec.library.labels import LabelFolder
from instrec.library.moves import folders_of, merge_names
from instrec.library.question import Names, Question
from instrec.library.records import Record
from instrec.library.saved import SavedResults, are_results
from instrec.library.summary import Summary, closed_set_note


def tag_library(
    paths: str | Path | Sequence[str | Path],
    output: str | Path | TextIO | None = None,
    *,
    model: str | Path | Sequence[str | Path] = "music",
    device: str = "auto",
    aggregation: Aggregation | None = None,
    families: bool = False,
    classes: str | Path | None = None,
    class_map: UserMap | None = None,
    thresholds: float | Mapping[str, float] | None = None,
    audio_track: int | None = None,
    trust_code: bool = False,
    timeline: bool = False,
    format: str | None = None,
    resume: bool = False,
    prune: bool = False,
    cue: bool = False,
    only: Names = (),
    without: Names = (),
    lead: Names = (),
    report: str | Path | None = None,
    labels: str | Path | None = None,
    write_tags: bool = False,
    overwrite_tags: bool = False,
) -> Summary:
    """Tag files, folders and playlists, or question saved results.

    The results go to `output`, a file or an open stream, and are counted in the summary.
    The options are the flags of `instrec tag`; those up to `trust_code` go to `Recognizer.load`.
    A wrong call raises `InstrecError`. A file that fails is only counted in the summary.
    """
    arguments, models = [os.fspath(each) for each in _listed(paths)], _listed(model)
    answer = Answer(output, format, Question.of(only, without, lead), timeline, report)
    if are_results(arguments):
        for_audio: dict[str, object] = {"model": models != ["music"], "aggregation": aggregation}
        for_audio |= {"classes": classes, "class-map": class_map, "audio-track": audio_track}
        for_audio |= {"families": families, "resume": resume, "prune": prune, "labels": labels}
        for_audio |= {"write-tags": write_tags, "overwrite-tags": overwrite_tags}
        if flag := next(filter(for_audio.get, for_audio), None):
            raise InstrecError(
                f"--{flag} needs the audio, but {arguments[0]} holds saved results. "
                f"Name the music, with --output {quote(arguments[0])} --resume."
            )
        return _question(arguments, thresholds, answer)
    if resume and answer.file is None:
        raise InstrecError("--resume needs --output FILE, to know what is finished.")
    if prune and not resume:
        raise InstrecError("--prune needs --output FILE and --resume.")
    if audio_track is not None and audio_track < 1:
        raise InstrecError("--audio-track counts from 1.")
    if audio_track is not None and cue:
        raise InstrecError("--cue reads each file's default sound track, so not --audio-track.")
    if not cue and any(each.lower().endswith(".cue") for each in arguments):
        say("A CUE sheet is read only with --cue.")
    inputs = Inputs.of(arguments, cue)
    summary = Summary(len(inputs.files), inputs.passed_over, inputs.unreadable)

    with Journal(answer.file, answer.form, resume) as journal:
        used: list[str | Path] = [*inputs.files, *inputs.playlists]
        used += [each for name in models for each in model_files(os.fspath(name))]
        used += [each for each in (classes, class_map) if isinstance(each, str | Path)]
        answer.check(journal, used)
        label_folder = LabelFolder(Path(labels), inputs.sources) if labels else None
        journal.lock()
        journal.read(write_tags or overwrite_tags)
        away = _out_of_reach(inputs, journal, answer.question)
        if not inputs.files and not away:
            if inputs.unreadable:
                return summary
            places = ", ".join("standard input" if each == "-" else each for each in arguments)
            raise InstrecError(" ".join([f"There are no audio files in {places}.", *summary.notes]))
        files = [path for path in inputs.files if path not in away]
        if answer.question and answer.form != "m3u":
            journal.read_rows(files)
            journal.keeps_all |= any(journal) or bool(answer.file and results_format(answer.file))
        if resume:
            files = merge_names(journal, files)
        elif not journal.keeps_all:
            journal.clear()
        summary.files = len(files)

        from instrec.inference.recognizer import Recognizer

        recognizer = Recognizer.load(
            models,
            device=device,
            aggregation=aggregation,
            families=families,
            classes=classes,
            class_map=class_map,
            thresholds=thresholds,
            audio_track=audio_track,
            trust_code=trust_code,
        )
        summary.class_map = recognizer.class_map
        answer.question.check(recognizer.class_names)
        answer.spare_corrections(recognizer.class_names)
        if recognizer.closed_set and (write_tags or overwrite_tags):
            say(closed_set_note(recognizer.class_names))
            say("Warning: --write-tags will write one of them into nearly every file.")
        elif recognizer.closed_set and models != ["notes"]:
            summary.closed_set = recognizer.class_names
        searched = [folder for folder, has_audio in inputs.folders.items() if has_audio]
        batch = TaggingJob(
            recognizer,
            journal,
            summary,
            timeline=bool(timeline or report or labels),
            question=answer.question,
            albums=find_albums([p for p in files if p not in inputs.albums] * cue) | inputs.albums,
            prune=[*searched, *files] if prune else None,
            labels=label_folder,
            write_tags=write_tags or overwrite_tags,
            overwrite_tags=overwrite_tags,
            keep=bool(answer.file or report),
            new_options=any(e is not None for e in (thresholds, audio_track, summary.class_map)),
        )
        _tag(batch, files, answer)
    return summary


def read_results(
    paths: str | Path | Sequence[str | Path],
    *,
    only: Names = (),
    without: Names = (),
    lead: Names = (),
    thresholds: float | Mapping[str, float] | None = None,
) -> list[Record]:
    """The records in files that `tag` has saved, or those of them that match a question."""
    for path in (files := _listed(paths)):
        if not are_results([path]):
            raise InstrecError(f"{path} is no file with results of `tag`.")
    question = Question.of(only, without, lead)
    return list(filter(question.matches, SavedResults(files, question, thresholds)))


def _listed(items: str | Path | Sequence[str | Path]) -> list[str | Path]:
    return [items] if isinstance(items, str | os.PathLike) else list(items)


def _out_of_reach(inputs: Inputs, journal: Journal, question: Question) -> set[str]:
    """The named folders that have saved results but are missing or empty, as if unplugged."""
    if not any(journal):
        return set()
    places = [folder for folder, has_audio in inputs.folders.items() if not has_audio]
    missing = [path for path in inputs.files if not os.path.exists(path)]  # noqa: PTH110
    away = folders_of(journal, [*places, *missing])
    if question and not journal.resume:
        away += filter(journal.__contains__, missing)
    for place in map(printable, away):
        if not journal.resume:
            raise InstrecError(
                f"{place} is missing or empty, and its results in {journal.output} would be lost. "
                "Plug its disk in, or add --resume."
            )
        say(f"{place} is missing or empty, so its saved results are used.")
    return set(away)


def _tag(batch: TaggingJob, paths: Sequence[str], answer: Answer) -> None:
    journal, names = batch.journal, batch.recognizer.class_names
    is_whole = not answer.question and batch.timeline == answer.timeline
    with closing(batch.run(paths, is_whole)) as records:
        if answer.file is None:
            answer.write(records, batch.summary, paths, names, bool(batch.albums))
        deque(records, maxlen=0)
    if answer.file is not None:
        journal.end_log()
        whole = answer.write(journal.listed(paths), batch.summary, paths, names, journal.has_tracks)
        journal.finish(whole)
    answer.write_page(journal.listed(paths))


def _question(
    paths: Sequence[str], thresholds: float | Mapping[str, float] | None, answer: Answer
) -> Summary:
    saved, summary = SavedResults(paths, answer.question, thresholds), Summary(0)
    is_whole, is_csv = not answer.question and thresholds is None, answer.form == "csv"
    with Journal(answer.file, answer.form, resume=False) as journal:
        answer.check(journal, [*paths, *saved.files])
        journal.lock()
        if answer.file:
            saved.check_spares(answer.file, is_whole and answer.form in ("json", "jsonl"))
        for file in saved.files:
            if file.suffix == ".progress":
                say(f"Reading {printable(file)} too, which holds what the output leaves out.")
        if answer.page and not answer.form:  # Then one pass does for the page and the summary.
            answer.write_page(summary.counted(saved, answer.question))
        else:
            names = saved.class_names if is_csv else []
            shown = [str(each.path) for each in saved.head]
            records = saved.answers() if answer.form in ("json", "jsonl") else saved
            answer.write(records, summary, shown, names, is_csv and saved.has_tracks)
            answer.write_page(saved)
        journal.finish(output_is_whole=True)
    summary.files = saved.file_count
    return summary
