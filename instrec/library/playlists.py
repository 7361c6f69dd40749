"""M3U playlists: reading them as players write them, and writing them."""

import os
import re
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from urllib.parse import unquote

from instrec.errors import InstrecError
from instrec.files.code_pages import CODE_PAGES, decode
from instrec.files.outputs import PLAYLIST_HEADER
from instrec.files.tables import read_bytes
from instrec.inference.result import Result

PLAYLIST_SUFFIXES = (".m3u", ".m3u8")
URL = re.compile(r"[a-z][a-z0-9+.-]+://", re.IGNORECASE)
# What a line cannot hold: breaks, control characters, bytes that are not UTF-8, blanks at its end.
_NOT_PLAIN = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ufeff\ud800-\udfff]|\s$")
# VLC reads a path as an address and other players do not, so only a real address suits both.
_NEEDS_ADDRESS = re.compile(rf"{_NOT_PLAIN.pattern}|[#?]|%[0-9A-Fa-f]{{2}}")


def read_playlist(file: Path) -> Iterator[str]:
    text, western = decode(data := read_bytes(file))
    if "\0" in text:
        raise InstrecError(f"{file} is not an M3U playlist, as it is not text.")
    lines, raw = text.split("\n"), data.splitlines()
    for number in western:  # Of the code pages, the one that names a file is meant.
        readings = [lines[number - 1], *legacy_readings(raw[number - 1])]
        named = (
            each for each in readings if any(map(os.path.exists, entries([each], file.parent)))
        )
        lines[number - 1] = next(named, readings[0])
    return entries(lines, file.parent)


def legacy_readings(data: bytes) -> Iterator[str]:
    for codec, _ in CODE_PAGES.values():
        with suppress(UnicodeDecodeError):
            yield data.decode(codec)


def entries(lines: Sequence[str], folder: Path) -> Iterator[str]:
    for line in map(str.strip, lines):
        if not line or line.startswith("#"):
            continue
        if len(line) > 2 and line[0] == line[-1] == '"':  # As Windows copies a path.
            line = line[1:-1]
        if line.lower().startswith("file:/"):
            line = _from_uri(line)
        if URL.match(line):
            yield line
            continue
        paths = (os.fspath(folder / spelling) for spelling in spellings(line))
        path = next(filter(os.path.exists, paths), os.fspath(folder / line))
        # Without "..", the path is the one that a scan gives. Below a link, that is another file.
        short = os.path.normpath(path)
        yield short if short == path or os.path.realpath(short) == os.path.realpath(path) else path


def spellings(entry: str) -> Iterator[str]:
    """The entry, then what it means if it was written on another system."""
    decoded = _unquote(entry)
    for name in (entry, entry.replace("\\", "/"), decoded, decoded.replace("\\", "/")):
        yield name
        yield unicodedata.normalize("NFC", name)
        yield unicodedata.normalize("NFD", name)
        for codec in ("utf-8", "cp1252"):  # The name on the disk may not be in the locale's.
            with suppress(UnicodeError):
                yield os.fsdecode(name.encode(codec))
        with suppress(UnicodeError):  # The escapes stand for bytes in one.
            yield name.encode(errors="surrogateescape").decode("cp1252")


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


class PlaylistLines:
    """Makes a playlist that lies in `folder`, from which relative paths then start."""

    header = PLAYLIST_HEADER

    def __init__(self, folder: Path) -> None:
        self._home = os.path.realpath(folder)
        self._from_home = lru_cache(maxsize=64)(self._relative)

    def line(self, result: Result) -> str:
        if result.error is not None:
            return ""
        folder, name = os.path.split(str(result.path))
        title, options = name.rpartition(".")[0] or name, ""
        if (track := getattr(result, "track", None)) is not None:
            title = getattr(result, "title", None) or f"{title}, track {track}"
            options = "#EXTVLCOPT:start-time={start}\n#EXTVLCOPT:stop-time={end}\n"
            options = options.format_map(vars(result))
        if _NEEDS_ADDRESS.search(entry := self._from_home(folder) + name):
            entry = Path(folder, name).absolute().as_uri()
        elif re.match(r'[\s"]|[^/\\]*:', entry) and not os.path.isabs(entry):  # noqa: PTH117
            entry = f".{os.sep}{entry}"
        return f"#EXTINF:{round(result.duration)},{_NOT_PLAIN.sub('?', title)}\n{options}{entry}\n"

    def _relative(self, folder: str) -> str:
        if not os.path.isabs(folder):  # noqa: PTH117
            folder = (os.path.realpath if ".." in folder else os.path.abspath)(folder)
            with suppress(ValueError):  # On another drive.
                folder = os.path.relpath(folder, self._home)
        return "" if folder == os.curdir else folder.rstrip(os.sep) + os.sep
