"""MoisesDB: whole songs as stems. Pereira et al. 2023; CC BY-NC-SA 4.0, downloaded by hand."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

import numpy as np

from instrec.data.base import ClipDataModule
from instrec.errors import InstrecError, check_range
from instrec.files.tables import read_text
from instrec.instruments import FAMILIES, snake_case
from instrec.labels.clip import Clip

# The paper maps by parent stem, so the spelling of a track's type never matters.
_STEM_FAMILIES = {
    "vocals": "voice",
    "bass": "bass",
    "drums": "drums",
    "guitar": "guitar",
    "piano": "piano",
    "other_keys": "keys",
    "bowed_strings": "strings",
    "wind": "wind",
    "other": "others",
    "other_plucked": "others",
    "percussion": "others",
}

_Song = dict[str, list[Path]]


@dataclass(eq=False, repr=False, kw_only=True)
class MoisesDBDataModule(ClipDataModule):
    """Mixtures labelled with the nine families of Carvalho et al. 2024.

    The validation split is the paper's calibration set, and there is no training split unless the
    fractions leave room for one.

    Args:
        max_share: A family that plays in more than this share of the songs is removed from some,
            by `seed`, so that false alarms can be counted. 1 keeps every stem.
    """

    published_clips: ClassVar[int] = 240
    val_fraction: float = 0.2
    test_fraction: float = 0.8
    max_share: float = 0.5

    def list_clips(self) -> list[Clip]:
        check_range("data.max_share", self.max_share, 0.05, 1)
        folder = self.folder("MoisesDB must be downloaded by hand, from its publisher.")
        songs = {file.parent: _tracks(file) for file in sorted(folder.rglob("data.json"))}
        if not songs:
            raise InstrecError(f"{folder} has no MoisesDB songs: <song>/data.json is missing.")
        self._remove_stems(list(songs.values()))
        return [
            Clip(
                path,
                frozenset(song),
                stems=tuple(file for files in song.values() for file in files),
            )
            for path, song in songs.items()
        ]

    def _remove_stems(self, songs: list[_Song]) -> None:
        random = np.random.default_rng(self.seed)
        for family in FAMILIES:
            playing = [songs[i] for i in random.permutation(len(songs)) if family in songs[i]]
            surplus = max(0, len(playing) - int(np.ceil(self.max_share * len(songs))))
            for song in [song for song in playing if len(song) > 1][:surplus]:
                del song[family]


def _tracks(file: Path) -> _Song:
    song: _Song = {}
    try:
        for stem in json.loads(read_text(file))["stems"]:
            family = _STEM_FAMILIES.get(snake_case(stem["stemName"]), "others")
            for track in stem["tracks"]:
                name = f"{track['id']}.{track['extension']}"
                song.setdefault(family, []).append(file.parent / stem["stemName"] / name)
    except (ValueError, KeyError, TypeError) as error:
        raise InstrecError(f"{file} is not a MoisesDB song description: {error!r}.") from error
    return song
