"""One pass of `tag` over its files: which to tag, and what then happens to each answer."""

import sys
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING

from instrec.console import printable, progress, say
from instrec.errors import InstrecError
from instrec.files.storage import file_state
from instrec.library.journal import Journal, Record
from instrec.library.labels import LabelFolder
from instrec.library.resume import Stamper, after_writing_tags
from instrec.library.summary import Summary

if TYPE_CHECKING:
    from instrec.inference.recognizer import Recognizer


@dataclass(eq=False)
class TaggingJob:
    """`keep` says that the records are read from the journal afterwards."""

    recognizer: "Recognizer"
    journal: Journal
    summary: Summary
    timeline: bool
    only: frozenset[str]
    labels: LabelFolder | None
    write_tags: bool
    overwrite_tags: bool
    keep: bool
    new_options: bool

    def is_wanted(self, record: Record) -> bool:
        return self.only.issubset(record.instruments)

    def run(self, paths: Sequence[str], output_is_whole: bool) -> Generator[Record, None, None]:
        """Yield the new records, in order. Finished files get their tags and labels as well."""
        journal, stamper, to_tag = self.journal, None, dict.fromkeys(paths)
        for kind, asked in (("tags", self.write_tags), ("labels", self.labels)):
            if asked:
                self.summary.written[kind] = 0
        if journal.output is not None:
            names = self.recognizer.class_names
            stamper = Stamper(self.recognizer.fingerprint[:16], names, self.new_options)
            outdated = self._resume(to_tag, stamper)
            journal.start(only_adds=output_is_whole and not outdated)
        # A bar would cut into results that stream to the same terminal.
        quiet = journal.output is None and sys.stdout.isatty()
        with closing(self.recognizer.tag_files(list(to_tag), timeline=self.timeline)) as results:
            for path in paths if quiet else progress(paths, len(paths), "Tagging"):
                if path not in to_tag:
                    if (self.write_tags or self.labels) and (finished := journal.get(path)):
                        journal.keep(self._deliver(finished, (finished.stamp or {}).get("file")))
                    continue
                # A result is for the file as it is when the result comes, so after this state.
                state, result, stamp = file_state(path), next(results), None
                if result.error is not None:
                    self.summary.unread += 1
                    if self.only:  # Its record is not listed.
                        say(f"Error: {printable(path)}: {result.error}")
                elif stamper:
                    stamp = stamper.stamp(path, state)
                    stamp |= self._written_before(path, stamp)
                if result.warning:
                    say(f"Warning: {printable(path)}: {result.warning}")
                record = self._deliver(Record(**vars(result), stamp=stamp), state)
                if self.keep:
                    journal.add(record)
                yield record

    def _resume(self, to_tag: dict[str, None], stamper: Stamper) -> int:
        """Drop the finished files from `to_tag`. Returns how many results are outdated."""
        journal, paths = self.journal, list(to_tag)
        journal.read(self.write_tags)
        outdated = unstamped = 0
        for path in progress(paths, len(paths), "Checking") if journal.resume else ():
            if (earlier := journal.get(path)) is None:
                continue
            enough = earlier.timeline is not None or not self.timeline
            if not enough or (record := stamper.confirm(earlier, file_state(path))) is None:
                outdated += 1
                continue
            del to_tag[path]
            unstamped += earlier.stamp is None
            if record is not earlier:
                journal.keep(record)
        self.summary.skipped = len(paths) - len(to_tag)
        if self.summary.skipped:
            say(f"Skipping {self.summary.skipped} finished files.")
        if unstamped:
            say(
                f"{unstamped} of their results do not say which model made them, and are taken to "
                "be from this one. To tag them again, leave out --resume."
            )
        if outdated:
            say(f"Tagging {outdated} files again: their sound, the model or the options changed.")
        others = journal.records(journal.others(paths))
        if foreign := sum(not stamper.same_model(record) for record in others):
            say(
                f"Keeping {foreign} results from another model or other options, as this call "
                "does not name their files."
            )
        return outdated

    def _written_before(self, path: str, stamp: dict[str, str]) -> dict[str, str]:
        """The part of the old stamp that outlives its result, unless this is another recording."""
        earlier = self.journal.earlier.get(path)
        if earlier is None or earlier.written is None or earlier.sound != stamp.get("sound"):
            return {}
        return {"tags": earlier.written}

    def _deliver(self, record: Record, state: str | None) -> Record:
        """`state` is that of the file that the record is for."""
        path = str(record.path)
        if record.error is not None or not self.is_wanted(record):
            return record
        if self.labels:
            with self._writing("labels", path):
                self.summary.written["labels"] += self.labels.write(path, record.timeline or [])
        if self.write_tags:
            with self._writing("tags", path):
                return self._write_tags(record, state)
        return record

    @contextmanager
    def _writing(self, kind: str, path: str) -> Iterator[None]:
        """A file that cannot be written is named and counted, and the batch goes on."""
        try:
            yield
        except InstrecError as error:
            self.summary.unwritten[kind] += 1
            say(f"No {kind} written: {printable(path)}: {error}")

    def _write_tags(self, record: Record, state: str | None) -> Record:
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
