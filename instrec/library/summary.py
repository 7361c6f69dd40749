"""What tagging a library has done."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from instrec.console import print_table, printable
from instrec.inference.class_map import ClassMap
from instrec.library.question import Question
from instrec.library.records import Record


@dataclass
class InstrumentCount:
    """The records that have an instrument, those that it leads, and the former's total length."""

    records: int = 0
    leads: int = 0
    seconds: float = 0.0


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
        closed_set: The classes of a trained model that always picks one of them.
        moved: Those whose saved result was found under an old name.
        pruned: Those that are gone, and whose results were dropped.
        records: Of files and tracks, all that the question was put to.
        matches: Those of them that were read, and that match it.
        instruments: What each instrument comes to among the matches, the most common first.
    """

    files: int
    passed_over: Counter[str] = field(default_factory=Counter)
    unreadable_folders: dict[Path, str] = field(default_factory=dict)
    skipped: int = 0
    unread: int = 0
    written: Counter[str] = field(default_factory=Counter)
    unwritten: Counter[str] = field(default_factory=Counter)
    kept_tags: int = 0
    class_map: ClassMap | None = None
    closed_set: list[str] | None = None
    moved: int = 0
    pruned: int = 0
    records: int = 0
    matches: int = 0
    instruments: dict[str, InstrumentCount] = field(default_factory=dict)

    def counted(self, records: Iterable[Record], question: Question) -> Iterator[Record]:
        """Pass on the records that match, and count them."""
        counts = defaultdict[str, InstrumentCount](InstrumentCount)
        for record in records:
            self.records += 1
            if question.matches(record):
                self.matches += record.error is None
                for name in record.instruments:
                    count = counts[name]
                    count.records += 1
                    count.leads += name == record.lead
                    count.seconds += record.duration
                yield record
        self.instruments = dict(sorted(counts.items(), key=lambda e: (-e[1].records, e[0])))

    def print(self) -> None:
        """The table of `--summary`."""
        rows = [
            (
                name,
                str(n.records),
                f"{n.records / self.matches:.0%}",
                str(n.leads),
                _clock(n.seconds),
            )
            for name, n in self.instruments.items()
        ]
        header = "instrument", "recordings", "share", "as lead", "length"
        print_table(header, rows, f"{self.matches} of {self.records} recordings")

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
        notes += [closed_set_note(self.closed_set)] if self.closed_set else []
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


def closed_set_note(names: list[str]) -> str:
    return (
        f"This model always picks one of its {len(names)} classes "
        f"({', '.join(names[:3])}{', ...' * (len(names) > 3)}), even where none of them plays. "
        "add_classes.yaml trains one that can tell."
    )


def _clock(seconds: float) -> str:
    minutes, seconds = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
