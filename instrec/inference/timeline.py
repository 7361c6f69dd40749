"""From scores over time to spans that do not flicker."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np

from instrec.inference.decoding import Decoding
from instrec.inference.thresholds import decide
from instrec.inference.window_scores import FRAME_SECONDS

_MAX_GAP_SECONDS = 1.5
_MIN_SPAN_SECONDS = 1.0
_SOLO_SECONDS = 2.0


@dataclass(frozen=True)
class Span:
    """An instrument plays from `start` to `end`, in seconds.

    `score` is its mean score where that time has sound, between 0 and 1. It is None in a result
    that was saved without it, and plays no part in comparisons.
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
    decoding: Decoding | None = None,
    listed: Collection[str] = (),
) -> list[Span]:
    """Merged spans, by start, from (frames, classes) scores. The last frame ends at `duration`.

    `listed` are the instruments that were found in the file as a whole.
    """
    decoding = decoding or Decoding()
    onsets, releases = np.outer([decoding.onset, decoding.release], thresholds)
    solos = promised = np.zeros(len(class_names), bool)
    if decoding.solo_score is not None:
        promised = np.array([name in listed for name in class_names])
        solos, clear = ~promised, np.maximum(thresholds, decoding.solo_score)
        onsets = np.where(solos, clear, np.minimum(onsets, frames.max(axis=0)))
        releases = np.where(solos, thresholds, np.minimum(releases, onsets))
    on, held = (decide(frames, each.tolist(), top) for each in (onsets, releases))
    sound = np.asarray(frames.any(axis=1))
    shortest = min(_MIN_SPAN_SECONDS / FRAME_SECONDS, sound.sum() / 2)
    # A moment of silence at the very end is a gap like any other.
    fade = min(_MAX_GAP_SECONDS / FRAME_SECONDS, int(np.argmax(sound[::-1])))
    found = []
    for column in np.flatnonzero(on.any(axis=0)).tolist():
        scores, starts = frames[:, column], on[:, column]
        if solos[column]:
            starts = _sustained(scores, onsets[column]) & starts
        runs = _runs(starts, held[:, column])
        if runs and len(frames) - runs[-1][1] <= fade:
            runs[-1][1] = len(frames)
        kept = [run for run in runs if run[1] - run[0] >= shortest]
        if promised[column] and not kept:
            kept = sorted(runs, key=lambda run: scores[slice(*run)].sum())[-1:]
        found += [
            Span(
                class_names[column],
                start * FRAME_SECONDS,
                duration if end == len(frames) else end * FRAME_SECONDS,
                round(float(scores[start:end][sound[start:end]].mean()), 4),
            )
            for start, end in kept
        ]
    return sorted(found, key=lambda span: (span.start, span.instrument))


def _sustained(scores: np.ndarray, level: float) -> np.ndarray:
    """The frames in the middle of a solo's length whose mean score reaches `level`."""
    size = round(_SOLO_SECONDS / FRAME_SECONDS)
    return np.convolve(scores, np.ones(size))[size // 2 :][: len(scores)] >= level * size


def _runs(on: np.ndarray, held: np.ndarray) -> list[list[int]]:
    """The first frame and the end of each `held` stretch that is somewhere `on`, gaps bridged."""
    merged: list[list[int]] = []
    edges = np.flatnonzero(np.diff(held, prepend=False, append=False))
    for start, end in edges.reshape(-1, 2).tolist():
        if not on[start:end].any():
            continue
        if merged and (start - merged[-1][1]) * FRAME_SECONDS <= _MAX_GAP_SECONDS:
            merged[-1][1] = end
        else:
            merged.append([start, end])
    return merged
