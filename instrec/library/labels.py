"""Timelines as Audacity label files: a line per span, with its start, end and instrument."""

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from instrec.errors import InstrecError
from instrec.files.storage import is_writable, write_text
from instrec.inference.timeline import Span

# Audacity saves six decimals, so labels that somebody has corrected there do not match.
_OWN_LINE = re.compile(rb"\d+\.\d{4}\t\d+\.\d{4}\t[^\t\n]+\n")
_STEP_SECONDS = 0.0001


class LabelFolder:
    """A folder that mirrors the one that the inputs share: a/b.mp3 gets a/b.mp3.txt."""

    def __init__(self, folder: Path, sources: Sequence[str]) -> None:
        if not is_writable(folder):
            raise InstrecError(f"--labels needs a folder that can be written; {folder} is not one.")
        self.folder = folder
        try:
            self._shared = os.path.commonpath([os.path.abspath(each) for each in sources])  # noqa: PTH100
        except ValueError:  # They are on several drives.
            self._shared = ""

    def write(self, audio: str, timeline: Sequence[Span]) -> bool:
        """Return whether the label file changed. Raises `InstrecError` with the cause alone."""
        absolute = Path(os.path.abspath(audio))  # noqa: PTH100 - links are not followed
        if self._shared:
            file = self.folder / f"{absolute.relative_to(self._shared)}.txt"
        else:
            drive = re.sub(r"\W", "", absolute.drive)
            file = self.folder / drive / f"{absolute.relative_to(absolute.anchor)}.txt"
        text = "".join(_lines(timeline))
        try:
            if file.exists():
                if (old := file.read_bytes()) == text.encode():
                    return False
                if _OWN_LINE.sub(b"", old):
                    raise InstrecError(f"{file} is not as `tag` wrote it, so it is not overwritten")
            write_text(file, text)
        except OSError as error:
            raise InstrecError(f"{file}: {error.strerror or error}") from error
        return True


def _lines(timeline: Sequence[Span]) -> Iterator[str]:
    """Each span starts at least a step after zero, and after the one before it.

    Sonic Visualiser 4.5 drops a region that starts at zero, and takes a column for times only if
    it keeps rising.
    """
    start = 0.0
    for span in timeline:
        start = max(span.start, start + _STEP_SECONDS)
        yield f"{start:.4f}\t{max(start, span.end):.4f}\t{span.instrument}\n"
