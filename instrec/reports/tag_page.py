"""The page of `tag --report`: every file with a player, and a lane per instrument."""

import os
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import quote

from instrec.inference.result import Result
from instrec.reports.page import render


def tag_page(results: Sequence[Result], page: Path) -> str:
    """The page links to the audio by relative paths, so the two can move together."""
    files = []
    for result in results:
        record = result.to_dict() | {"url": _url(Path(str(result.path)), page)}
        wanted = {*result.instruments, *(span.instrument for span in result.timeline or [])}
        record["scores"] = [item for item in result.scores.items() if item[0] in wanted]
        files.append(record)
    return render("tags.html", files=files)


def _url(audio: Path, page: Path) -> str:
    try:
        relative = Path(os.path.relpath(audio.resolve(), page.resolve().parent))
    except ValueError:  # On another drive.
        return audio.resolve().as_uri()
    return quote(os.fsencode(relative.as_posix()))
