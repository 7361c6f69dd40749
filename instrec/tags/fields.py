"""The field INSTRUMENTS in ID3 tags, Vorbis comments and MP4 atoms, read and set with mutagen."""

import io
import shutil
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, BinaryIO, Protocol

import mutagen
from mutagen.aiff import AIFF
from mutagen.flac import FLAC
from mutagen.id3 import APIC, ID3, TXXX, Encoding, ID3NoHeaderError
from mutagen.mp4 import MP4, MP4FreeForm
from mutagen.oggflac import OggFLAC
from mutagen.oggopus import OggOpus
from mutagen.oggvorbis import OggVorbis
from mutagen.wave import WAVE

from instrec.errors import InstrecError
from instrec.tags.layout import chunks_fill_file, has_fragment_index
from instrec.tags.other_tags import ape_frames, id3v1_frames, info_frames, named_fields

FIELD = "INSTRUMENTS"

_FRAME = f"TXXX:{FIELD}"
_ATOM = f"----:com.apple.iTunes:{FIELD}"
_COVER_TYPES = {"JPG": "image/jpeg", "PNG": "image/png", "GIF": "image/gif", "BMP": "image/bmp"}


class Field(Protocol):
    """The field in one format. Files are passed at their start."""

    def read(self, file: BinaryIO) -> list[str]: ...

    def needs_mending(self, file: BinaryIO) -> bool:
        """Whether `write` would bring back something that release 0.1 hid from players."""
        return False

    def write(self, file: BinaryIO, copy: BinaryIO, values: list[str]) -> None:
        """Fill the empty `copy` with `file`, but with these values. No values remove the field."""


def _keys(tags: Any, key: str) -> list[str]:
    """Players ignore the case of a field's name, so every spelling is the same field."""
    return [each for each in tags.keys() if each.lower() == key.lower()]  # noqa: SIM118


def _without_ours(frames: list[Any]) -> list[Any]:
    return [frame for frame in frames if frame.HashKey != _FRAME]


def _old_covers(tags: Any) -> list[Any]:
    """Those whose type has the three letters of ID3v2.2, where later versions need a MIME type."""
    return [cover for cover in tags.getall("APIC") if cover.mime.upper() in _COVER_TYPES]


def _copy(file: BinaryIO, copy: BinaryIO, start: int = 0) -> None:
    file.seek(start)
    shutil.copyfileobj(file, copy)
    copy.seek(0)


@dataclass(frozen=True)
class _Comment(Field):
    """A Vorbis comment, in a file that `load` opens."""

    load: Callable[[BinaryIO], Any]

    def _open(self, file: BinaryIO) -> Any:
        if (audio := self.load(file)) is None:
            raise InstrecError("its Ogg stream is not Vorbis, Opus or FLAC")
        if audio.tags is None:
            audio.add_tags()
        return audio

    def read(self, file: BinaryIO) -> list[str]:
        return list(self._open(file).get(FIELD, []))

    def _hidden(self, audio: Any, file: BinaryIO) -> dict[str, list[str]]:
        """The ID3v1 tag of a FLAC file, which players show while it has no comments."""
        is_bare = isinstance(audio, FLAC) and set(audio.keys()) <= {FIELD.lower()}
        return named_fields(id3v1_frames(file)) if is_bare else {}

    def needs_mending(self, file: BinaryIO) -> bool:
        return bool(self._hidden(self._open(file), file))

    def write(self, file: BinaryIO, copy: BinaryIO, values: list[str]) -> None:
        audio = self._open(file)
        audio.update(self._hidden(audio, file))
        audio[FIELD] = values
        _copy(file, copy)
        audio.save(copy)


class _Atom(Field):
    def read(self, file: BinaryIO) -> list[str]:
        audio = MP4(file)
        return [each.decode(errors="replace") for key in _keys(audio, _ATOM) for each in audio[key]]

    def write(self, file: BinaryIO, copy: BinaryIO, values: list[str]) -> None:
        audio = MP4(file)
        if has_fragment_index(file):  # mutagen would move the fragments, and not update it.
            raise InstrecError("it is a fragmented MP4 file, whose index a tag would make wrong")
        for key in _keys(audio, _ATOM):
            del audio[key]
        if values:
            audio[_ATOM] = [MP4FreeForm(value.encode()) for value in values]
        _copy(file, copy)
        audio.save(copy)


