"""Timelines against labelled spans, by segment and by event (Mesaros et al. 2016).

The definitions are those of sed_eval, which the tests compare with.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching

from instrec.console import progress, say
from instrec.errors import InstrecError
from instrec.inference.class_map import ClassMap
from instrec.inference.ensemble import Ensemble
from instrec.inference.model import Model
from instrec.inference.recognizer import Recognizer
from instrec.inference.timeline import Span
from instrec.labels.clip import Clip

SEGMENT_SECONDS = 1.0
COLLAR_SECONDS = 1.0
OFFSET_SHARE = 0.2  # Of a labelled event's length: its end may be off by that, or by the collar.


@dataclass(frozen=True)
class TimelineEvaluation:
    """Counts over all files.

    Attributes:
        segments: (3, classes): the segments that are right, that were named, and that are labelled.
        events: The same for events.
        errors: Substitutions, deletions and insertions, over all segments.
    """

    class_names: tuple[str, ...]
    files: int
    segments: np.ndarray
    events: np.ndarray
    errors: int

    @classmethod
    def of(
        cls, pairs: Sequence[tuple[Sequence[Span], Sequence[Span]]], class_names: Sequence[str]
    ) -> Self:
        """From each file's labelled spans and its timeline."""
        segments, events = np.zeros((2, 3, len(class_names)), int)
        errors = 0
        for pair in pairs:
            count = math.ceil(
                max((s.end for each in pair for s in each), default=0) / SEGMENT_SECONDS
            )
            true, named = (_roll(each, class_names, count) for each in pair)
            segments += np.sum([true & named, named, true], axis=1)
            errors += int(
                np.maximum((true & ~named).sum(axis=1), (named & ~true).sum(axis=1)).sum()
            )
            for column, name in enumerate(class_names):
                labelled, found = ([s for s in each if s.instrument == name] for each in pair)
                events[:, column] += _hits(labelled, found), len(found), len(labelled)
        return cls(tuple(class_names), len(pairs), segments, events, errors)

    @property
    def metrics(self) -> dict[str, float]:
        """Macro F1 is over the classes that have a labelled span."""
        metrics: dict[str, float] = {"files": self.files}
        for kind, (right, named, true) in (("segment", self.segments), ("event", self.events)):
            f1 = 2 * right / np.maximum(named + true, 1)
            metrics |= {
                f"{kind}/precision": float(right.sum() / max(named.sum(), 1)),
                f"{kind}/recall": float(right.sum() / max(true.sum(), 1)),
                f"{kind}/f1_micro": float(2 * right.sum() / max((named + true).sum(), 1)),
                f"{kind}/f1_macro": float(f1[true > 0].sum() / max(np.count_nonzero(true), 1)),
            }
            for column in np.flatnonzero(true):
                metrics[f"{kind}/f1/{self.class_names[column]}"] = float(f1[column])
        return metrics | {"segment/error_rate": self.errors / max(int(self.segments[2].sum()), 1)}


def evaluate_timelines(
    model: Model | Ensemble, clips: Sequence[Clip], matched: ClassMap
) -> TimelineEvaluation:
    """Each file is tagged whole. A class is absent wherever no span has it."""
    files: dict[Path, list[Clip]] = defaultdict(list)
    for clip in clips:
        files[clip.path].append(clip)
    timed = {p: own for p, own in files.items() if all(c.span or not c.labels for c in own)}
    if untimed := len(files) - len(timed):
        say(f"The timelines' scores leave out {untimed} files that have labels without times.")
    pairs, results = [], Recognizer(model).tag_files(timed, timeline=True)
    for result in progress(results, len(timed), "Timelines"):
        if result.error is not None:
            raise InstrecError(f"{result.path} cannot be read whole: {result.error}")
        own = timed[Path(str(result.path))]
        labelled = [Span(name, *clip.span) for clip in own if clip.span for name in clip.labels]
        unknown = _unknown(own, labelled, matched.labels)
        true, named = [], []
        for match in matched.matches:
            if unknown.isdisjoint(match.labels):
                true += _events(labelled, match.labels, match.name, result.duration)
                named += _events(result.timeline or (), match.classes, match.name, result.duration)
        pairs.append((true, named))
    return TimelineEvaluation.of(pairs, matched.names)


def _unknown(clips: Sequence[Clip], labelled: Sequence[Span], labels: Sequence[str]) -> set[str]:
    """The labels that a row of a file leaves open, and that no span beside that row settles."""
    unknown: set[str] = set()
    for clip in clips:
        if clip.known is not None and (left_open := set(labels) - clip.known):
            start, end = clip.span or (0, math.inf)
            unknown |= left_open - {
                s.instrument for s in labelled if s.start < end and start < s.end
            }
    return unknown


def _events(spans: Iterable[Span], names: Sequence[str], name: str, duration: float) -> list[Span]:
    """The spans of some classes under one name. Those that overlap or touch are one event."""
    joined: list[list[float]] = []
    for start, end in sorted((s.start, s.end) for s in spans if s.instrument in names):
        if joined and start <= joined[-1][1]:
            joined[-1][1] = max(joined[-1][1], end)
        else:
            joined.append([start, end])
    return [Span(name, start, min(end, duration)) for start, end in joined if start < duration]


def _roll(spans: Iterable[Span], class_names: Sequence[str], count: int) -> np.ndarray:
    """(segments, classes): whether the class sounds in any part of the segment."""
    roll = np.zeros((count, len(class_names)), bool)
    for span in spans:
        rows = slice(
            math.floor(span.start / SEGMENT_SECONDS), math.ceil(span.end / SEGMENT_SECONDS)
        )
        roll[rows, class_names.index(span.instrument)] = True
    return roll


def _hits(labelled: Sequence[Span], found: Sequence[Span]) -> int:
    """The most pairs of a labelled and a found event that agree in both start and end."""
    if not labelled or not found:
        return 0
    true, named = (np.array([(s.start, s.end) for s in each]) for each in (labelled, found))
    slack = np.maximum(COLLAR_SECONDS, np.diff(true) * [0, OFFSET_SHARE])
    agree = (np.abs(true[:, None] - named) <= slack[:, None]).all(axis=2)
    return int(np.count_nonzero(maximum_bipartite_matching(csr_array(agree)) >= 0))
