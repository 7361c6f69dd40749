"""The results of a `tag`, kept on disk as they come, so that a kill loses none of them."""

import json
import os
import sys
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, TextIO

from instrec.errors import InstrecError
from instrec.files.locks import locked
from instrec.files.outputs import results_format
from instrec.files.storage import open_text
from instrec.library.csv_results import read_csv
from instrec.library.records import Record, by_file, parse_record, read_json
from instrec.library.tracks import whole_file

# The error by which a progress file takes back a record that the output still holds.
GONE = "the file has moved or is gone"
_MEMORY_BYTES = 1 << 20


class Earlier(NamedTuple):
    """What a saved record knows about the field INSTRUMENTS in its file.

    `written` is the text that `--write-tags` last left there, and `sound` is as in the stamp.
    """

    instruments: tuple[str, ...]
    written: str | None
    sound: str | None


def progress_file(output: Path) -> Path:
    return Path(f"{output}.progress")


class Journal(ExitStack):
    """The latest records of each path. Memory holds only their place in a temporary file.

    New records also go, as JSON lines, into the output itself if that endangers nothing, and
    otherwise into a file beside it.

    Attributes:
        keeps_all: Whether what the output leaves out stays in that file when the call ends.
    """

    def __init__(self, output: Path | None, form: str, resume: bool) -> None:
        super().__init__()
        self.output, self.form, self.resume = output, form, resume
        self.progress_file: Path | None = None
        if output is not None and (output.is_file() or not output.exists()):
            self.progress_file = progress_file(output)
        self.keeps_all, self.has_tracks = resume, False
        self.earlier: dict[str, Earlier] = {}
        self._places: dict[str, tuple[int, int]] = {}
        self._dropped: set[str] = set()
        self._store = self.enter_context(tempfile.SpooledTemporaryFile(_MEMORY_BYTES))  # noqa: SIM115
        self._log: TextIO | None = None

    def __contains__(self, path: object) -> bool:
        return path in self._places

    def __iter__(self) -> Iterator[str]:
        return iter(list(self._places))

    def lock(self) -> None:
        """Keep other calls off the output until the journal is closed."""
        if self.output and self.progress_file:
            real = Path(os.path.realpath(self.output))
            busy = f"Another `tag` is writing {self.output}. Wait for it, or name another output."
            self.enter_context(locked(real.with_name(f".{real.name}.lock"), busy))

    def read(self, writes_tags: bool) -> None:
        """Take in what earlier calls have finished."""
        if not (self.output and self.progress_file):
            return
        is_json = self.form in ("json", "jsonl") or results_format(self.output) == "json"
        for file in [self.output] * is_json + [self.progress_file]:
            try:
                for records in by_file(map(_if_found, read_json(file))) if file.exists() else ():
                    self._take_in(records, writes_tags)
            except InstrecError as error:
                if self.resume:  # Otherwise it may hold anything.
                    raise InstrecError(f"{error} The file cannot be resumed.") from error

    def read_rows(self, paths: Sequence[str]) -> None:
        """Take in the other files' rows from a CSV output that has no progress file."""
        if self.output and not self._places and results_format(self.output) == "csv":
            named = set(paths)
            with suppress(InstrecError):
                for records in by_file(read_csv(self.output)):
                    if records[0].path not in named:
                        self._take_in(records, False)

    def _take_in(self, records: list[Record], writes_tags: bool) -> None:
        path, stamp = str(records[0].path), records[0].stamp or {}
        if records[0].error == GONE:
            self.drop(path)
        elif not (records := [each for each in records if each.error is None]):
            self._places.pop(path, None)
        else:
            if writes_tags or "tags" in stamp:
                instruments = tuple(map(sys.intern, whole_file(records).instruments))
                self.earlier[path] = Earlier(instruments, stamp.get("tags"), stamp.get("sound"))
            self.keep(records)

    def clear(self) -> None:
        """Forget the records, but not what `earlier` knows."""
        self._places.clear()
        self.has_tracks = False

    def start(self, only_adds: bool) -> None:
        """`only_adds` says that the output will be the earlier records and the new ones, whole."""
        if self.output is None or (file := self.progress_file) is None:
            return
        free = not file.exists() and (self.resume or not self.output.exists())
        if self.form == "jsonl" and only_adds and free:
            file, self._dropped = self.output, set()
        self._rewrite(file, self._dropped)
        self._log = self.enter_context(file.open("a", encoding="utf-8"))

    def add(self, records: Sequence[Record]) -> None:
        lines = self.keep(records)
        if self._log is not None:
            self._log.write(lines)
            self._log.flush()  # Enough for a kill. A power cut costs the last few results.

    def keep(self, records: Sequence[Record]) -> str:
        """Like `add`, for a file's records that cost little to make again. Returns their lines."""
        lines, path = "".join(map(_line, records)), str(records[0].path)
        self._places[path] = self._store.seek(0, os.SEEK_END), self._store.write(lines.encode())
        self._dropped.discard(path)
        self.has_tracks |= records[0].track is not None
        return lines

    def drop(self, path: str) -> None:
        self._places.pop(path, None)
        self.earlier.pop(path, None)
        self._dropped.add(path)

    def move(self, old_paths: Mapping[str, str]) -> None:
        """Give each new path the records of its old one. Files may have swapped their names."""
        taken = {new: (self._places[old], self.earlier.get(old)) for new, old in old_paths.items()}
        for path in (*old_paths, *old_paths.values()):
            self.drop(path)
        for new, (place, earlier) in taken.items():
            self._places[new] = place
            self.keep([replace(each, path=new) for each in self.get(new)])
            if earlier:
                self.earlier[new] = earlier

    def get(self, path: str) -> list[Record]:
        return list(map(parse_record, self._lines(path).splitlines())) if path in self else []

    def others(self, paths: Sequence[str]) -> list[str]:
        """The paths with a record that are not among `paths`."""
        named = set(paths)
        return [path for path in self._places if path not in named]

    def listed(self, paths: Sequence[str]) -> Iterator[Record]:
        """The records of `paths`, and with `resume` then those that this call does not name."""
        for path in [*paths, *self.others(paths) * self.resume]:
            yield from self.get(path)

    def end_log(self) -> None:
        """Call this before the output is replaced: Windows refuses while it is open."""
        if self._log is not None:
            self._log.close()

    def finish(self, output_is_whole: bool) -> None:
        if self.progress_file is None:
            return
        if self.keeps_all and not (output_is_whole and self.form in ("json", "jsonl")):
            self._rewrite(self.progress_file)
        else:
            self.progress_file.unlink(missing_ok=True)

    def _lines(self, path: str) -> bytes:
        offset, size = self._places[path]
        self._store.seek(offset)
        return self._store.read(size)

    def _rewrite(self, file: Path, dropped: Iterable[str] = ()) -> None:
        with open_text(file) as out:
            out.writelines(_line(Record(path, error=GONE)) for path in dropped)
            out.writelines(self._lines(path).decode() for path in self._places)


def _line(record: Record) -> str:
    return json.dumps(record.to_dict()) + "\n"


def _if_found(record: Record) -> Record:
    """Under the path that leads to its file from here, if there is one."""
    located = record.located()
    return located if located is record or os.path.lexists(str(located.path)) else record
