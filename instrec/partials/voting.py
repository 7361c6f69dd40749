"""From pairwise decisions to an instrument per partial, and then per note (section 2.3)."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Tally:
    """The `winner`'s index; the partials (`votes`) and the pairs (`wins`) that each one took."""

    winner: int
    votes: np.ndarray
    wins: np.ndarray


def label_partial(beats: np.ndarray, reliability: np.ndarray) -> int:
    """The instrument with most wins, where `beats[i, j]` says that i won its pair with j.

    A tie of two goes to the winner of their own pair, and a wider one to the instrument whose
    pairs are the most accurate overall, which is its `reliability`.
    """
    wins = beats.sum(axis=1)
    tied = np.flatnonzero(wins == wins.max())
    if len(tied) == 2:
        return int(tied[0] if beats[tied[0], tied[1]] else tied[1])
    return int(tied[reliability[tied].argmax()])


def label_note(beats: np.ndarray, reliability: np.ndarray) -> Tally:
    """The instrument with most partials; `beats` is (partials, i, j), strongest partial first.

    A tie goes to the most pairwise wins over all partials, and then to the strongest partial.
    """
    labels = [label_partial(partial, reliability) for partial in beats]
    votes, wins = np.bincount(labels, minlength=len(reliability)), beats.sum(axis=(0, 2))
    # `max` keeps the first of equals, which is the label of the strongest partial among them.
    return Tally(max(labels, key=lambda label: (votes[label], wins[label])), votes, wins)
