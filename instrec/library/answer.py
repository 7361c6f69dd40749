"""Where the records of one call of `tag` go: those that match its question, in its format."""

import os
import shutil
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TextIO

from instrec.console import printable, say
from instrec.errors import InstrecError
from instrec.files.outputs import Output, check_outputs, is_results, is_tag_page, results_format
from instrec.files.storage import open_text
from instrec.library.csv_results import could_be_unchanged, is_unchanged
from instrec.library.formats import choose_format, write_results
from instrec.library.journal import Journal
from instrec.library.question import Question
from instrec.library.records import Record
from instrec.library.summary import Summary


class Answer:
    """`file` is the output unless that is a stream or None, and `form` is "" for None."""

    def __init__(
        self,
        output: str | Path | TextIO | None,
        form: str | None,
        question: Question,
        timeline: bool,
        page: str | Path | None,
    ) -> None:
        self.file = Path(output) if isinstance(output, str | os.PathLike) else None
        self._stream = None if isinstance(output, str | os.PathLike) else output
        self.form = "" if output is None else choose_format(form, self.file)
        self.question, self.timeline = question, timeline
        self.page = Path(page) if page else None

    def check(self, journal: Journal, inputs: Iterable[str | Path]) -> None:
        outputs = [Output(self.file, is_results), Output(journal.progress_file, is_results)]
        check_outputs([*outputs, Output(self.page, is_tag_page)], inputs)

    def spare_corrections(self, class_names: Sequence[str]) -> Path | None:
        """Refuse to replace a CSV file that was edited. Returns one that may have been."""
        if self.file is None or results_format(self.file) != "csv" or is_unchanged(self.file):
            return None
        if could_be_unchanged(self.file, class_names):
            return self.file
        raise InstrecError(
            f"{self.file} is not as `tag` wrote it and may hold corrections, so it is not "
            "overwritten. Rename it, delete it, or choose another output."
        )

    def write(
        self,
        records: Iterable[Record],
        summary: Summary,
        paths: Sequence[str],
        class_names: Sequence[str],
        tracks: bool,
    ) -> bool:
        """Returns whether the output holds all that the records do."""
        is_whole = not self.question

        def shown() -> Iterator[Record]:
            nonlocal is_whole
            for record in summary.counted(records, self.question):
                if record.timeline is not None and not self.timeline and self.form != "m3u":
                    record, is_whole = replace(record, timeline=None), False
                yield record

        # It may have been corrected while the files were tagged.
        if old := self.spare_corrections(class_names):
            copy = shutil.copyfile(old, f"{old}.bak")
            say(f"{printable(old)} cannot show corrections, so it is kept as {printable(copy)}.")
        folder = Path(os.path.realpath(self.file)).parent if self.file else Path()
        with open_text(self.file) if self.file else nullcontext(self._stream) as out:
            if out is None:
                deque(summary.counted(records, self.question), maxlen=0)
            else:
                write_results(out, self.form, shown(), paths, class_names, tracks, folder)
        return is_whole

    def write_page(self, records: Iterable[Record]) -> None:
        if self.page:
            from instrec.library.tag_page import page_parts

            with open_text(self.page) as file:
                file.writelines(page_parts(filter(self.question.matches, records), self.page))
