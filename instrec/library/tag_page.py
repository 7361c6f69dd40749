"""The page of `tag --report`: every file with a player, and a lane per instrument."""

import os
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from pathlib import Path
from typing import Any
from urllib.parse import quote

from jinja2.utils import htmlsafe_json_dumps

from instrec.inference.result import Result

_FILES = "/* files */"


def tag_page(results: Iterable[Result], page: Path) -> str:
    """The page links to the audio by relative paths, so the two can move together."""
    return "".join(page_parts(results, page))


def page_parts(results: Iterable[Result], page: Path) -> Iterator[str]:
    """The text of `tag_page`, a file at a time."""
    head, _, tail = Path(__file__).with_suffix(".html").read_text("utf-8").partition(_FILES)
    url = _url_maker(page.resolve().parent)
    yield head
    for result in results:
        yield f"{htmlsafe_json_dumps(_record(result, url), separators=(',', ':'))},\n"
    yield tail


def _record(result: Result, url: Callable[[Path], str]) -> dict[str, Any]:
    """A lane is an instrument, then the start and the end of each of its spans."""
    times: dict[str, list[float]] = {name: [] for name in result.instruments}
    for span in result.timeline or []:
        times.setdefault(span.instrument, []).extend((span.start, span.end))
    record = {
        "path": result.path,
        "url": url(Path(str(result.path))),
        "duration": result.duration,
        "found": [(name, round(result.scores[name], 2)) for name in result.instruments],
        "lanes": [(name, *times[name]) for name in result.scores if name in times],
        "warning": result.warning,
        "error": result.error,
    }
    return {key: value for key, value in record.items() if value is not None}


def _url_maker(home: Path) -> Callable[[Path], str]:
    @lru_cache(maxsize=64)
    def of_folder(folder: Path) -> str:
        real = Path(os.path.realpath(folder))
        try:
            return quote(os.fsencode(Path(os.path.relpath(real, home)).as_posix()))
        except ValueError:  # On another drive.
            return real.as_uri().rstrip("/")

    return lambda audio: f"{of_folder(audio.parent)}/{quote(os.fsencode(audio.name))}"
