"""What one network made of one recording."""

from dataclasses import dataclass

import numpy as np

CELL_SECONDS = 0.25


@dataclass(frozen=True)
class Track:
    """The audible windows of a recording.

    Attributes:
        logits: (windows, outputs).
        scores: (windows, classes), between 0 and 1.
        spans: (windows, 2): start and end in seconds.
        duration: Length of the recording in seconds.
        sounding: For a timeline: which cells of `CELL_SECONDS` hold sound.
    """

    logits: np.ndarray
    scores: np.ndarray
    spans: np.ndarray
    duration: float
    sounding: np.ndarray | None = None

    def cells(self, count: int) -> np.ndarray:
        """(count, classes): in each cell of `CELL_SECONDS`, the mean of the windows over it."""
        total, weight = np.zeros((count, self.scores.shape[1])), np.zeros((count, 1))
        for (start, end), scores in zip(self.spans / CELL_SECONDS, self.scores, strict=True):
            covered = slice(round(start), max(round(end), round(start) + 1))
            total[covered] += scores
            weight[covered] += 1
        if self.sounding is not None:
            total[np.flatnonzero(~self.sounding[:count])] = 0
        return total / np.maximum(weight, 1)


def cell_count(duration: float) -> int:
    return max(1, round(duration / CELL_SECONDS))
