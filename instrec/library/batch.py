"""One pass of `tag` over its files: which to tag, and what then happens to each answer."""

import sys
from collections.abc import Generator, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from itertools import chain, groupby
from typing import TYPE_CHECKING

from instrec.console import printable, progress, say
from instrec.errors import InstrecError
from instrec.files.storage import file_state
from instrec.library.cue import Track
from instrec.library.journal import Journal
from instrec.library.labels import LabelFolder
from instrec.library.question import Question
from instrec.library.records import Record
from instrec.library.resume import Stamp, Stamper, after_writing_tags, prune, stamped, unfinished
from instrec.library.summary import Summary
from instrec.library.tracks import tag_tracks, whole_file

if TYPE_CHECKING:
    from instrec.inference.recognizer import Recognizer


@dataclass(eq=False)
class TaggingJob:
    """One call's options.

    Attributes:
        albums: The tracks of each file that is to be split.
        prune: The folders whose deleted files lose their records, if that was asked for.
        keep: Whether the records are read from the journal afterwards.
    """

    recognizer: "Recognizer"
    journal: Journal
    summary: Summary
    timeline: bool
    question: Question
    albums: Mapping[str, list[Track]]
    prune: Sequence[str] | None
    labels: LabelFolder | None
    write_tags: bool
    overwrite_tags: bool
    keep: bool
    new_options: bool

    def run(self, paths: Sequence[str], output_is_whole: bool) -> Generator[Record, None, None]:
        """Yield the new records, in order. Finished files get their tags and labels as well."""
        journal, stamper, to_tag = self.journal, None, dict.fromkeys(paths)
        for kind, asked in (("tags", self.write_tags), ("labels", self.labels)):
            if asked:
                self.summary.written[kind] = 0
        if journal.output is not None:
            names = self.recognizer.class_names
            stamper = Stamper(self.recognizer.fingerprint[:16], names, self.new_options)
            if journal.resume:
                to_tag = dict.fromkeys(self._resume(paths, stamper))
            journal.start(output_is_whole and not any(path in journal for path in to_tag))
        # A bar would cut into results that stream to the same terminal.
        quiet = journal.output is None and sys.stdout.isatty()
        with self._tag(list(to_tag)) as results:
            for path in paths if quiet else progress(paths, len(paths), "Tagging"):
                if path not in to_tag:
                    if (self.write_tags or self.labels) and (finished := journal.get(path)):
                        journal.keep(self._deliver(finished, (finished[0].stamp or {}).get("file")))
                    continue
                # A result is for the file as it is when the result comes, so after this state.
                state, records = file_state(path), next(results)
                self._report(records)
                if stamper and records[0].error is None:
                    stamp = stamper.stamp(path, state)
                    records = stamped(records, stamp | self._written_before(path, stamp))
                records = self._deliver(records, state)
                if self.keep:
                    journal.add(records)
                yield from records

    @contextmanager
    def _tag(self, paths: list[str]) -> Iterator[Iterator[list[Record]]]:
        """The records of each file, as they are asked for. Albums and other files take turns."""
        recognizer, albums, timeline = self.recognizer, self.albums, self.timeline
        runs = [list(files) for _, files in groupby(paths, key=albums.__contains__)]
        with ExitStack() as stack:

            def records(files: list[str]) -> Iterator[list[Record]]:
                if files and files[0] in albums:
                    return (tag_tracks(recognizer, each, albums[each], timeline) for each in files)
                results = stack.enter_context(
                    closing(recognizer.tag_files(files, timeline=timeline))
                )
                return ([Record(**vars(result))] for result in results)

            yield chain(*map(records, runs or [[]]))

    def _report(self, records: Sequence[Record]) -> None:
        self.summary.unread += any(record.error is not None for record in records)
        errors_are_listed = not self.question and self.journal.form not in ("m3u", "")
        for record in records:
            name = printable(record.path) + f", track {record.track}" * (record.track is not None)
            if record.error is not None and not errors_are_listed:
                say(f"Error: {name}: {record.error}")
            if record.warning:
                say(f"Warning: {name}: {record.warning}")

    def _resume(self, paths: Sequence[str], stamper: Stamper) -> list[str]:
        journal = self.journal
        waiting = unfinished(journal, paths, self.albums, stamper, self.timeline, self.summary)
        if self.prune is not None:
            prune(journal, self.prune, self.summary)
        others = (journal.get(path)[0] for path in journal.others(paths))
        if foreign := sum(not stamper.same_model(record) for record in others):
            say(
                f"Keeping {foreign} results from another model or other options, as this call "
                "does not name their files."
            )
        return waiting

    def _written_before(self, path: str, stamp: Stamp) -> Stamp:
        """The part of the old stamp that outlives its result, unless this is another recording."""
        earlier = self.journal.earlier.get(path)
        if earlier is None or earlier.written is None or earlier.sound != stamp.get("sound"):
            return {}
        return {"tags": earlier.written}

    def _deliver(self, records: list[Record], state: str | None) -> list[Record]:
        """`state` is that of the file that the records are for."""
        record = whole_file(records)
        path = str(record.path)
        if record.error is not None or not any(map(self.question.matches, records)):
            return records
        if self.labels:
            with self._writing("labels", path):
                self.summary.written["labels"] += self.labels.write(path, record.timeline or [])
        if self.write_tags:
            with self._writing("tags", path):
                return stamped(records, self._write_tags(record, state))
        return records

    @contextmanager
    def _writing(self, kind: str, path: str) -> Iterator[None]:
        """A file that cannot be written is named and counted, and the batch goes on."""
        try:
            yield
        except InstrecError as error:
            self.summary.unwritten[kind] += 1
            say(f"No {kind} written: {printable(path)}: {error}")

    def _write_tags(self, record: Record, state: str | None) -> Stamp | None:
        from instrec.tags.write import field_text, write_instruments

        if record.warning:
            raise InstrecError("it was read with a warning, and a damaged file is left as it is")
        path, theirs = str(record.path), self._correction(record)
        if theirs is not None:
            self.summary.kept_tags += 1
            what = f"set to {theirs!r}" if theirs else "removed"
            say(f"Tags kept: {printable(path)}: INSTRUMENTS was {what}, and not by instrec")
        changed = write_instruments(path, record.instruments if theirs is None else None, state)
        self.summary.written["tags"] += changed
        text = field_text(record.instruments) if theirs is None else None
        return after_writing_tags(record, text, changed)

    def _correction(self, record: Record) -> str | None:
        """The text of the file's field, if the saved results show that it is not ours."""
        from instrec.tags.write import field_text, read_instruments

        earlier = self.journal.earlier.get(str(record.path))
        if earlier is None or self.overwrite_tags:
            return None
        text = read_instruments(str(record.path))
        ours = field_text(record.instruments), field_text(earlier.instruments), earlier.written
        is_unwritten = not text and not (record.stamp or {}).get("tags")
        return None if text in ours or is_unwritten else text
