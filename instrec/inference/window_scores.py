"""What one model predicts for one recording, window by window."""

from dataclasses import dataclass

import numpy as np

FRAME_SECONDS = 0.25  # The resolution of a timeline.


@dataclass(frozen=True)
class WindowScores:
    """The audible windows of a recording, or its audible frames if the network scores those.

    Attributes:
        logits: (windows, outputs).
        scores: (windows, classes), between 0 and 1.
        spans: (windows, 2): start and end in seconds.
        duration: Length of the recording in seconds.
        audible_frames: For a timeline: which frames of `FRAME_SECONDS` hold sound.
        levels_db: (windows,): each one's peak against those of the recording's loud parts.
        leads: (leads,): each class's share of the lead, if the network has that output.
    """

    logits: np.ndarray
    scores: np.ndarray
    spans: np.ndarray
    duration: float
    audible_frames: np.ndarray | None = None
    levels_db: np.ndarray | None = None
    leads: np.ndarray | None = None

    def frames(self, count: int) -> np.ndarray:
        """(count, classes): in each frame of a timeline, the mean of the windows over it."""
        total, weight = np.zeros((count, self.scores.shape[1])), np.zeros((count, 1))
        for (start, end), scores in zip(self.spans / FRAME_SECONDS, self.scores, strict=True):
            covered = slice(round(start), max(round(end), round(start) + 1))
            total[covered] += scores
            weight[covered] += 1
        if self.audible_frames is not None:
            total[np.flatnonzero(~self.audible_frames[:count])] = 0
        return total / np.maximum(weight, 1)


def frame_count(duration: float) -> int:
    return max(1, round(duration / FRAME_SECONDS))
