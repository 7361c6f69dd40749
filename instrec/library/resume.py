"""What a saved result was made from, and whether it still holds.

| Part of a stamp | Content |
|---|---|
| `model` | The recognizer's fingerprint |
| `sound` | A checksum of the file without its tags |
| `file` | Its size and times, which spare reading it while they are equal |
| `disk` | Its disk, which tells a deleted file from an unplugged one |
| `cwd` | The working folder, if the path is relative |
| `tags` | The text that `--write-tags` left in the file |
"""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache

from instrec.console import progress, say
from instrec.files.storage import file_state
from instrec.library.cue import Track
from instrec.library.journal import Journal
from instrec.library.moves import below, disk_of, find_moves, is_deleted
from instrec.library.records import Record
from instrec.library.summary import Summary
from instrec.library.tracks import are_of
from instrec.tags.layout import sound_checksum

Stamp = dict[str, str]


class Stamper:
    """Release 0.1 wrote no stamps. `new_options` says that this call has options that it lacked."""

    def __init__(self, model: str, class_names: Sequence[str], new_options: bool) -> None:
        self.model, self.class_names, self.new_options = model, class_names, new_options
        self._disk_of = lru_cache(maxsize=64)(disk_of)

    def same_model(self, record: Record) -> bool:
        if record.stamp is None:
            return set(record.scores) == set(self.class_names) and not self.new_options
        return record.stamp.get("model") == self.model

    def confirm(self, record: Record, state: str) -> Stamp | None:
        """The stamp brought up to date, or None if the file in `state` has another sound."""
        path, old = str(record.path), record.stamp or {}
        new = self._place(path) if old.get("file") == state else self.stamp(path, state)
        if old and "model" in new and new.get("sound", "") != old.get("sound"):
            return None
        return {key: value for key, value in old.items() if key != "cwd"} | new

    def stamp(self, path: str, state: str | None) -> Stamp:
        """The stamp of a file that was in `state` before it was read.

        If it has changed since, the stamp leaves the file out, so the next call tags it again.
        """
        with suppress(OSError):
            if state is not None:
                sound = sound_checksum(path)
                if file_state(path) == state:
                    return {"model": self.model, "sound": sound, "file": state} | self._place(path)
        return {"model": self.model} | self._place(path)

    def _place(self, path: str) -> Stamp:
        place = {"disk": self._disk_of(os.path.dirname(path))}  # noqa: PTH120
        return place if os.path.isabs(path) else place | {"cwd": os.getcwd()}  # noqa: PTH109, PTH117


def stamped(records: Sequence[Record], stamp: Stamp | None) -> list[Record]:
    return [replace(each, stamp=stamp) for each in records]


def after_writing_tags(record: Record, text: str | None, changed: bool) -> Stamp | None:
    """The stamp of a file whose field now holds our `text`, or None for somebody else's."""
    if record.stamp is None:
        return None
    stamp = record.stamp | ({} if text is None else {"tags": text})
    if changed and "file" in stamp and (state := file_state(str(record.path))):
        stamp["file"] = state  # Writing left the sound alone.
    return stamp


def unfinished(
    journal: Journal,
    paths: Sequence[str],
    albums: Mapping[str, list[Track]],
    stamper: Stamper,
    timeline: bool,
    summary: Summary,
) -> list[str]:
    """The paths that must be tagged. The records of files that have moved get their new paths."""
    in_place, unstamped = set(), set()

    def is_finished(path: str) -> bool:
        records = journal.get(path)
        if not records or not stamper.same_model(first := records[0]):
            return False
        if timeline and first.timeline is None:
            return False
        # A file that is out of reach, perhaps on a disk that is not plugged in, keeps its result.
        if (state := file_state(path)) is not None:
            stamp = stamper.confirm(first, state)
            if stamp is None or not are_of(records, albums.get(path, [])):
                return False
            if stamp != first.stamp:
                journal.keep(stamped(records, stamp))
            in_place.add(path)
        if first.stamp is None:
            unstamped.add(path)
        return True

    waiting = [path for path in progress(paths, len(paths), "Checking") if not is_finished(path)]
    journal.move(moves := find_moves(journal, waiting, (p for p in journal if p not in in_place)))
    waiting = [path for path in waiting if path not in moves or not is_finished(path)]
    summary.moved, summary.skipped = len(moves), len(paths) - len(waiting)
    if moves:
        say(f"Found {len(moves)} files that were moved or renamed.")
    if summary.skipped:
        say(f"Skipping {summary.skipped} finished files.")
    if unstamped:
        say(
            f"{len(unstamped)} of their results do not say which model made them, and are taken to "
            "be from this one. To tag them again, leave out --resume."
        )
    if outdated := sum(path in journal for path in waiting):
        say(f"Tagging {outdated} files again: their sound, the model or the options changed.")
    return waiting


def prune(journal: Journal, places: Sequence[str], summary: Summary) -> None:
    """Drop the records of the files that were deleted from these folders."""
    missing = [path for path in journal if not os.path.lexists(path)]
    for path in below(missing, places):
        if is_deleted(path, (journal.get(path)[0].stamp or {}).get("disk")):
            journal.drop(path)
            summary.pruned += 1
    say(f"Pruned the results of {summary.pruned} files that are gone.")
    if kept := len(missing) - summary.pruned:
        say(
            f"Kept those of {kept} missing files. They are outside the folders that were searched, "
            "not downloaded, or in a place that looks like an unplugged disk."
        )
