"""Listing the audio and video files below a folder, and counting what is not listed."""

import logging
import os
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from instrec.audio.placeholders import stands_for
from instrec.console import printable

_EXTENSIONS = frozenset(
    {
        *(".wav", ".wave", ".w64", ".rf64", ".bwf", ".flac", ".aif", ".aiff", ".aifc", ".caf"),
        *(".au", ".mp3", ".mp2", ".ogg", ".oga", ".opus", ".m4a", ".m4b", ".aac", ".wma", ".wv"),
        *(".ape", ".ac3", ".amr", ".mka", ".mp4", ".m4v", ".mov", ".mkv", ".webm", ".avi"),
        *(".wmv", ".mpg", ".mpeg", ".ogv", ".flv", ".3gp", ".3g2", ".3ga", ".dsf", ".dff", ".tta"),
        *(".tak", ".shn", ".mpc", ".spx", ".eac3", ".ec3", ".dtshd", ".thd", ".mlp", ".asf"),
        *(".weba", ".m2ts", ".m2t", ".vob", ".aob", ".mxf", ".m4r", ".m4p", ".mp1", ".mpa"),
        *(".adts", ".awb", ".ra", ".rm", ".rmvb", ".oma", ".aa3", ".voc", ".f4a", ".f4v", ".wtv"),
        ".aax",
    }
)
# TypeScript and device trees use these too.
_SHARED_WITH_TEXT = frozenset({".ts", ".mts", ".dts"})
_SIGNATURE = re.compile(
    rb"ID3|fLaC|OggS|caff|\.snd|DSD \x1c|FRM8|TTA1|wvpk|MAC .\x0f|tBaK|MPCK|#!AMR|NIST_1A|FLV\x01"
    rb"|.{8}(WAVE|AIFF|AIFC|AVI )|.{4}ftyp(M4[ABPV] |mp4|iso|qt  |3g|dash)|riff\x2e\x91"
    rb"|\xff[\xfb\xfa\xf3\xf2\xe3\xf1\xf9]"  # MP3 and AAC frames
    rb"|\x1a\x45\xdf\xa3|\x30\x26\xb2\x75|\x7f\xfe\x80\x01"  # Matroska, ASF, DTS
    rb"|.{4}\x57\x90\x75\x36"  # Audible's .aa, a suffix that `split` gives too
    rb"|\x00\x00\x01\xba|G\x40.\x10\x00.{183}G",  # MPEG program and transport streams
    re.DOTALL,
)
_SYSTEM_FOLDER = re.compile(
    r"\.trash(es|-\d+)?|\$recycle\.bin|[#@.]recycle|@recently-snapshot|[#.]snapshots?|\.zfs"
    r"|\.(git|hg|svn|bzr|jj|dvc|stversions|sync|dropbox\.cache|cache|venv|ipynb_checkpoints)"
    r"|__macosx|\.apple(double|db|desktop)|\.(spotlight|documentrevisions)-v100|\.fseventsd"
    r"|\.temporaryitems|system volume information|lost\+found|@eadir|\.@__thumb|\.thumbnails",
    re.IGNORECASE,
)
_TEMPORARY = re.compile(
    r"\.[0-9a-f]{12}\.partial(\.\w+)?"
)  # As `instrec.files.storage` names them.
_NOT_AUDIO = "files that are not audio"
_NOT_DOWNLOADED = "cloud placeholders of audio that is not downloaded"


@dataclass(frozen=True)
class Scan:
    """What a folder holds, at any depth.

    Attributes:
        files: The audio and video files, sorted.
        passed_over: Counts of the rest, by a plural phrase such as "files that are not audio".
        unreadable: The folders that could not be listed, each with the cause.
    """

    files: list[Path]
    passed_over: Counter[str]
    unreadable: dict[Path, str]


def scan(folder: str | Path) -> Scan:
    """Look through `folder` and all folders in it, following links."""
    files: list[Path] = []
    passed_over: Counter[str] = Counter()
    unreadable: dict[Path, str] = {}
    waiting: list[tuple[Path, frozenset[str]]] = [(Path(folder), frozenset())]
    while waiting:
        parent, above = waiting.pop()
        if (real := os.path.realpath(parent)) in above:
            passed_over["links back to a folder above"] += 1
            continue
        try:
            with os.scandir(parent) as listing:
                entries = list(listing)
        except OSError as error:
            unreadable[parent] = error.strerror or str(error)
            continue
        for entry in entries:
            if not _is_folder(entry):
                if kind := _why_passed_over(entry):
                    passed_over[kind] += 1
                else:
                    files.append(parent / entry.name)
            elif _TEMPORARY.fullmatch(entry.name):
                passed_over["unfinished folders that instrec was writing"] += 1
            elif _SYSTEM_FOLDER.fullmatch(entry.name) or _is_desktop_trash(parent, entry.name):
                passed_over["trash, version-control or system folders"] += 1
            else:
                waiting.append((parent / entry.name, above | {real}))
    return Scan(sorted(files), passed_over, dict(sorted(unreadable.items())))


def find_audio(folder: str | Path) -> list[Path]:
    """The files of `scan(folder)`. Audio that is out of reach is logged as a warning."""
    found = scan(folder)
    if count := found.passed_over[_NOT_DOWNLOADED]:
        logging.getLogger(__name__).warning("Passed over %s: %d.", _NOT_DOWNLOADED, count)
    for path, cause in found.unreadable.items():
        if os.path.isdir(path):  # noqa: PTH112 - Path.is_dir raises without permission
            name = printable(path)
            logging.getLogger(__name__).warning("The folder %s cannot be read: %s.", name, cause)
    return found.files


def _is_folder(entry: os.DirEntry[str]) -> bool:
    try:
        return entry.is_dir()
    except PermissionError:
        return True  # A link into a closed folder, which the attempt to list it then reports.
    except OSError:
        return False


def _is_desktop_trash(parent: Path, name: str) -> bool:
    return name == "Trash" and parent.parts[-2:] == (".local", "share")


def is_named_as_audio(name: str) -> bool:
    return _suffix(name) in _EXTENSIONS


def _suffix(name: str) -> str:
    return "." + name.rpartition(".")[2].lower() if "." in name else ""


def _why_passed_over(entry: os.DirEntry[str]) -> str | None:
    """None for audio. A file that is named as audio is kept, so that reading it names its fault."""
    if entry.name.startswith("._"):
        return _NOT_AUDIO  # macOS keeps a file's attributes under this name.
    if _TEMPORARY.fullmatch(entry.name):
        return "unfinished files that instrec was writing"
    if (suffix := _suffix(entry.name)) in _EXTENSIONS:
        return None
    if (name := stands_for(entry.name)) is not None:
        return _NOT_DOWNLOADED if is_named_as_audio(name) else _NOT_AUDIO
    path = Path(entry.path)
    try:
        if not path.is_file():
            return _NOT_AUDIO if path.exists() else "links that lead nowhere"
        with path.open("rb", buffering=0) as file:
            start = file.read(512)
    except OSError:
        return None if suffix in _SHARED_WITH_TEXT else "files that could not be opened"
    if suffix in _SHARED_WITH_TEXT and b"\0" in start:
        return _NOT_AUDIO if start.startswith((b"\xff\xfe", b"\xfe\xff")) else None  # UTF-16
    return None if _SIGNATURE.match(start) else _NOT_AUDIO
