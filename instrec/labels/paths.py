"""From the name in a row of labels to the audio file."""

import os
import unicodedata
from collections import defaultdict
from functools import cached_property
from pathlib import Path

from instrec.audio import find_audio
from instrec.files.tables import Row, csv_text


class AudioFiles:
    """Finds the file of a row, from the dataset's folder or else from the table's."""

    def __init__(self, folder: Path, table_folder: Path) -> None:
        self._folders = list(dict.fromkeys([folder, table_folder]))
        self._found: dict[str, Path] = {}

    def locate(self, row: Row) -> Path:
        if not (name := row["path"]):
            raise row.error("the row names no file")
        if name not in self._found:
            self._found[name] = self._as_written(name) or self._by_ending(row)
        return self._found[name]

    def has(self, name: str) -> bool:
        return bool(self._as_written(name) or fold(name) in self._endings)

    def _as_written(self, name: str) -> Path | None:
        """Also if the table was written on Windows or macOS."""
        for folder in self._folders:
            for slashed in (name, name.replace("\\", "/")):
                for form in (None, "NFC", "NFD"):
                    path = folder / (unicodedata.normalize(form, slashed) if form else slashed)
                    if os.path.isfile(path):  # noqa: PTH113 - Path.is_file raises on a long name
                        return path
        # A name that a spreadsheet would take for a formula is written behind an apostrophe.
        return self._as_written(name[1:]) if csv_text(name[1:]) == name else None

    def _below_folder(self, name: str) -> Path | None:
        """A path through the dataset's folder, from above it or from where it once lay."""
        parts, folder = name.replace("\\", "/").split("/"), self._folders[0]
        own = {fold(folder.absolute().name), fold(folder.resolve().name)}
        rests = ("/".join(parts[i + 1 :]) for i, part in enumerate(parts) if fold(part) in own)
        return next(filter(None, map(self._as_written, rests)), None)

    def _by_ending(self, row: Row) -> Path:
        """A name without its folders or its extension, or in another case, if one file has it."""
        name, folder = row["path"], self._folders[0]
        matches = self._endings.get(fold(name.replace("\\", "/").removeprefix("./")), [])
        if len(matches) > 1:
            raise row.error(f"{name!r} could be {matches[0]} or {matches[1]}; give its whole path")
        if found := matches[0] if matches else self._below_folder(name):
            return found
        raise row.error(f"there is no file {name!r} in {folder}")

    @cached_property
    def _endings(self) -> dict[str, list[Path]]:
        endings, top = defaultdict(list), len(self._folders[0].parts)
        for path in find_audio(self._folders[0]):
            for start in range(top, len(path.parts)):
                ending = fold("/".join(path.parts[start:]))
                for key in {ending, ending.removesuffix(fold(path.suffix))}:
                    endings[key].append(path)
        return endings


def fold(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold().replace("\xa0", " ")
