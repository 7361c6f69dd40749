"""What a saved result was made from, and whether it still holds.

A record's stamp has three parts: `model`, the recognizer's fingerprint; `sound`, a checksum of the
file without its tags; and `file`, its size and times, which spare reading it while they are equal.
Once tags are written, a fourth part, `tags`, holds the text that was left in the file.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from instrec.files.storage import file_state
from instrec.library.journal import Record
from instrec.tags.layout import sound_checksum


@dataclass(frozen=True)
class Stamper:
    """Release 0.1 wrote no stamps. `new_options` says that this call has options that it lacked."""

    model: str
    class_names: Sequence[str]
    new_options: bool

    def same_model(self, record: Record) -> bool:
        if record.stamp is None:
            return set(record.scores) == set(self.class_names) and not self.new_options
        return record.stamp.get("model") == self.model

    def confirm(self, record: Record, state: str | None) -> Record | None:
        """The record with its stamp up to date, or None if the file in `state` must be tagged.

        A file that is out of reach, perhaps on a drive that is not plugged in, keeps its result.
        """
        if not self.same_model(record):
            return None
        if state is None or (record.stamp or {}).get("file") == state:
            return record
        stamp = self.stamp(str(record.path), state)
        if record.stamp is not None and stamp.get("sound", "") != record.stamp.get("sound"):
            return None
        return replace(record, stamp=(record.stamp or {}) | stamp)

    def stamp(self, path: str, state: str | None) -> dict[str, str]:
        """The stamp of a file that was in `state` before it was read.

        If it has changed since, the stamp leaves the file out, so the next call tags it again.
        """
        with suppress(OSError):
            if state is not None:
                sound = sound_checksum(path)
                if file_state(path) == state:
                    return {"model": self.model, "sound": sound, "file": state}
        return {"model": self.model}


def after_writing_tags(record: Record, text: str | None, changed: bool) -> Record:
    """The record of a file whose field now holds our `text`, or None for somebody else's."""
    if record.stamp is None:
        return record
    stamp = record.stamp | ({} if text is None else {"tags": text})
    if changed and "file" in stamp and (state := file_state(str(record.path))):
        stamp["file"] = state  # Writing left the sound alone.
    return replace(record, stamp=stamp)
