"""The files that a call of `tag` names: directly, by folder, in a playlist or on standard input."""

import os
import re
import sys
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote

from instrec.audio.find import scan
from instrec.errors import InstrecError
from instrec.files.tables import read_text

_PLAYLISTS = (".m3u", ".m3u8")
_URL = re.compile(r"[a-z][a-z0-9+.-]+://", re.IGNORECASE)


@dataclass
class Inputs:
    """`files` has each path once. A missing file is listed too, and gets an error record.

    `sources` holds the folders that were named, and the folders of the files that were named.
    """

    files: list[str] = field(default_factory=list)
    playlists: list[Path] = field(default_factory=list)
    sources: list[str] = field(default_factory=list)
    passed_over: Counter[str] = field(default_factory=Counter)
    unreadable: dict[Path, str] = field(default_factory=dict)

    @classmethod
    def of(cls, arguments: Sequence[str]) -> "Inputs":
        inputs = cls()
        named = [
            path for each in arguments for path in (_standard_input() if each == "-" else [each])
        ]
        waiting = named[::-1]
        while waiting:
            path = waiting.pop()
            try:
                waiting += reversed(inputs._add(path))
            except InstrecError:
                if named == [path]:
                    raise
                inputs.files.append(path)  # One playlist among many inputs gets an error record.
        inputs.files = list(dict.fromkeys(inputs.files))
        inputs.sources = list(dict.fromkeys(inputs.sources))
        return inputs

    def _add(self, path: str) -> list[str]:
        """Returns the entries of a playlist, which are yet to be added."""
        if os.path.isdir(path):  # noqa: PTH112 - Path.is_dir raises on a name that is too long
            found = scan(path)
            self.files += map(str, found.files)
            self.sources.append(path)
            self.passed_over += found.passed_over
            self.unreadable |= found.unreadable
        elif _URL.match(path):
            self.files.append(path)  # Nothing is fetched; it gets the record of a missing file.
        elif path.lower().endswith(_PLAYLISTS) and os.path.isfile(path):  # noqa: PTH113
            if (real := Path(os.path.realpath(path))) not in self.playlists:  # It may name itself.
                self.playlists.append(real)
                return list(_playlist(Path(path)))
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
        return list(_entries(lines, Path()))
    return [line for line in lines if line.strip()]


def _playlist(file: Path) -> Iterator[str]:
    if "\0" in (text := read_text(file)):
        raise InstrecError(f"{file} is not an M3U playlist, as it is not text.")
    return _entries(text.split("\n"), file.parent)


def _entries(lines: Sequence[str], folder: Path) -> Iterator[str]:
    for line in map(str.strip, lines):
        if not line or line.startswith("#"):
            continue
        if line.lower().startswith("file:/"):
            line = _from_uri(line)
        if _URL.match(line):
            yield line
            continue
        paths = (os.fspath(folder / spelling) for spelling in _spellings(line))
        path = next(filter(os.path.exists, paths), os.fspath(folder / line))
        # Without "..", the path is the one that a scan gives. Below a link, that is another file.
        short = os.path.normpath(path)
        yield short if short == path or os.path.realpath(short) == os.path.realpath(path) else path


def _from_uri(uri: str) -> str:
    """Players do not always escape "#" and "?" in names, so neither ends the path."""
    host, path = "", _unquote(uri.partition(":")[2])
    if path.startswith("//"):
        host = path[2:].partition("/")[0]
        path = path[2 + len(host) :]
    if host not in ("", "localhost"):
        return f"//{host}{path}"
    return path[1:] if re.match("/[A-Za-z]:", path) else path


def _unquote(text: str) -> str:
    """%00 stays as it is, since no path can hold a NUL."""
    return unquote(text.replace("%00", "%2500"), errors="surrogateescape")


def _spellings(entry: str) -> Iterator[str]:
    """The entry, then what it means if the playlist was written on another system."""
    for name in (entry, entry.replace("\\", "/"), _unquote(entry)):
        yield name
        yield unicodedata.normalize("NFC", name)
        yield unicodedata.normalize("NFD", name)
        with suppress(UnicodeError):  # The name on the disk is in the playlist's legacy code page.
            yield os.fsdecode(name.encode("cp1252"))
