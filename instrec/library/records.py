"""Results as they are saved, and reading them back from JSON."""

import json
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any, BinaryIO

from instrec.errors import InstrecError
from instrec.inference.result import Result

TRACK_FIELDS = ("track", "title", "start", "end")
_BOM = b"\xef\xbb\xbf"


@dataclass(frozen=True)
class Record(Result):
    """A result as it is saved.

    Attributes:
        track: For a track of an album in one file, its number. The duration and the timeline
            are then the track's own.
        title: The track's title, if its sheet gives one.
        start: Where the track starts in the file, in seconds.
        end: Where it ends.
        stamp: What the result was made from, for `--resume`.
    """

    track: int | None = None
    title: str | None = None
    start: float | None = None
    end: float | None = None
    stamp: dict[str, str] | None = None

    def __post_init__(self) -> None:
        if self.lead is None and self.instruments:  # Version 0.2 saved none.
            object.__setattr__(self, "lead", self.instruments[0])

    def to_dict(self) -> dict[str, Any]:
        if self.track is None:
            return super().to_dict()
        return {key: getattr(self, key) for key in ("path", *TRACK_FIELDS)} | super().to_dict()

    def located(self) -> "Record":
        """With a path that holds here, if the file was tagged from another working folder."""
        folder, path = (self.stamp or {}).get("cwd"), str(self.path)
        if folder is None or folder == os.getcwd() or os.path.lexists(path):  # noqa: PTH109
            return self
        return replace(self, path=os.path.normpath(os.path.join(folder, path)))  # noqa: PTH118


def parse_record(text: bytes) -> Record:
    """Raises `ValueError` if the JSON is no record."""
    from_json, from_dict = _parsers()
    try:
        record = from_json(text)
    except ValueError:  # pydantic's parser refuses the escapes of a name that is not UTF-8.
        record = from_dict(json.loads(text))
    if record.path is None or not (record.scores or record.error):
        raise ValueError(text)
    return record


@cache
def _parsers() -> tuple[Callable[[bytes], Record], Callable[[Any], Record]]:
    """pydantic checks the types, and takes half the time of `json` and `Result.from_dict`."""
    from pydantic import TypeAdapter

    adapter = TypeAdapter(Record)
    return adapter.validate_json, adapter.validate_python


def read_json(file: Path) -> Iterator[Record]:
    """The records of a JSON list, or of JSON lines."""
    count = 0
    with file.open("rb") as lines:
        start = len(_BOM) * (lines.read(len(_BOM)) == _BOM)
        lines.seek(start)
        is_list = lines.read(64).lstrip().startswith(b"[")
        lines.seek(start)
        try:
            for record in _json_list(lines) if is_list else _json_lines(lines):
                count += 1
                yield record
        except (ValueError, TypeError, RecursionError) as error:
            raise InstrecError(f"Record {count + 1} of {file} is no result of `tag`.") from error


def by_file(records: Iterable[Record]) -> Iterator[list[Record]]:
    """The records of each file: one, or those of an album's tracks."""
    group: list[Record] = []
    for record in records:
        if group and not _follows(record, group[-1]):
            yield group
            group = []
        group.append(record)
    if group:
        yield group


def _follows(record: Record, last: Record) -> bool:
    return last.track is not None and record.path == last.path and (record.track or 0) > last.track


def _json_lines(lines: BinaryIO) -> Iterator[Record]:
    for line in lines:
        if not line.endswith(b"\n"):
            with suppress(ValueError):  # A kill can cut the last line short.
                yield parse_record(line)
        elif not line.isspace():
            yield parse_record(line)


def _json_list(lines: BinaryIO) -> Iterator[Record]:
    """Our own lists have a record per line. One that was laid out anew is read all at once."""
    start, count = lines.tell(), 0
    with suppress(ValueError):
        if lines.readline() == b"[\n":
            while (line := lines.readline()) != b"]\n":
                yield parse_record(line.removesuffix(b",\n"))
                count += 1
            return
    lines.seek(start)
    yield from (parse_record(json.dumps(each).encode()) for each in json.load(lines)[count:])
