"""CUE sheets, which say where each track lies in a file that holds a whole album."""

import os
import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from instrec.audio.find import is_named_as_audio
from instrec.console import printable, say
from instrec.errors import InstrecError
from instrec.files.code_pages import CODE_PAGES, decode, is_western
from instrec.files.tables import read_bytes
from instrec.library.playlists import spellings

_FRAMES_PER_SECOND = 75
_HIDDEN_TRACK_SECONDS = 10  # A gap before the first track is about 2 s.
_LOSSLESS = (".flac", ".ape", ".wv")
_INDEX = re.compile(r"(\d+)\s+(\d+):(\d\d?)(?::(\d\d?))?")
_TRACK = re.compile(r"(\d+)\s*(\S*)")
_FILE = re.compile(r'"(.*)".*|(.*?)(?:\s+[A-Z0-9]+)?')


@dataclass(frozen=True)
class Track:
    """In seconds of its file. Without an `end`, it lasts to the file's end."""

    number: int
    title: str | None
    start: float
    end: float | None = None


def read_sheet(sheet: Path) -> dict[str, list[Track]]:
    """The tracks of each audio file that the sheet names."""
    text, guess = _text(sheet)
    named, albums = parse_sheet(text, str(sheet)), {}
    for name, tracks in named.items():
        file = _named_file(sheet.parent, name)
        if file is None and (len(named) > 1 or (file := _renamed_file(sheet)) is None):
            raise InstrecError(f"{sheet} is for {name}, which is not there.")
        albums[os.fspath(file)] = tracks
    if guess:
        say(f"Warning: {printable(sheet)} is read as {guess}. If that is wrong, save it as UTF-8.")
    return albums


def parse_sheet(text: str, source: str) -> dict[str, list[Track]]:
    """By file name. As on a CD, a track runs from its INDEX 01 to that of the next one."""
    starts: dict[int, tuple[str, float]] = {}
    titles: dict[int, str] = {}
    audio: dict[int, bool] = {}
    file, number = "", None
    for line, content in enumerate(text.split("\n"), 1):
        command, rest, *_ = [*content.strip().split(maxsplit=1), "", ""]
        command = command.upper()
        if command == "FILE" and (match := _FILE.fullmatch(rest)):
            file = match[1] or match[2] or ""
        elif command == "TRACK" and (match := _TRACK.match(rest)) and int(match[1]) not in audio:
            audio[number := int(match[1])] = match[2].upper() in ("AUDIO", "")
        elif command == "TITLE" and number is not None:
            titles[number] = rest.removeprefix('"').removesuffix('"')
        elif command == "INDEX" and number is not None and (match := _INDEX.fullmatch(rest)):
            index, minutes, seconds, frames = map(int, match.groups("0"))
            if index == 1 or number not in starts:
                starts[number] = file, 60 * minutes + seconds + frames / _FRAMES_PER_SECOND
        elif command in ("TRACK", "INDEX"):
            raise InstrecError(f"{source}, line {line}: cannot follow {content.strip()!r}.")
    files: dict[str, list[Track]] = {}
    for number in audio:
        if number not in starts:
            raise InstrecError(f"{source}: track {number} has no INDEX 01.")
        file, start = starts[number]
        if tracks := files.setdefault(file, []):
            if start <= tracks[-1].start or number < tracks[-1].number:
                raise InstrecError(f"{source}: track {number} does not follow the one before it.")
            tracks[-1] = replace(tracks[-1], end=start)
        elif number == 1 and start > _HIDDEN_TRACK_SECONDS:
            tracks.append(Track(0, None, 0.0, start))
        tracks.append(Track(number, titles.get(number) or None, start))
    heard = {
        name: [t for t in tracks if audio.get(t.number, True)] for name, tracks in files.items()
    }
    if not any(heard.values()):
        raise InstrecError(f"{source} is no CUE sheet with audio tracks.")
    return {name: tracks for name, tracks in heard.items() if tracks}


def find_albums(files: Sequence[str]) -> dict[str, list[Track]]:
    """The tracks of each of the files that has a sheet beside it, or in its tags."""
    albums: dict[str, list[Track]] = {}
    for folder in dict.fromkeys(Path(file).parent for file in files):
        for name in _listing(folder):
            if name.lower().endswith(".cue") and not name.startswith("._"):
                try:
                    for file, tracks in read_sheet(folder / name).items():
                        albums.setdefault(file, tracks)
                except InstrecError as error:
                    say(f"Warning: {error} The sheet is not used.")
    found = {file: albums.get(str(Path(file))) or _embedded(file) for file in files}
    return {file: tracks for file, tracks in found.items() if tracks}


