"""From scores over time to spans that do not flicker."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from instrec.inference.thresholds import decide
from instrec.inference.track import CELL_SECONDS

_RELEASE = 0.7  # A span goes on while the score stays above this share of the threshold.
_MAX_GAP_SECONDS = 1.5
_MIN_SPAN_SECONDS = 1.0


@dataclass(frozen=True)
class Span:
    """An instrument plays from `start` to `end`, in seconds."""

    instrument: str
    start: float
    end: float


def spans(
    cells: np.ndarray,
    class_names: Sequence[str],
    thresholds: Sequence[float],
    duration: float,
    top: int | None = None,
) -> list[Span]:
    """Merged spans, by start, from (cells, classes) scores. The last cell ends at `duration`."""
    on = decide(cells, thresholds, top)
    held = decide(cells, [_RELEASE * threshold for threshold in thresholds], top)
    shortest = min(_MIN_SPAN_SECONDS / CELL_SECONDS, cells.any(axis=1).sum() / 2)
    # A moment of silence at the very end is a gap like any other.
    fade = min(_MAX_GAP_SECONDS / CELL_SECONDS, int(np.argmax(cells[::-1].any(axis=1))))
    found = []
    for column, name in enumerate(class_names):
        merged: list[list[int]] = []
        edges = np.flatnonzero(np.diff(held[:, column], prepend=False, append=False))
        for start, end in edges.reshape(-1, 2).tolist():
            if not on[start:end, column].any():
                continue
            if merged and (start - merged[-1][1]) * CELL_SECONDS <= _MAX_GAP_SECONDS:
                merged[-1][1] = end
            else:
                merged.append([start, end])
        if merged and len(cells) - merged[-1][1] <= fade:
            merged[-1][1] = len(cells)
        found += [
            Span(name, start * CELL_SECONDS, duration if end == len(cells) else end * CELL_SECONDS)
            for start, end in merged
            if end - start >= shortest
        ]
    return sorted(found, key=lambda span: (span.start, span.instrument))
