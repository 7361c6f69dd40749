"""What has become of the files that saved results name: moved, deleted, or out of reach."""

# For each of many records, a Path would cost more than the call.
# ruff: noqa: PTH100, PTH114, PTH116, PTH120, PTH121

import os
import re
import sys
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path

from instrec.audio.placeholders import why_not_downloaded
from instrec.files.storage import file_state
from instrec.library.journal import Journal
from instrec.tags.layout import sound_checksum, sound_size

# Systems make a folder here for each disk, and remove it with the disk.
_PLACES_OF_DISKS = re.compile(r"/Volumes|/mnt|(/run)?/media(/[^/]+)?|/run/user/\d+/gvfs")
_DISKS_BY_UUID = Path("/dev/disk/by-uuid")


def merge_names(journal: Journal, paths: Sequence[str]) -> list[str]:
    """`paths` with one name for each file, under which the journal then has it too."""
    real_folder = cache(os.path.realpath)

    def real(path: str) -> str:
        folder, name = os.path.split(path)
        try:
            is_link = os.path.islink(path)
            return os.path.realpath(path) if is_link else real_folder(folder) + os.sep + name
        except ValueError:
            return path

    names: dict[str, str] = {}
    for path in paths:
        # A file's own name is preferred to a link's.
        if names.setdefault(key := real(path), path) != path and os.path.islink(names[key]):
            names[key] = path
    for old in journal.others(kept := list(names.values())):
        if (new := names.get(real(old))) in journal:
            journal.drop(old)
        elif new is not None:
            journal.move({new: old})
    return kept


def find_moves(journal: Journal, waiting: Sequence[str], left: Iterable[str]) -> dict[str, str]:
    """For each of the `waiting` files that is one of `left` under a new name, the old name.

    A copy is a file of its own, so the old name must no longer lead to the sound.
    """
    stamps, by_sound = {}, dict[str, list[str]]()
    for old in left if waiting else ():
        stamps[old] = stamp = journal.get(old)[0].stamp or {}
        if "sound" in stamp:
            by_sound.setdefault(stamp["sound"], []).append(old)
    sizes, moves = {sound.partition("-")[0] for sound in by_sound}, {}
    for new in waiting if sizes else ():
        own, state = stamps.get(new, {}), file_state(new)
        with suppress(OSError):
            # The size comes first, so that a new file is not read whole before its turn.
            if state in (None, own.get("file")) or str(sound_size(new)) not in sizes:
                continue
            if new in (olds := by_sound.get(sound_checksum(new), [])):
                continue
            for old in sorted(olds, key=lambda old: Path(old).name != Path(new).name):
                if _has_left(old, stamps[old], new):
                    moves[new] = old
                    olds.remove(old)
                    break
    return moves


def _has_left(old: str, stamp: dict[str, str], new: str) -> bool:
    if (state := file_state(old)) is None:
        return True
    if os.path.samefile(old, new):
        return os.stat(new).st_nlink == 1  # A hard link is listed, as a copy is.
    return state != stamp.get("file") and sound_checksum(old) != stamp["sound"]


def below(paths: Iterable[str], places: Collection[str]) -> Iterator[str]:
    """The paths that are one of the places, or lie in one."""
    inside = {os.path.abspath(each) for each in places}

    @cache
    def holds(folder: str) -> bool:
        parent = os.path.dirname(folder)
        return folder in inside or (parent != folder and holds(parent))

    for path in paths if inside else ():
        if (whole := os.path.abspath(path)) in inside or holds(os.path.dirname(whole)):
            yield path


def folders_of(paths: Iterable[str], places: Sequence[str]) -> list[str]:
    """Those of the places that one of the paths lies in, at any depth."""
    folders = {os.path.dirname(path) for path in paths} if places else set()
    above = {str(each) for name in folders for each in Path(os.path.abspath(name), "_").parents}
    return [place for place in places if os.path.abspath(place) in above]


def disk_of(folder: str | Path) -> str:
    """Where the folder's disk is mounted, and which disk that is, as another may take its place."""
    real = Path(os.path.realpath(folder))
    mount = next(filter(os.path.ismount, (real, *real.parents)), real.anchor)
    with suppress(OSError):
        device = os.stat(mount).st_dev
        if sys.platform == "win32":  # There, it is the volume's serial number.
            return f"{mount} {device}"
        for link in _DISKS_BY_UUID.iterdir():
            if link.stat().st_rdev == device:
                return f"{mount} {link.name}"
    return str(mount)


def is_deleted(path: str, disk: str | None) -> bool:
    """Whether a missing file is surely gone from its `disk`, which older results do not name."""
    file = Path(os.path.abspath(path))
    try:
        for nearest in (file, *file.parents):
            with suppress(FileNotFoundError, NotADirectoryError):
                nearest.lstat()
                break
        is_empty = not any(nearest.iterdir())
    except OSError:  # A link that leads nowhere, a closed folder, or a server that is down.
        return False
    if nearest == file or why_not_downloaded(file) or disk not in (None, disk_of(nearest)):
        return False
    if disk and nearest == file.parent:
        return True
    # An empty folder is what an unplugged disk leaves behind.
    return not is_empty and not _PLACES_OF_DISKS.fullmatch(str(nearest))
