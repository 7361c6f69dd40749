"""The results of a `tag`, kept on disk as they come, so that a kill loses none of them."""

import json
import os
import sys
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TextIO

from instrec.errors import InstrecError
from instrec.files.locks import locked
from instrec.files.storage import open_text
from instrec.inference.result import Result

_MEMORY_BYTES = 1 << 20


@dataclass(frozen=True)
class Record(Result):
    """A result as it is saved, with the `stamp` that tells `--resume` what it was made from."""

    stamp: dict[str, str] | None = None


class Earlier(NamedTuple):
    """What a saved record knows about the field INSTRUMENTS in its file.

    `written` is the text that `--write-tags` last left there, and `sound` is as in the stamp.
    """

    instruments: tuple[str, ...]
    written: str | None
    sound: str | None


class Journal(ExitStack):
    """The latest record of each path. Memory holds only its place in a temporary file.

    New records also go, as JSON lines, into the output itself if that endangers nothing, and
    otherwise into a file beside it.
    """

    def __init__(self, output: Path | None, form: str, resume: bool) -> None:
        super().__init__()
        self.output, self.form, self.resume = output, form, resume
        self.progress_file: Path | None = None
        if output is not None and (output.is_file() or not output.exists()):
            self.progress_file = output.with_name(f"{output.name}.progress")
        self.earlier: dict[str, Earlier] = {}
        self._offsets: dict[str, int] = {}
        self._store = self.enter_context(tempfile.SpooledTemporaryFile(_MEMORY_BYTES))  # noqa: SIM115
        self._log: TextIO | None = None

    def lock(self) -> None:
        """Keep other calls off the output until the journal is closed."""
        if self.output and self.progress_file:
            real = Path(os.path.realpath(self.output))
            busy = f"Another `tag` is writing {self.output}. Wait for it, or name another output."
            self.enter_context(locked(real.with_name(f".{real.name}.lock"), busy))

    def read(self, writes_tags: bool) -> None:
        """With `resume`, take in what earlier calls have finished. Fill `earlier` in any case."""
        if not (self.output and self.progress_file):
            return
        for file in [self.output] * (self.form in ("json", "jsonl")) + [self.progress_file]:
            with suppress(*[] if self.resume else [InstrecError]):  # Then it may hold anything.
                for record in _read(file) if file.exists() else ():
                    self._take_in(record, writes_tags)

    def _take_in(self, record: Record, writes_tags: bool) -> None:
        path, stamp = str(record.path), record.stamp or {}
        if record.error is not None:
            self._offsets.pop(path, None)
            return
        if writes_tags or "tags" in stamp:
            instruments = tuple(map(sys.intern, record.instruments))
            self.earlier[path] = Earlier(instruments, stamp.get("tags"), stamp.get("sound"))
        if self.resume:
            self.keep(record)

    def start(self, only_adds: bool) -> None:
        """`only_adds` says that the output will be the earlier records and the new ones, whole."""
        if self.output is None or (file := self.progress_file) is None:
            return
        free = not file.exists() and (self.resume or not self.output.exists())
        if self.form == "jsonl" and only_adds and free:
            file = self.output
        self._rewrite(file)
        self._log = self.enter_context(file.open("a", encoding="utf-8"))

    def add(self, record: Record) -> None:
        line = self.keep(record)
        if self._log is not None:
            self._log.write(line)
            self._log.flush()  # Enough for a kill. A power cut costs the last few results.

    def keep(self, record: Record) -> str:
        """Like `add`, for a record that costs little to make again. Returns its line."""
        line = json.dumps(record.to_dict()) + "\n"
        self._offsets[str(record.path)] = self._store.seek(0, os.SEEK_END)
        self._store.write(line.encode())
        return line

    def get(self, path: str) -> Record | None:
        return Record.from_dict(json.loads(self._line(path))) if path in self._offsets else None

    def others(self, paths: Sequence[str]) -> list[str]:
        """The paths with a record that are not among `paths`."""
        named = set(paths)
        return [path for path in self._offsets if path not in named]

    def records(self, paths: Iterable[str]) -> Iterator[Record]:
        return filter(None, map(self.get, paths))

    def all_records(self, paths: Sequence[str]) -> Iterator[Record]:
        """Those of `paths`, and then the results that this call does not name, which are kept."""
        return self.records([*paths, *self.others(paths)])

    def end_log(self) -> None:
        """Call this before the output is replaced: Windows refuses while it is open."""
        if self._log is not None:
            self._log.close()

    def finish(self, output_is_whole: bool) -> None:
        """With `resume`, the file beside the output stays if the output cannot stand in for it."""
        if self.progress_file is None:
            return
        if self.resume and not (output_is_whole and self.form in ("json", "jsonl")):
            self._rewrite(self.progress_file)
        else:
            self.progress_file.unlink(missing_ok=True)

    def _line(self, path: str) -> str:
        self._store.seek(self._offsets[path])
        return self._store.readline().decode()

    def _rewrite(self, file: Path) -> None:
        with open_text(file) as out:
            out.writelines(map(self._line, self._offsets))


def _read(file: Path) -> Iterator[Record]:
    try:
        with file.open(encoding="utf-8-sig") as lines:
            is_list = lines.read(1) == "["
            lines.seek(0)
            for record in _json_list(lines) if is_list else _json_lines(lines):
                if not isinstance(record["path"], str) or not record.keys() & {"scores", "error"}:
                    raise ValueError(record)
                yield Record.from_dict(record)
    except (ValueError, TypeError, KeyError, AttributeError) as error:
        raise InstrecError(
            f"{file} does not hold results of `tag`, so it cannot be resumed."
        ) from error


def _json_lines(lines: TextIO) -> Iterator[Any]:
    for line in lines:
        if not line.endswith("\n"):
            with suppress(ValueError):  # A kill can cut the last line short.
                yield json.loads(line)
        elif line.strip():
            yield json.loads(line)


def _json_list(lines: TextIO) -> Iterator[Any]:
    """Our own lists have a record per line. One that was laid out anew is read all at once."""
    with suppress(ValueError):
        if lines.readline() == "[\n":
            while (line := lines.readline()) != "]\n":
                yield json.loads(line.removesuffix(",\n"))
            return
    lines.seek(0)
    yield from json.load(lines)
