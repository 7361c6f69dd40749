"""From scores over time to spans that do not flicker."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from instrec.inference.thresholds import decide
from instrec.inference.window_scores import FRAME_SECONDS

_RELEASE = 0.7  # A span goes on while the score stays above this share of the threshold.
_MAX_GAP_SECONDS = 1.5
_MIN_SPAN_SECONDS = 1.0


@dataclass(frozen=True)
class Span:
    """An instrument plays from `start` to `end`, in seconds.

    `score` is its mean score in that time, between 0 and 1. It is None in a result that was saved
    without it, and plays no part in comparisons.
    """

    instrument: str
    start: float
    end: float
    score: float | None = field(default=None, compare=False)


def spans(
    frames: np.ndarray,
    class_names: Sequence[str],
    thresholds: Sequence[float],
    duration: float,
    top: int | None = None,
) -> list[Span]:
    """Merged spans, by start, from (frames, classes) scores. The last frame ends at `duration`."""
    on = decide(frames, thresholds, top)
    held = decide(frames, [_RELEASE * threshold for threshold in thresholds], top)
    shortest = min(_MIN_SPAN_SECONDS / FRAME_SECONDS, frames.any(axis=1).sum() / 2)
    # A moment of silence at the very end is a gap like any other.
    fade = min(_MAX_GAP_SECONDS / FRAME_SECONDS, int(np.argmax(frames[::-1].any(axis=1))))
    found = []
    for column, name in enumerate(class_names):
        merged: list[list[int]] = []
        edges = np.flatnonzero(np.diff(held[:, column], prepend=False, append=False))
        for start, end in edges.reshape(-1, 2).tolist():
            if not on[start:end, column].any():
                continue
            if merged and (start - merged[-1][1]) * FRAME_SECONDS <= _MAX_GAP_SECONDS:
                merged[-1][1] = end
            else:
                merged.append([start, end])
        if merged and len(frames) - merged[-1][1] <= fade:
            merged[-1][1] = len(frames)
        found += [
            Span(
                name,
                start * FRAME_SECONDS,
                duration if end == len(frames) else end * FRAME_SECONDS,
                round(float(frames[start:end, column].mean()), 4),
            )
            for start, end in merged
            if end - start >= shortest
        ]
    return sorted(found, key=lambda span: (span.start, span.instrument))
