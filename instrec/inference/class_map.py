"""Matching a model's classes with a dataset's, through the table of instruments or a user's map."""

import json
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from instrec.errors import InstrecError, suggest
from instrec.files.tables import read_table, read_text
from instrec.instruments import canonical, is_kind_of

# A file, or for some of the model's classes the labels that each stands for. None leaves it out.
UserMap = Mapping[str, Sequence[str] | str | None] | str | Path

_EXAMPLE = "guitar: [acoustic_guitar, electric_guitar]"


class Match(NamedTuple):
    """A class to score. The model names it with any of its `classes`, and a dataset with any of
    its `labels`."""

    name: str
    classes: tuple[str, ...]
    labels: tuple[str, ...]


@dataclass(frozen=True)
class ClassMap:
    """How the `classes` of a model and the `labels` of a dataset meet."""

    classes: tuple[str, ...]
    labels: tuple[str, ...]
    matches: tuple[Match, ...]

    @classmethod
    def between(
        cls, classes: Sequence[str], labels: Sequence[str] | None, given: UserMap | None = None
    ) -> Self:
        """Match by the `given` map, then by name, then a general name with its kinds.

        Without `labels`, they are the ones that the map names, and the map alone decides.
        """
        chosen = _chosen(given or {}, classes, labels)
        if labels is None:
            labels = list(dict.fromkeys(label for each in chosen.values() for label in each))
        else:
            chosen = _by_table([name for name in classes if name not in chosen], labels) | chosen
        # Labels that the same classes stand for cannot be told apart, so they are scored as one.
        alike: dict[tuple[str, ...], list[str]] = {}
        for label in labels:
            if own := tuple(name for name in classes if label in chosen.get(name, ())):
                alike.setdefault(own, []).append(label)
        matches = []
        for own, merged in sorted(alike.items(), key=lambda each: classes.index(each[0][0])):
            is_general = len(own) == 1 < len(merged) and (own[0] in merged or own[0] not in labels)
            matches.append(Match(own[0] if is_general else "+".join(merged), own, tuple(merged)))
        return cls(tuple(classes), tuple(labels), tuple(matches))

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(match.name for match in self.matches)

    @property
    def left_out(self) -> list[str]:
        """The labels that the model cannot name."""
        return sorted(set(self.labels).difference(*(match.labels for match in self.matches)))

    @property
    def not_labelled(self) -> list[str]:
        """The model's classes that stand for no label."""
        return sorted(set(self.classes).difference(*(match.classes for match in self.matches)))

    def within(self, classes: Sequence[str]) -> "ClassMap":
        """For a model that has only some of the classes, such as an ensemble's member."""
        kept = (
            m._replace(classes=tuple(c for c in m.classes if c in classes)) for m in self.matches
        )
        return ClassMap(tuple(classes), self.labels, tuple(each for each in kept if each.classes))

    def with_unlabelled(self) -> "ClassMap":
        """With a match that has no label for each class that was left out."""
        rest = (
            Match(f"{name} (not labelled)" if name in self.names else name, (name,), ())
            for name in self.not_labelled
        )
        return ClassMap(self.classes, self.labels, (*self.matches, *rest))

    def by_label(self) -> "ClassMap":
        """A match for each label, to answer in the dataset's vocabulary."""
        own = {label: match.classes for match in self.matches for label in match.labels}
        matches = (Match(label, own[label], (label,)) for label in self.labels if label in own)
        return ClassMap(self.classes, self.labels, tuple(matches))

    def thresholds(self, thresholds: Sequence[float]) -> tuple[float, ...]:
        """For each match, the mean of its classes' thresholds."""
        each = ([thresholds[column] for column in columns] for columns in self._columns())
        return tuple(own[0] if len(set(own)) == 1 else sum(own) / len(own) for own in each)

    def scores(self, scores: np.ndarray, thresholds: Sequence[float]) -> np.ndarray:
        """(..., classes) to (..., matches): the highest score of each match's classes.

        Scores are first stretched so that their thresholds meet. A match then reaches its threshold
        exactly when one of its classes reaches its own.
        """
        shared = zip(self._columns(), self.thresholds(thresholds), strict=True)
        stretched = [
            np.max([_stretch(scores[..., i], thresholds[i], to) for i in columns], axis=0)
            for columns, to in shared
        ]
        return np.stack(stretched, axis=-1)

    def truth(self, targets: np.ndarray, known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Targets and known mask, from (clips, labels) to (clips, matches).

        A match is present if any of its labels is, absent if all are known to be, or else unknown.
        """
        member = _matrix(self.labels, (match.labels for match in self.matches))
        present = (targets & known) @ member
        return present, present | (~(~known @ member) & member.any(axis=0))

    def class_truth(self, targets: np.ndarray, known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The same as (clips, classes). A guitar that plays may or may not be an electric one, but
        where no guitar plays, no electric one does."""
        present, known = self.truth(targets, known)
        member = _matrix(self.classes, (match.classes for match in self.matches)).T
        absent = (known & ~present) @ member
        present = (present & (member.sum(axis=1) == 1)) @ member
        return present, present | absent

    def notes(self) -> list[str]:
        """Sentences on the matches, unless the model has just the dataset's classes."""
        same = [each.name for each in self.matches if each.classes == each.labels]
        if len(same) == len(self.classes) == len(self.labels):
            return []
        return [f"Matched by name: {', '.join(same)}."] * bool(same) + [
            f"Matched the model's {' or '.join(each.classes)} with {' or '.join(each.labels)}."
            for each in self.matches
            if each.classes != each.labels
        ]

    def _columns(self) -> list[list[int]]:
        column = {name: index for index, name in enumerate(self.classes)}
        return [[column[name] for name in match.classes] for match in self.matches]


def _matrix(names: Sequence[str], groups: Iterable[Sequence[str]]) -> np.ndarray:
    """(names, groups): whether the group has the name."""
    rows = [[name in group for name in names] for group in groups]
    return np.array(rows, bool).reshape(len(rows), len(names)).T


def _stretch(scores: np.ndarray, threshold: float, to: float) -> np.ndarray:
    if threshold == to:
        return scores
    scores = scores.astype(float)
    below = np.minimum(scores * to / max(threshold, 1e-30), np.nextafter(to, 0))
    above = to + (scores - threshold) * (1 - to) / max(1 - threshold, 1e-30)
    return np.where((scores >= threshold) & (scores > 0), above.clip(to, 1), below)


def _by_table(classes: Sequence[str], labels: Sequence[str]) -> dict[str, list[str]]:
    """A general name stands for those of its kinds that have no match by name."""
    free = [label for label in labels if label not in classes]
    return {
        name: [name]
        if name in labels
        else [
            label
            for label in free
            if is_kind_of(name, label, labels) or is_kind_of(label, name, classes)
        ]
        for name in classes
    }


def _chosen(
    given: UserMap, classes: Sequence[str], labels: Sequence[str] | None
) -> dict[str, list[str]]:
    """The user's map, in the spellings of the model and the dataset."""

    def spelt(typed: Any, names: Sequence[str] | None, where: str, lacks: str) -> str:
        if not isinstance(typed, str) or not canonical(typed):
            raise InstrecError(
                f"{where}: {typed!r} is not a name. Expected entries like {_EXAMPLE}"
            )
        name = typed if typed in (names or ()) else canonical(typed)
        if names is not None and name not in names:
            raise InstrecError(f"{where}: {lacks} {typed!r}. {suggest(name, names)}")
        return name

    if isinstance(given, str | os.PathLike):
        if not (entries := list(_read(Path(given).expanduser()))):
            raise InstrecError(f"{given} maps no class. Expected entries like {_EXAMPLE}")
    else:
        entries = [("The class map", *entry) for entry in given.items()]
    chosen: dict[str, list[str]] = {}
    for where, name, value in entries:
        items = [] if value is None else value if isinstance(value, list | tuple) else [value]
        items = [part for each in items for part in _parts(each, labels or ())]
        own = chosen.setdefault(spelt(name, classes, where, "the model has no class"), [])
        own += [spelt(each, labels, where, "the dataset has no label") for each in items]
    return chosen


def _parts(item: Any, labels: Sequence[str]) -> list[Any]:
    """One text may list several labels."""
    if not isinstance(item, str) or canonical(item) in labels:
        return [item]
    return [part.strip() for part in re.split("[;,|]", item) if part.strip()]


def _read(path: Path) -> Iterator[tuple[str, Any, Any]]:
    """Each entry's place, class and labels. A class may have several entries."""
    if (suffix := path.suffix.lower()) not in (".json", ".yaml", ".yml"):
        for row in read_table(path, ("model", "dataset")):
            row.check_decoded(row["model"] + row["dataset"])
            yield f"{path}, line {row.line}", row["model"], row["dataset"]
    elif suffix == ".json":
        try:
            pairs = json.loads(read_text(path), object_pairs_hook=tuple)
        except json.JSONDecodeError as error:
            raise InstrecError(f"{path}, line {error.lineno}: {error.msg}.") from error
        for name, labels in pairs if isinstance(pairs, tuple) else ():
            yield str(path), name, labels
    else:
        yield from _read_yaml(path)


def _read_yaml(path: Path) -> Iterator[tuple[str, Any, Any]]:
    """From the nodes, as loading would drop a repeated key, and read the label `no` as false."""
    import yaml

    from instrec.files.yaml_text import with_plain_spaces

    def text(node: yaml.Node) -> str:
        if not isinstance(node, yaml.ScalarNode):
            line = node.start_mark.line + 1
            raise InstrecError(f"{path}, line {line}: expected entries like {_EXAMPLE}")
        return "" if node.tag.endswith(":null") else str(node.value)

    try:
        root = yaml.compose(with_plain_spaces(read_text(path)), yaml.SafeLoader)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        where = f", line {mark.line + 1}" if mark else ""
        raise InstrecError(f"{path}{where}: {getattr(error, 'problem', error)}.") from error
    for key, value in root.value if isinstance(root, yaml.MappingNode) else ():
        items = value.value if isinstance(value, yaml.SequenceNode) else [value]
        yield f"{path}, line {key.start_mark.line + 1}", text(key), [*map(text, items)]