@dataclass(frozen=True)
class _Frame(Field):
    """ID3v2: in a chunk of a WAV or AIFF `container`, or without one at the start of an MP3."""

    container: type | None = None

    def _open(self, file: BinaryIO, **options: Any) -> Any:
        file.seek(0)
        options |= {"translate": False, "load_v1": False}
        if self.container:
            return self.container(file, **options).tags
        try:
            return ID3(file, **options)
        except ID3NoHeaderError:
            return None

    def _new(self, file: BinaryIO) -> Any:
        if not self.container:
            return ID3()
        file.seek(0)
        (audio := self.container(file)).add_tags()
        return audio.tags

    def _hidden(self, tags: Any, file: BinaryIO) -> list[Any]:
        """The fields of the file's other tags, if players would show those but for our field."""
        ours = _keys(tags, _FRAME)
        others = [frame for key, frame in tags.items() if key not in ours]
        if tags.unknown_frames or self.container is AIFF:
            return []
        if self.container:
            return [] if others else info_frames(file)
        old = id3v1_frames(file)
        if not others:
            return old + _without_ours(ape_frames(file))
        # Release 0.1 copied just the ID3v1 tag. A tag that was edited since has other encodings.
        is_copy = sorted(map(repr, others)) == sorted(map(repr, old))
        is_ours = bool(ours) and tags[ours[0]].encoding == Encoding.UTF16
        return _without_ours(ape_frames(file)) if is_copy and is_ours else []

    def read(self, file: BinaryIO) -> list[str]:
        tags = self._open(file) or {}
        return [text for key in _keys(tags, _FRAME) for text in tags[key].text]

    def needs_mending(self, file: BinaryIO) -> bool:
        tags = self._open(file)
        return tags is not None and bool(self._hidden(tags, file) or _old_covers(tags))

    def write(self, file: BinaryIO, copy: BinaryIO, values: list[str]) -> None:
        if self.container and not chunks_fill_file(file):
            raise InstrecError("the sizes in its header are wrong, so a tag could overwrite sound")
        tags, version = self._open(file), 3
        if tags is None:
            tags = self._new(file)
            hidden = self._hidden(tags, file)
        else:
            hidden = self._hidden(tags, file)
            if tags.version < (2, 3):
                if tags.unknown_frames:
                    raise InstrecError("its ID3v2.2 tag has fields that later versions lack")
            elif ((version := tags.version[1]) == 3 or not tags.f_unsynch) and not hidden:
                # mutagen tidies or drops the frames that it parses, and copies the others as is.
                known = {"TXXX": TXXX, "APIC": APIC} if _old_covers(tags) else {"TXXX": TXXX}
                tags = self._open(file, known_frames=known)
        for frame in hidden:
            tags.add(frame)
        for cover in _old_covers(tags):
            cover.mime = _COVER_TYPES[cover.mime.upper()]
        for key in _keys(tags, _FRAME):
            del tags[key]
        if values:  # For ID3v2.3, mutagen turns UTF-8 into UTF-16.
            tags.add(TXXX(encoding=Encoding.UTF8, desc=FIELD, text=values))
        if self.container:
            _copy(file, copy)
            tags.save(copy, v2_version=version, v23_sep=None)
        else:  # Saved into the file itself, it would rewrite the ID3v1 tag too.
            tags.save(tag := io.BytesIO(), v2_version=version, v23_sep=None)
            copy.write(tag.getvalue())
            file.seek(tags.size)
            footer = 10 if file.read(4) == b"3DI\4" else 0  # The old tag's size leaves it out.
            _copy(file, copy, tags.size + footer)


# By FFmpeg's name for the format.
FIELDS: dict[str, Field] = {
    "mp3": _Frame(),
    "wav": _Frame(WAVE),
    "aiff": _Frame(AIFF),
    "flac": _Comment(FLAC),
    "ogg": _Comment(partial(mutagen.File, options=[OggVorbis, OggOpus, OggFLAC])),
    "mov": _Atom(),
}
