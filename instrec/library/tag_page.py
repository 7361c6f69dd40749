"""The page of `tag --report`: every file with a player, and a lane per instrument."""

import os
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from pathlib import Path
from typing import Any
from urllib.parse import quote

from jinja2.utils import htmlsafe_json_dumps

from instrec.inference.result import Result

_SCORE_STEPS = 10_000  # Scores have four decimals, and are shorter as whole numbers.
_TRACK_FIELDS = ("track", "title", "start", "end")


def tag_page(results: Iterable[Result], page: Path) -> str:
    """The page links to the audio by relative paths, so the two can move together."""
    return "".join(page_parts(results, page))


def page_parts(results: Iterable[Result], page: Path) -> Iterator[str]:
    """The text of `tag_page`, a file at a time."""
    text = _source(".html").replace("/* styles */", _source(".css"))
    head, _, tail = text.replace("/* script */", _source(".js")).partition("/* data */")
    url, classes = _url_maker(page.resolve().parent), dict[str, int]()
    yield f"{head}const SCORE_STEPS = {_SCORE_STEPS}, files = [\n"
    for result in results:
        yield f"{htmlsafe_json_dumps(_record(result, url, classes), separators=(',', ':'))},\n"
    yield f"], classes = {htmlsafe_json_dumps(list(classes))};{tail}"


def _source(suffix: str) -> str:
    return Path(__file__).with_suffix(suffix).read_text("utf-8")


def _record(result: Result, url: Callable[[Path], str], classes: dict[str, int]) -> dict[str, Any]:
    """A class is its number in `classes`, which new ones join. A lane is a class and its spans."""
    timed = () if result.timeline is None else result.instruments
    lanes: dict[str, list[list[float]]] = {name: [] for name in timed}
    for span in result.timeline or []:
        score = [] if span.score is None else [round(span.score, 2)]
        lanes.setdefault(span.instrument, []).append([span.start, span.end, *score])
    for name in (*result.scores, *result.instruments, *lanes):
        classes.setdefault(name, len(classes))
    scores = map(result.scores.get, classes if result.scores else ())
    strongest_first = sorted(lanes, key=lambda name: -result.scores.get(name, 0))
    record = {
        "path": result.path,
        "url": url(Path(str(result.path))),
        "duration": result.duration,
        "found": [classes[name] for name in result.instruments],
        "lead": classes.get(result.lead or next(iter(result.instruments), "")),
        "scores": [None if each is None else round(each * _SCORE_STEPS) for each in scores],
        "lanes": [(classes[name], *lanes[name]) for name in strongest_first],
        "warning": result.warning,
        "error": result.error,
        **{name: getattr(result, name, None) for name in _TRACK_FIELDS},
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
