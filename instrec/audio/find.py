"""Listing the audio files below a folder."""

import os
from pathlib import Path

_EXTENSIONS = frozenset(
    {
        *(".wav", ".wave", ".w64", ".rf64", ".bwf", ".flac", ".aif", ".aiff", ".aifc", ".caf"),
        *(".au", ".mp3", ".mp2", ".ogg", ".oga", ".opus", ".m4a", ".m4b", ".aac", ".wma", ".wv"),
        *(".ape", ".ac3", ".amr", ".mka", ".mp4", ".m4v", ".mov", ".mkv", ".webm", ".avi"),
        *(".wmv", ".mpg", ".mpeg", ".ogv", ".flv", ".3gp"),
    }
)
_SIGNATURES = (b"ID3", b"fLaC", b"OggS", b"\xff\xfb", b"\xff\xf3")
_FORMS = (b"WAVE", b"AIFF", b"AIFC", b"M4A ")


def find_audio(folder: str | Path) -> list[Path]:
    """Audio and video files at any depth, sorted. Hidden files and link loops are passed over."""
    found = []
    ancestors = {str(folder): {os.path.realpath(folder)}}
    for parent, folders, files in os.walk(folder, followlinks=True):
        above = ancestors.pop(parent)
        for name in list(folders):
            child = os.path.join(parent, name)  # noqa: PTH118 - must be spelt as os.walk spells it
            real = os.path.realpath(child)
            if name.startswith(".") or name == "__MACOSX" or real in above:
                folders.remove(name)
            else:
                ancestors[child] = above | {real}
        found += [path for name in files if _is_audio(path := Path(parent, name))]
    return sorted(found)


def _is_audio(path: Path) -> bool:
    if path.name.startswith("._"):
        return False
    if path.suffix.lower() in _EXTENSIONS:
        return ".partial" not in path.suffixes
    if path.name.startswith(".") or not path.is_file():
        return False
    try:
        with path.open("rb") as file:
            start = file.read(12)
    except OSError:
        return False
    return start.startswith(_SIGNATURES) or start[8:12] in _FORMS
