"""A model's own settings for reading its window scores with the whole file in view."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from instrec.errors import check_range


@dataclass(frozen=True)
class Decoding:
    """The defaults judge each span by itself, and name the strongest instrument as the lead.

    Attributes:
        faint_db: A window is faint if it is more than this far below the file's loud parts.
        faint_slope: A faint window's log odds fall by this much for each further dB.
        onset: A span's score must somewhere reach this share of the threshold.
        release: A span goes on while the score stays above this share of the threshold.
        solo_score: If set, the timeline follows the file's list of instruments. Each of those has
            a span, and any other needs this mean score for two seconds.
        lead_weights: By class, a factor on its score in the choice of the lead. Others have 1.
    """

    faint_db: float = 30.0
    faint_slope: float = 0.0
    onset: float = 1.0
    release: float = 0.7
    solo_score: float | None = None
    lead_weights: dict[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name, value in (vars(self) | self.lead_weights).items():
            if isinstance(value, int | float):
                check_range(f"the decoding's {name}", value, 0, 1000)

    def damped(self, scores: np.ndarray, levels_db: np.ndarray) -> np.ndarray:
        """(windows, classes) scores, lowered where the (windows,) levels are faint.

        Each window is scaled to its own peak, so the network takes a faint hum for a loud one.
        """
        odds = np.exp(self.faint_slope * np.minimum(levels_db + self.faint_db, 0))[:, None]
        return np.where(
            odds < 1, scores * odds / np.maximum(1 - scores * (1 - odds), 1e-30), scores
        )

    def lead_scores(self, scores: np.ndarray, class_names: Sequence[str]) -> np.ndarray:
        return scores * np.array([self.lead_weights.get(name, 1.0) for name in class_names])
