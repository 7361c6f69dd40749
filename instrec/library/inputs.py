"""The files that a call of `tag` names: directly, by folder, in a playlist or on standard input."""

import os
import re
import sys
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from instrec.audio.find import scan
from instrec.errors import InstrecError
from instrec.library.cue import Track, read_sheet
from instrec.library.playlists import PLAYLIST_SUFFIXES, URL, entries, read_playlist


@dataclass
class Inputs:
    """`files` has each path once. A missing file is listed too, and gets an error record.

    `sources` holds the folders that were named, and the folders of the files that were named.
    `folders` says of each that was named whether it holds audio, and `albums` has the tracks from
    the CUE sheets that were named.
    """

    files: list[str] = field(default_factory=list)
    playlists: list[Path] = field(default_factory=list)
    sources: list[str] = field(default_factory=list)
    folders: dict[str, bool] = field(default_factory=dict)
    albums: dict[str, list[Track]] = field(default_factory=dict)
    passed_over: Counter[str] = field(default_factory=Counter)
    unreadable: dict[Path, str] = field(default_factory=dict)

    @classmethod
    def of(cls, arguments: Sequence[str], cue: bool = False) -> "Inputs":
        inputs = cls()
        named = [
            path for each in arguments for path in (_standard_input() if each == "-" else [each])
        ]
        waiting = named[::-1]
        while waiting:
            path = waiting.pop()
            try:
                waiting += reversed(inputs._add(path, cue))
            except InstrecError:
                if named == [path]:
                    raise
                inputs.files.append(path)  # One playlist among many inputs gets an error record.
        inputs.files = list(dict.fromkeys(inputs.files))
        inputs.sources = list(dict.fromkeys(inputs.sources))
        return inputs

    def _add(self, path: str, cue: bool) -> list[str]:
        """Returns the entries of a playlist or a sheet, which are yet to be added."""
        if os.path.isdir(path):  # noqa: PTH112 - Path.is_dir raises on a name that is too long
            found = scan(path)
            self.files += map(str, found.files)
            self.sources.append(path)
            self.folders[path] = bool(found.files)
            self.passed_over += found.passed_over
            self.unreadable |= found.unreadable
        elif URL.match(path):
            self.files.append(path)  # Nothing is fetched; it gets the record of a missing file.
        elif path.lower().endswith(PLAYLIST_SUFFIXES) and os.path.isfile(path):  # noqa: PTH113
            if (real := Path(os.path.realpath(path))) not in self.playlists:  # It may name itself.
                self.playlists.append(real)
                return list(read_playlist(Path(path)))
        elif cue and path.lower().endswith(".cue") and os.path.isfile(path):  # noqa: PTH113
            self.albums |= (albums := read_sheet(Path(path)))
            self.playlists.append(Path(path))
            return list(albums)
        else:
            self.files.append(path)
            self.sources.append(str(Path(path).parent))
        return []


def _standard_input() -> list[str]:
    """A path per line, or paths that each end in a NUL, as `find -print0` writes them."""
    text = os.fsdecode(sys.stdin.buffer.read()).removeprefix("\ufeff") if sys.stdin else ""
    if "\0\0" in text or ("\0" in text and not text.endswith("\0")):
        raise InstrecError("Standard input must hold paths, one on each line, not the audio.")
    if "\0" in text:
        return list(filter(None, text.split("\0")))
    lines = re.split(r"\r?\n", text)
    if lines[0].startswith("#EXTM3U"):
        return list(entries(lines, Path()))
    return [line for line in lines if line.strip()]
