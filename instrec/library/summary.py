"""What tagging a library has done."""

from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

from instrec.console import printable
from instrec.inference.class_map import ClassMap


@dataclass
class Summary:
    """Counts of files.

    Attributes:
        files: All that were named or found.
        passed_over: What else the folders held, by kind.
        unreadable_folders: Those that could not be listed, each with the cause.
        skipped: Those whose saved result still held.
        unread: Those that got an error record.
        written: Those whose "tags" or "labels" were changed, if that was asked for.
        unwritten: Those whose "tags" or "labels" could not be written.
        kept_tags: Those whose field INSTRUMENTS somebody else had set.
        class_map: How the model's classes became the answers' labels, if others were asked for.
    """

    files: int
    passed_over: Counter[str]
    unreadable_folders: dict[Path, str]
    skipped: int = 0
    unread: int = 0
    written: Counter[str] = field(default_factory=Counter)
    unwritten: Counter[str] = field(default_factory=Counter)
    kept_tags: int = 0
    class_map: ClassMap | None = None

    @property
    def notes(self) -> list[str]:
        """Sentences on what was matched, what was written, and what was left alone."""
        notes = self.class_map.notes() if self.class_map else []
        if self.class_map:
            for what, names in (
                ("what the model lacks", self.class_map.left_out),
                ("the model's other classes", self.class_map.not_labelled),
            ):
                notes += [f"The answers leave out {what}: {', '.join(names)}."] * bool(names)
        notes += [
            f"Wrote the {kind} of {count} of {self.files} files."
            for kind, count in self.written.items()
        ]
        if self.kept_tags:
            notes.append(
                f"Kept the tags of {self.kept_tags} files, as instrec did not write them. "
                "To replace them, add --overwrite-tags."
            )
        counts = "; ".join(f"{kind}: {count}" for kind, count in self.passed_over.most_common())
        return [*notes, f"Passed over {counts}."] if counts else notes

    @property
    def problems(self) -> list[str]:
        """A sentence for each kind of failure. It is empty if all was done."""
        problems = [
            f"The folder {printable(path)} cannot be read: {cause}."
            for path, cause in self.unreadable_folders.items()
        ]
        problems += [
            f"The {kind} of {count} of {self.files} files could not be written."
            for kind, count in self.unwritten.items()
        ]
        if self.unread:
            problems.append(f"{self.unread} of {self.files} files could not be read.")
        return problems
