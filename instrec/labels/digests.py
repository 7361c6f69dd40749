"""The hashes by which audio is known: of a file's bytes, and of the sound that they decode to.

The bytes name the cache's entries, and are the same on every machine. The sound stays the same
when a file's tags change, or when it is converted without loss.
"""

import hashlib
import json
import os
import time
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from instrec.audio.decoders import decode
from instrec.console import progress
from instrec.errors import AudioError
from instrec.files.storage import atomic_path, cache_dir, file_digest
from instrec.inference.spec import short_digest
from instrec.labels.clip import Clip
from instrec.tags.write import has_instruments

_SAVE_EVERY_SECONDS = 30


class FileDigests(NamedTuple):
    """`earlier` are the hashes of the file's bytes before its tags were changed."""

    content: str
    sound: str
    earlier: tuple[str, ...] = ()


def fingerprint(*parts: object) -> str:
    return hashlib.sha256(ascii(parts).encode()).hexdigest()


def clip_digests(clips: Sequence[Clip], whole: bool = False) -> list[str]:
    """A hash of each clip's bytes and, unless `whole`, its span. Of a plain file, its SHA-256."""
    files = file_digests(clips)
    return [
        _combine([files[str(file)].content for file in clip.files], None if whole else clip.span)
        for clip in clips
    ]


def recording_digests(clips: Sequence[Clip]) -> list[frozenset[str]]:
    """Every hash under which a model may have recorded each clip, or another span of its files."""
    files = file_digests(clips)
    found = []
    for clip in clips:
        parts = [files[str(file)] for file in clip.files]
        contents = [part.content for part in parts]
        digests = {_combine(contents, clip.span), _combine(contents, None)}
        for part in parts:
            digests |= {part.sound, *part.earlier}
            digests.update(_combine([each], clip.span) for each in part.earlier)
        found.append(frozenset(digests))
    return found


def seen_clips(clips: Sequence[Clip], record: Iterable[str]) -> list[Clip]:
    """The clips that share a file, a sound or a group with audio whose digest is in `record`."""
    if not (known := set(map(short_digest, record))):
        return []
    direct = [not known.isdisjoint(map(short_digest, each)) for each in recording_digests(clips)]
    groups = {clip.group for clip, seen in zip(clips, direct, strict=True) if seen and clip.group}
    return [clip for clip, seen in zip(clips, direct, strict=True) if seen or clip.group in groups]


def file_digests(clips: Iterable[Clip]) -> dict[str, FileDigests]:
    """By path. A file is read again only if its size or time stamps have changed."""
    files = {str(file): os.path.split(file) for clip in clips for file in clip.files}
    notes = {folder: _Notes(folder) for folder in {folder for folder, _ in files.values()}}
    found = {file: notes[folder].known(file, name) for file, (folder, name) in files.items()}
    missing = [file for file, digests in found.items() if digests is None]
    pool, saved = ThreadPoolExecutor(min(8, os.cpu_count() or 1)), time.monotonic()
    try:
        read = pool.map(lambda file: notes[files[file][0]].read(file, files[file][1]), missing)
        for file in progress(missing, len(missing), "Checking files") if missing else ():
            found[file] = next(read)
            if time.monotonic() > saved + _SAVE_EVERY_SECONDS:
                for each in notes.values():
                    each.save()
                saved = time.monotonic()
    finally:
        pool.shutdown(cancel_futures=True)
        for each in notes.values():
            each.save()
    return {file: digests for file, digests in found.items() if digests}


def _combine(contents: list[str], span: tuple[float, float] | None) -> str:
    return contents[0] if len(contents) == 1 and not span else fingerprint(contents, span)


def _sound_digest(file: str) -> str | None:
    """None for what is no audio, and for silence, which unrelated recordings share."""
    digest, rate, audible = hashlib.sha256(), 0, False
    try:
        for channels, rate in decode(Path(file), lambda _: None):  # noqa: B007
            with np.errstate(all="ignore"):
                mono = np.add.reduce(channels, dtype=np.float32) / np.float32(len(channels))
            digest.update(mono.data)
            audible = audible or bool(mono.any())
    except AudioError:
        return None
    return fingerprint(digest.hexdigest(), rate) if audible else None


def _stamp(file: str) -> str:
    status = os.stat(file)  # noqa: PTH116 - making a Path takes longer than this call
    return f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"


class _Notes:
    """The hashes of one folder's files. A cache file for each would cost more than hashing it.

    A note is the file's stamp, followed by its `FileDigests`. Those of version 0.2 lack the sound.
    """

    def __init__(self, folder: str) -> None:
        key = fingerprint(Path(folder).absolute())
        self._file, self._changed = cache_dir() / "digests" / key[:2] / key, False
        self._notes: dict[str, list[str]] = {}
        with suppress(FileNotFoundError, ValueError):  # Absent, or torn by a power cut.
            self._notes = json.loads(self._file.read_bytes())

    def known(self, file: str, name: str) -> FileDigests | None:
        note = self._notes.get(name, [])
        with suppress(OSError):
            if len(note) > 2 and note[0] == _stamp(file):
                return FileDigests(note[1], note[2], tuple(note[3:]))
        return None

    def read(self, file: str, name: str) -> FileDigests:
        try:
            stamp, content = _stamp(file), file_digest(file)
        except OSError:  # Decoding it will name the cause.
            return FileDigests(fingerprint(Path(file)), fingerprint(Path(file)))
        sound, old, earlier = _sound_digest(file) or content, self._notes.get(name), set()
        if old and old[1] != content:
            same_sound = old[2] == sound if len(old) > 2 else has_instruments(file)
            earlier = {old[1], *old[3:]} - {content} if same_sound else set()
        elif old:
            earlier = set(old[3:])
        self._notes[name], self._changed = [stamp, content, sound, *sorted(earlier)], True
        return FileDigests(content, sound, tuple(sorted(earlier)))

    def save(self) -> None:
        if self._changed:
            self._changed = False
            with atomic_path(self._file, durable=False) as temporary:
                temporary.write_text(json.dumps(dict(self._notes)))
