"""Choosing each pair's feature and placing its boundary (section 2.2)."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from instrec.console import progress
from instrec.errors import InstrecError
from instrec.partials.augment import alter
from instrec.partials.boundaries import LEARNED, Boundaries, Boundary
from instrec.partials.measure import DOMINANCES, NOTE_FEATURES, ineffective, strongest
from instrec.partials.mixtures import Example, Mixture, labelled_partials
from instrec.partials.network import fit_network
from instrec.partials.pool import Columns

PAPER_INSTRUMENTS = ("acoustic_guitar", "piano", "saxophone", "violin")
PAPER_METHODS = ("literal", "paper", "resonance")  # These know only the paper's instruments.

_LITERAL_FEATURES = {
    ("saxophone", "violin"): "bandwidth",
    ("piano", "saxophone"): "centre",
    ("acoustic_guitar", "saxophone"): "skewness",
    ("piano", "violin"): "skewness",
    ("acoustic_guitar", "violin"): "skewness",
    ("acoustic_guitar", "piano"): "dominance",
}
# The same, measured in the band that a partial has to itself. The paper's filter passes 0.4 F0
# either side, and so takes in partials of other notes that are only 0.1 F0 away.
_IN_OWN_BAND = {"bandwidth": "own_bandwidth_90", "centre": "own_centre", "skewness": "own_skewness"}
# These describe the mixture and not the note, or are left to `resonance`.
_NOT_CANDIDATES = {"duration", "free_width", "partial_count", *DOMINANCES.values()}
_NOT_CANDIDATES |= DOMINANCES.keys() - {"dominance"}
# Names, or their beginnings, of features that need more than the one partial.
_BEYOND_A_PARTIAL = (*NOTE_FEATURES, "dominance", "thump", "ring", "fundamental")
_RELIABLE_ACCURACY = 0.75
_ALTERED_COPIES = 2


def check_method(method: str, instruments: Sequence[str]) -> None:
    if method in PAPER_METHODS and (others := sorted(set(instruments) - set(PAPER_INSTRUMENTS))):
        raise InstrecError(
            f"The paper has no features for {', '.join(others)}. Use --features select, or "
            f"--instruments from {', '.join(PAPER_INSTRUMENTS)}."
        )


def fit(
    method: str, mixtures: Sequence[Mixture], examples: Sequence[Example], seed: int
) -> Boundaries:
    """Fit by `method` (a choice of --features) on `mixtures`, whose notes are `examples`."""
    columns, labels = labelled_partials(examples)
    instruments = sorted({example.instrument for example in examples})
    check_method(method, instruments)
    if silent := set(instruments) - set(labels):
        raise InstrecError(
            f"No note of {min(silent)} has a partial at the pitch in its name. Check the names."
        )
    if method == LEARNED:
        return _fit_learned(instruments, mixtures, examples, seed)
    pool = [name for name in columns if name not in _NOT_CANDIDATES]
    boundaries = []
    for pair in combinations(instruments, 2):
        rows = np.isin(labels, pair)
        own = {name: column[rows] for name, column in columns.items()}
        candidates = _papers_candidates(method, pair) if method in PAPER_METHODS else pool
        boundaries.append(_best(candidates, own, labels[rows], pair))
    return Boundaries(instruments=instruments, pairs=boundaries)


def _papers_candidates(method: str, pair: tuple[str, str]) -> list[str]:
    feature = _LITERAL_FEATURES[pair]
    if method == "resonance" and feature == "dominance":
        return list(DOMINANCES)
    return [feature if method == "literal" else _IN_OWN_BAND.get(feature, feature)]


def place_boundary(
    feature: str, values: np.ndarray, labels: np.ndarray, pair: tuple[str, str]
) -> Boundary:
    """The threshold on `values` with the best mean of the two instruments' accuracies."""
    order = np.argsort(values)
    values, first = values[order], labels[order] == pair[0]
    # The share of the first instrument up to each value, less that of the second.
    lead = np.cumsum(first) / first.sum() - np.cumsum(~first) / (~first).sum()
    lead = np.where(np.diff(values) > 0, lead[:-1], 0)
    cut = int(np.abs(lead).argmax())
    below, above = pair if lead[cut] >= 0 else pair[::-1]
    return Boundary(
        below=below,
        above=above,
        feature=feature,
        threshold=values[cut : cut + 2].mean(),
        accuracy=round(0.5 + abs(lead[cut]) / 2, 4),
    )


def _best(
    candidates: Sequence[str], columns: Columns, labels: np.ndarray, pair: tuple[str, str]
) -> Boundary:
    """The most accurate of `candidates`, with an alternative if it is not always effective.

    As in the paper, a feature of the whole note is taken only if none of a single partial is
    reliable. It gives every partial the same answer, so their vote could not correct it.
    """
    fitted = []
    for feature in candidates:
        rows = ~ineffective(feature, columns)
        # A trend is judged on all notes, or it would gain from seeing only the easy ones.
        if feature in NOTE_FEATURES or len(set(labels[rows])) < 2:
            rows[:] = True
        fitted.append(place_boundary(feature, columns[feature][rows], labels[rows], pair))
    fitted.sort(key=lambda boundary: -boundary.accuracy)
    reliable = (
        b
        for b in fitted
        if b.accuracy >= _RELIABLE_ACCURACY and not b.feature.startswith(_BEYOND_A_PARTIAL)
    )
    best, alternative = next(reliable, fitted[0]), None
    if best.feature in DOMINANCES:
        alternative = place_boundary("dominance_49", columns["dominance_49"], labels, pair)
    elif best.feature in NOTE_FEATURES:
        alternative = next(b for b in fitted if b.feature not in ("dominance", *NOTE_FEATURES))
    return best.model_copy(update={"alternative": alternative})


def _fit_learned(
    instruments: list[str], mixtures: Sequence[Mixture], examples: Sequence[Example], seed: int
) -> Boundaries:
    rng = np.random.default_rng(seed)
    examples = list(examples)
    copies = list(mixtures) * _ALTERED_COPIES
    for mixture in progress(copies, len(copies), "Altered copies"):
        examples += alter(mixture, rng).examples()
    # Each note is also shown as if most of its partials had collided.
    shown = [
        Example(example.instrument, strongest(example.columns, limit))
        for example in examples
        for limit in (1, 1, rng.choice([2, 3, 4, 6, 8, 16]))
    ]
    columns, labels = labelled_partials(shown)
    network = fit_network(columns, labels, seed)
    score = dict(zip(instruments, network.scores(columns).T, strict=True))
    boundaries = []
    for pair in combinations(instruments, 2):
        rows = np.isin(labels, pair)
        values = (score[pair[1]] - score[pair[0]])[rows]
        boundary = place_boundary(LEARNED, values, labels[rows], pair)
        if boundary.above != pair[1]:  # The feature is always `above`'s score less `below`'s.
            turned = {"below": pair[0], "above": pair[1], "threshold": 0.0, "accuracy": 0.5}
            boundary = boundary.model_copy(update=turned)
        boundaries.append(boundary)
    return Boundaries(instruments=instruments, pairs=boundaries, network=network)