def _embedded(file: str) -> list[Track]:
    import mutagen

    if file.lower().endswith(_LOSSLESS):
        try:
            with suppress(mutagen.MutagenError, ValueError, TypeError, KeyError):
                text = str(mutagen.File(file)["cuesheet"][0])
                [tracks] = parse_sheet(text, f"The CUESHEET tag of {file}").values()
                return tracks
        except InstrecError as error:
            say(f"Warning: {error} The sheet is not used.")
    return []


def _listing(folder: Path) -> list[str]:
    try:
        return sorted(os.listdir(folder))  # noqa: PTH208
    except (OSError, ValueError):
        return []


def _named_file(folder: Path, name: str) -> Path | None:
    """The file of that name, though it may have lost its folder or changed its case or format."""
    if file := next(filter(os.path.isfile, (folder / each for each in spellings(name))), None):
        return file
    path = Path(name.replace("\\", "/"))
    files = (each for place in (folder / path.parent, folder) for each in _audio_in(place))
    same = [each for each in files if _key(each.stem) == _key(path.stem)]
    exact = [each for each in same if _key(each.suffix) == _key(path.suffix)]
    return next(iter(exact or same), None)


def _renamed_file(sheet: Path) -> Path | None:
    """The file that is named like the sheet, or the only one beside it."""
    files = _audio_in(sheet.parent)
    alike = [each for each in files if _key(sheet.stem) in (_key(each.stem), _key(each.name))]
    return next(iter(alike or files * (len(files) == 1)), None)


def _audio_in(folder: Path) -> list[Path]:
    """Lossless files first, as a sheet is more likely theirs than that of a copy."""
    names = [each for each in _listing(folder) if is_named_as_audio(each) and each[:2] != "._"]
    return sorted((folder / each for each in names), key=lambda each: each.suffix not in _LOSSLESS)


def _key(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


def _text(sheet: Path) -> tuple[str, str | None]:
    """The sheet's text, and the name of its code page if that is a guess."""
    text, western = decode(data := read_bytes(sheet))
    if not western:
        return text, None
    readings = {"Windows-1252": text}
    for page, (codec, _) in CODE_PAGES.items():
        with suppress(UnicodeDecodeError):
            readings[page] = "\n".join(line.decode(codec) for line in data.splitlines())
    # The name of a file settles it.
    named = {
        page: each
        for page, each in readings.items()
        if any(
            _named_file(sheet.parent, n) for n in parse_sheet(each, str(sheet)) if not n.isascii()
        )
    }
    readings = named or readings
    plausible = [page for page, each in readings.items() if _is_plausible(each, page)]
    plausible.sort(key=lambda page: _rank(readings[page], page))
    page = next(iter(plausible or readings))
    is_sure = len(named) == 1 or plausible[:1] == ["Windows-1252"]
    return readings[page], None if is_sure else page


def _rank(text: str, page: str) -> tuple[bool, int]:
    """Latin with accents can be read as a mix of scripts, and short Cyrillic words as Chinese."""
    mixes_scripts = re.search("[A-Za-z][\u3040-\ud7a3]|[\u3040-\ud7a3][A-Za-z]", text) is not None
    return mixes_scripts, {"Windows-1252": 0, "Windows-1251": 1}.get(page, 2)


def _is_plausible(text: str, page: str) -> bool:
    """Whether the words are in the code page's script, with no capital after a small letter."""
    if page == "Windows-1252":
        return all(map(is_western, text.replace('"', " ").split("\n")))
    punctuation = "«»№…\u2013\u2014\u2018\u2019“”„"
    if not re.fullmatch(f"[\\x00-\\x7f{punctuation}{CODE_PAGES[page][1]}]*", text):
        return False
    words = [word for word in re.findall(r"[^\W\d_]+", text) if not word.isascii()]
    cased = [word for word in words if all(each.lower() != each.upper() for each in word)]
    return all(
        (word.islower() or word.isupper() or word.istitle())
        and len({unicodedata.name(letter).split()[0] for letter in word}) == 1
        for word in cased
    )
