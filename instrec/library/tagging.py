"""Tagging a library, as `instrec tag` does it."""

import os
from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import TextIO

from instrec.errors import InstrecError, suggest
from instrec.files.outputs import Output, check_outputs, is_results, is_tag_page, model_files
from instrec.files.storage import open_text
from instrec.inference.aggregation import Aggregation
from instrec.inference.class_map import UserMap
from instrec.library.batch import TaggingJob
from instrec.library.formats import FORMATS, write_results
from instrec.library.inputs import Inputs
from instrec.library.journal import Journal, Record
from instrec.library.labels import LabelFolder
from instrec.library.summary import Summary


def tag_library(
    paths: str | Path | Sequence[str | Path],
    output: str | Path | TextIO,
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
    only: str | Sequence[str] = (),
    report: str | Path | None = None,
    labels: str | Path | None = None,
    write_tags: bool = False,
    overwrite_tags: bool = False,
) -> Summary:
    """Tag files, folders and playlists, and write the results to a file or an open stream.

    The options are the flags of `instrec tag`; those up to `trust_code` go to `Recognizer.load`.
    A wrong call raises `InstrecError`. A file that fails is only counted in the summary.
    """
    file = Path(output) if isinstance(output, str | os.PathLike) else None
    if resume and file is None:
        raise InstrecError("--resume needs --output FILE, to know what is finished.")
    if audio_track is not None and audio_track < 1:
        raise InstrecError("--audio-track counts from 1.")
    suffix = file.suffix.lower()[1:] if file else ""
    if (form := format or (suffix if suffix in FORMATS else "table")) not in FORMATS:
        raise InstrecError(f"There is no format {form!r}. {suggest(form, FORMATS)}")
    arguments, models = [os.fspath(each) for each in _listed(paths)], _listed(model)
    inputs, page = Inputs.of(arguments), Path(report) if report else None
    summary = Summary(len(inputs.files), inputs.passed_over, inputs.unreadable)
    if not inputs.files:
        if inputs.unreadable:
            return summary
        places = ", ".join("standard input" if each == "-" else each for each in arguments)
        raise InstrecError(" ".join([f"There are no audio files in {places}.", *summary.notes]))

    with Journal(file, form, resume) as journal:
        outputs = [Output(file, is_results), Output(journal.progress_file, is_results)]
        used: list[str | Path] = [*inputs.files, *inputs.playlists]
        used += [each for name in models for each in model_files(os.fspath(name))]
        used += [each for each in (classes, class_map) if isinstance(each, str | Path)]
        check_outputs([*outputs, Output(page, is_tag_page)], used)
        label_folder = LabelFolder(Path(labels), inputs.sources) if labels else None
        journal.lock()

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
        names, summary.class_map = recognizer.class_names, recognizer.class_map
        for name in (wanted := [str(each) for each in _listed(only)]):
            if name not in names:
                raise InstrecError(f"The model has no class {name!r}. {suggest(name, names)}")
        batch = TaggingJob(
            recognizer,
            journal,
            summary,
            timeline=bool(timeline or page or labels),
            only=frozenset(wanted),
            labels=label_folder,
            write_tags=write_tags or overwrite_tags,
            overwrite_tags=overwrite_tags,
            keep=bool(file or page),
            new_options=any(e is not None for e in (thresholds, audio_track, summary.class_map)),
        )
        _write_results(batch, inputs.files, output, timeline)
        if page:
            _write_page(batch, inputs.files, page)
    return summary


def _listed(items: str | Path | Sequence[str | Path]) -> list[str | Path]:
    return [items] if isinstance(items, str | os.PathLike) else list(items)


def _write_results(
    batch: TaggingJob, paths: Sequence[str], output: str | Path | TextIO, timeline: bool
) -> None:
    journal, names = batch.journal, batch.recognizer.class_names
    whole = not batch.only

    def shown(records: Iterable[Record]) -> Iterator[Record]:
        nonlocal whole
        for record in filter(batch.is_wanted, records):
            if record.timeline is not None and not timeline:
                record, whole = replace(record, timeline=None), False
            yield record

    with closing(batch.run(paths, whole and batch.timeline == timeline)) as records:
        if not isinstance(output, str | os.PathLike):
            write_results(output, journal.form, shown(records), paths, names)
            return
        deque(records, maxlen=0)
    journal.end_log()
    with open_text(output) as file:
        write_results(file, journal.form, shown(journal.all_records(paths)), paths, names)
    journal.finish(whole)


def _write_page(batch: TaggingJob, paths: Sequence[str], page: Path) -> None:
    from instrec.library.tag_page import page_parts

    wanted = filter(batch.is_wanted, batch.journal.all_records(paths))
    with open_text(page) as file:
        file.writelines(page_parts(wanted, page))
