"""Storing instruments in a file's own tags. A checked copy replaces the file in one step."""

import errno
import os
import shutil
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import av
from av.stream import Disposition

from instrec.audio.byte_range import ByteRange
from instrec.audio.interrupts import interrupt_deferred
from instrec.errors import InstrecError
from instrec.files.storage import InUseError, atomic_path, file_state, remove_partials
from instrec.tags.fields import FIELD, FIELDS, Field
from instrec.tags.other_tags import ape_frames

_SEPARATOR = "; "  # One value, as ID3v2.3 allows no more and many programs read only the first.


def field_text(instruments: Sequence[str]) -> str:
    return _SEPARATOR.join(instruments)


def read_instruments(path: str | Path) -> str:
    """The text of the field INSTRUMENTS, or "". Raises `InstrecError` with the cause alone."""
    with _causes():
        field = _field(Path(path))
        return field_text(_read(field, Path(path))) if field else ""


def write_instruments(
    path: str | Path, instruments: Sequence[str] | None, state: str | None = None
) -> bool:
    """Set the field INSTRUMENTS, or remove it for no instruments; return whether the file changed.

    With None, the field stays, and only what release 0.1 hid from players is brought back. With a
    `state` from `file_state`, a file that is no longer in it is refused.
    Raises `InstrecError` with the cause alone if it cannot, and the file is then as it was.
    """
    path, values = Path(path), [field_text(instruments)] if instruments else []
    with _causes():
        before, field = file_state(path), _field(path)
        if field is None and values:
            raise InstrecError("it is not an MP3, FLAC, Ogg, Opus, M4A, AIFF or WAV file")
        if field is None:
            return False
        present = _read(field, path)
        values = present if instruments is None else values
        if present == values and not (present and _needs_mending(field, path)):
            return False
        if state not in (None, before):
            raise InstrecError("it has changed since it was read")
        _check_replaceable(path)
        remove_partials(path)
        with atomic_path(path) as copy:
            copy.touch(mode=0o600)
            with path.open("rb") as old, copy.open("rb+") as new:
                field.write(old, new, values)
            if _read(field, copy) != values or not _Content.of(copy).keeps(_Content.of(path)):
                raise InstrecError("its sound or its other tags would not stay as they are")
            _copy_permissions(path, copy)
            if file_state(path) != before:
                raise InstrecError("another program is writing to it")
    return True


@contextmanager
def _causes() -> Iterator[None]:
    try:
        yield
    except InUseError as error:
        error.kept.unlink()  # It would be one more song in the library.
        raise InstrecError("it is open in another program, or protected") from error
    except InstrecError:
        raise
    except Exception as error:  # On odd tags, mutagen raises errors of any kind.
        raise InstrecError(_cause(error)) from error


def has_instruments(path: str | Path) -> bool:
    """Whether the file has the field INSTRUMENTS."""
    try:
        field = _field(Path(path))
        return field is not None and bool(_read(field, Path(path)))
    except Exception:  # On odd tags, mutagen raises errors of any kind.
        return False


def _cause(error: BaseException) -> str:
    system = error.__context__ or error  # mutagen wraps the system's errors in its own.
    for each in (error, system):
        if isinstance(each, OSError) and each.strerror:
            return "the disk is full" if each.errno == errno.ENOSPC else each.strerror.lower()
    return f"its tags cannot be edited ({error or type(error).__name__})"


def _read(field: Field, path: Path) -> list[str]:
    with path.open("rb") as file:
        return field.read(file)


def _needs_mending(field: Field, path: Path) -> bool:
    with path.open("rb") as file:
        return field.needs_mending(file)


@contextmanager
def _container(path: Path) -> Iterator[Any]:
    # Before version 19, av raises on a tag that is not UTF-8 unless it is told otherwise.
    old = int(av.__version__.partition(".")[0]) < 19
    options: dict[str, Any] = {"metadata_errors": "surrogateescape"} if old else {}
    options["container_options"] = {"protocol_whitelist": "none"}
    with (
        interrupt_deferred(),
        path.open("rb") as file,
        av.open(ByteRange(file, 0, path.stat().st_size), "r", **options) as it,
    ):
        yield it


def _field(path: Path) -> Field | None:
    with _container(path) as container:
        if all(stream.disposition & Disposition.attached_pic for stream in container.streams.video):
            return FIELDS.get(container.format.name.partition(",")[0])
    return None


@dataclass(frozen=True)
class _Content:
    """What FFmpeg, which shares no code with mutagen, finds in a file besides our field."""

    path: Path
    tags: set[tuple[str, str]]
    sound: list[int]  # A checksum of the packets of each stream.
    covers: set[int]

    @classmethod
    def of(cls, path: Path) -> "_Content":
        with _container(path) as container:
            tags = {
                (key.lower(), value.strip())
                for owner in (container, *container.streams)
                for key, value in owner.metadata.items()
                if key.upper() != FIELD and value.strip()
            }
            sound: dict[int, int] = {}
            covers = set()
            for packet in container.demux():
                if packet.size and packet.stream.type == "video":
                    covers.add(zlib.crc32(packet))
                elif packet.size:
                    index = packet.stream_index
                    sound[index] = zlib.crc32(packet, sound.get(index, 0))
        return cls(path, tags, sorted(sound.values()), covers)

    def keeps(self, old: "_Content") -> bool:
        if lost := {key for key, _ in old.tags - self.tags}:
            # FFmpeg showed an MP3's ID3v1 tag. The new one follows its APE tag, as TagLib did.
            with old.path.open("rb") as file:
                texts = [getattr(frame, "text", ())[:1] for frame in ape_frames(file)]
            starts = tuple(text.strip() for each in texts for text in each if text.strip())
            lost -= {key for key, value in self.tags - old.tags if value.startswith(starts)}
        return self.sound == old.sound and self.covers >= old.covers and not lost


def _check_replaceable(path: Path) -> None:
    status = path.stat()
    if not (status.st_mode & 0o222 and os.access(path, os.W_OK)):  # Root has access to anything.
        raise InstrecError("it is read-only")
    if not os.access(path.resolve().parent, os.W_OK):
        raise InstrecError("its folder is read-only")
    if status.st_nlink > 1:
        raise InstrecError("it has other hard links, which a new copy would leave behind")


def _copy_permissions(path: Path, copy: Path) -> None:
    old, new = path.stat(), copy.stat()
    if (old.st_uid, old.st_gid) != (new.st_uid, new.st_gid):
        try:
            os.chown(copy, old.st_uid, old.st_gid)
        except PermissionError:
            raise InstrecError("a new copy could not keep its owner and group") from None
    shutil.copystat(path, copy)
    os.utime(copy)  # Players and backups go by the modification time.
