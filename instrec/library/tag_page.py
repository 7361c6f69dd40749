"""The page of `tag --report`: every file with a player, and a lane per instrument."""

import json
import os
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import Any
from urllib.parse import quote

from pydantic_core import PydanticSerializationError, to_json

from instrec.inference.result import Result
from instrec.library.records import TRACK_FIELDS

_BATCH = 200
_OPTIONAL = ("warning", "error", *TRACK_FIELDS)


def tag_page(results: Iterable[Result], page: Path) -> str:
    """The page links to the audio by relative paths, so the two can move together."""
    return "".join(page_parts(results, page))


def page_parts(results: Iterable[Result], page: Path) -> Iterator[str]:
    """The text of `tag_page`, a few files at a time."""
    text = _source(".html").replace("/* styles */", _source(".css"))
    head, _, tail = text.replace("/* script */", _source(".js")).partition("/* data */")
    url, classes = _url_maker(page.resolve().parent), _Numbers()
    records = (_record(result, url, classes) for result in results)
    yield f"{head}const files = [\n"
    while batch := list(islice(records, _BATCH)):
        yield f"{_in_script(batch)[1:-1]},\n"
    yield f"], classes = {_in_script(list(classes))};{tail}"


def _source(suffix: str) -> str:
    return Path(__file__).with_suffix(suffix).read_text("utf-8")


def _in_script(values: list[Any]) -> str:
    """JSON in which no name can end the script. pydantic writes floats much faster than `json`."""
    try:
        text = to_json(values).decode()
    except (PydanticSerializationError, UnicodeError):  # A name that is not UTF-8.
        text = json.dumps(values, separators=(",", ":"))
    return text.replace("<", "\\u003c")


class _Numbers(dict[str, int]):
    """Numbers the classes as they turn up."""

    def __missing__(self, name: str) -> int:
        return self.setdefault(name, len(self))


def _record(result: Result, url: Callable[[str], str], classes: _Numbers) -> dict[str, Any]:
    scores, number = result.scores, classes.__getitem__
    if not scores.keys() <= classes.keys():
        classes |= {name: number(name) for name in scores}
    record: dict[str, Any] = {
        "path": result.path,
        "url": url(str(result.path)),
        "duration": result.duration,
        "found": list(map(number, result.instruments)),
        "scores": list(map(scores.get, classes)) if scores else [],
    }
    if result.instruments:
        record["lead"] = number(result.lead or result.instruments[0])
    if result.timeline is not None:
        record["spans"] = [(number(s.instrument), s.start, s.end, s.score) for s in result.timeline]
    for name in _OPTIONAL:
        if (value := getattr(result, name, None)) is not None:
            record[name] = value
    return record


def _url_maker(home: Path) -> Callable[[str], str]:
    @lru_cache(maxsize=64)
    def of_folder(folder: str) -> str:
        real = os.path.realpath(folder)
        try:
            return quote(os.fsencode(os.path.relpath(real, home).replace(os.sep, "/")))
        except ValueError:  # On another drive.
            return Path(real).as_uri().rstrip("/")

    def of_file(audio: str) -> str:
        folder, name = os.path.split(audio)
        return f"{of_folder(folder)}/{quote(os.fsencode(name))}"

    return of_file
