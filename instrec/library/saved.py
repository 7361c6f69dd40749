"""Saved results as the input of `tag`. No audio is opened, and no model."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import islice
from pathlib import Path

from instrec.errors import InstrecError
from instrec.files.outputs import results_format
from instrec.inference.thresholds import class_thresholds
from instrec.library.csv_results import is_unchanged, read_csv
from instrec.library.journal import GONE, progress_file
from instrec.library.playlists import PLAYLIST_SUFFIXES
from instrec.library.question import Question
from instrec.library.records import Record, by_file, read_json

_HEAD_RECORDS = 200


def are_results(arguments: Sequence[str | Path]) -> bool:
    """Whether each path is an output of `tag` with records, or has one's progress beside it."""
    return bool(arguments) and all(
        results_format(path)
        or (path.suffix.lower() not in PLAYLIST_SUFFIXES and results_format(progress_file(path)))
        for path in map(Path, arguments)
    )


class SavedResults:
    """The records in some files, read anew each time. Of a file's results, the first counts."""

    def __init__(
        self,
        paths: Sequence[str | Path],
        question: Question,
        thresholds: float | Mapping[str, float] | None = None,
    ) -> None:
        self.files = [file for path in paths for file in _files(Path(path))]
        self._question = question
        self._thresholds: dict[str, float] = {}
        self.head = list(islice(self, _HEAD_RECORDS))
        try:
            question.check({name: None for each in self.head for name in each.scores})
        except InstrecError:
            if self.class_names:  # Further down, there may be results of another model.
                question.check(self.class_names)
        if thresholds is not None:
            self._thresholds = class_thresholds(thresholds, self.class_names)

    def __iter__(self) -> Iterator[Record]:
        seen, self.file_count = set(), 0
        for file in self.files:
            read = read_csv if results_format(file) == "csv" else read_json
            for group in by_file(map(Record.located, read(file))):
                if (path := group[0].path) not in seen and group[0].error != GONE:
                    self.file_count += 1
                    yield from map(self._decided, group) if self._thresholds else group
                seen.add(path)

    def answers(self) -> Iterator[Record]:
        """To be saved as JSON. What a question picks out can be replaced by the next answer."""
        for record in self:
            is_picked = self._question and self._question.matches(record)
            yield _as_answer(record) if is_picked else record

    @property
    def class_names(self) -> list[str]:
        return self._survey[0]

    @property
    def has_tracks(self) -> bool:
        return self._survey[1]

    @cached_property
    def _survey(self) -> tuple[list[str], bool]:
        names, has_tracks = set[str](), False
        for record in self:
            names.update(record.scores)
            has_tracks |= record.track is not None
        return sorted(names), has_tracks

    def _decided(self, record: Record) -> Record:
        """Under the new thresholds. It loses its stamp, which is for the old ones."""
        limits = self._thresholds
        found = [
            name
            for name, score in record.scores.items()
            if (0 < score >= limits[name] if name in limits else name in record.instruments)
        ]
        lead = record.lead if record.lead in found else None
        return _as_answer(replace(record, instruments=found, lead=lead))

    def check_spares(self, output: Path, is_whole: bool) -> None:
        """Refuse an output that holds results of tagging, unless these include all of them."""
        if "json" not in (results_format(output), results_format(progress_file(output))):
            return
        theirs = SavedResults([output], Question())
        lost = {each.path for each in theirs if "model" in (each.stamp or {})}
        if lost and is_whole:
            lost -= {each.path for each in self}
        if lost:
            raise InstrecError(
                f"{output} holds the saved results of {len(lost)} files, which this answer would "
                "replace. Choose another name, or delete the file first."
            )


def _as_answer(record: Record) -> Record:
    """Without the part of its stamp that makes it a result to resume from."""
    return replace(record, stamp={"cwd": os.getcwd()})  # noqa: PTH109


def _files(path: Path) -> list[Path]:
    """What a question or a format left out of an output waits in the progress file beside it."""
    form, progress = results_format(path), progress_file(path)
    files = [path] * (form in ("json", "csv"))
    if results_format(progress) == "json":
        is_corrected = form == "csv" and not is_unchanged(path)
        files.insert(is_corrected, progress)
    if not files:
        raise InstrecError(f"{path} is a table without scores. Save results as jsonl, json or csv.")
    return files
