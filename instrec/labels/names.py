"""From labels as they were typed to the names of classes."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from instrec.instruments import canonical, released_name
from instrec.labels.clip import Clip

# Only the first bracket is the instrument: a later [cla] means classical.
IRMAS_NAME = re.compile(r"(?:\d+__)?\[(?P<code>\w{3})\](?:\[[^]]*\])*(?P<recording>\d+)__\d+")
# How programs and people write "nothing". "Na" is a stroke on the tabla, so only "NA" is here.
_NOTHING = re.compile(r"(?i:nan|#?n/a|n\.a\.?|none|null|<na>)|NA|[-\u2013\u2014]+")


def is_nothing(text: str) -> bool:
    return _NOTHING.fullmatch(text) is not None


class LabelNames:
    """Names the labels of one dataset, and remembers what the user should be told about them.

    Version 0.1 dropped sharps, flats and the marks of many scripts, and took "none" for a class.
    If `model_classes` could come from it, a label that the model knows only by that name keeps it.
    """

    def __init__(self, model_classes: Sequence[str] = ()) -> None:
        could_be_old = all(released_name(name) == name for name in model_classes)
        self._old_classes = set(model_classes if could_be_old else ())
        self._model_classes = set(model_classes)
        self._names: dict[str, str] = {}
        self._old: dict[str, str] = {}

    def name(self, label: str) -> str:
        """The class of a label, or "" if it names none."""
        if label not in self._names:
            name = "" if is_nothing(label) else canonical(label)
            if name not in self._old_classes and released_name(label) in self._old_classes:
                name = self._old[label] = released_name(label)
            self._names[label] = name
        return self._names[label]

    def own_name(self, label: str) -> str:
        """As `name`, for a user's data module, whose labels version 0.2 took as they were typed."""
        return label if label in self._model_classes else self.name(label)

    def notices(self) -> Iterator[str]:
        spellings: dict[str, dict[str, str]] = {}
        for label, name in self._names.items():
            if label:
                plain = unicodedata.normalize("NFKC", label).casefold()
                plain = re.sub(r"(?<=\S)[\s_-]+(?=\S)", " ", plain)
                spellings.setdefault(name, {}).setdefault(plain, repr(label))
        if nothing := spellings.pop("", None):
            yield f"Read as no instrument: {', '.join(nothing.values())}."
        for name, typed in spellings.items():
            if len(typed) > 1:
                yield f"Read as one class, {name}: {', '.join(typed.values())}."
        if self._old:
            pairs = ", ".join(f"{label!r} as {name}" for label, name in self._old.items())
            yield f"To match the model's classes, read as version 0.1 did: {pairs}."


def with_class_names(clip: Clip, name: Callable[[str], str]) -> Clip:
    """A clip as a user's code may build it, with any collection of labels or one as text."""

    def named(labels: Iterable[object]) -> frozenset[str]:
        listed = map(str.strip, labels.split(";")) if isinstance(labels, str) else labels
        return frozenset(name(str(label)) for label in listed) - {""}

    labels = named(clip.labels)
    known = None if clip.known is None else named(clip.known) | labels
    return replace(clip, path=Path(clip.path), labels=labels, known=known)
