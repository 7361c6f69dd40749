"""From a segment and its fundamentals to a table: a row per isolated partial of one note."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from instrec.partials import features
from instrec.partials.isolation import find_partials
from instrec.partials.pool import Columns, note_features, pool_features
from instrec.partials.spectrum import SAMPLE_RATE, Spectrum

NOTE_FEATURES = (
    "inharmonicity",
    "relative_inharmonicity",
    "spectral_tilt",
    "decay_tilt",
    "relative_energy",
)
# The dominance of each band, the paper's first, and the column that says where it is covered.
DOMINANCES = {f"dominance{suffix}": f"covered{suffix}" for suffix in features.RESONANCE_BANDS}

_MIN_PARTIALS_FOR_TREND = 4


def measure(spectrum: Spectrum, f0_hz: float, others_hz: Sequence[float]) -> Columns:
    """Every feature by name, as (partials,), strongest partial first; empty if there is none."""
    partials = find_partials(spectrum, f0_hz, others_hz)
    if not partials:
        return {}
    centre, spread, skewness = np.transpose(
        [features.moments(features.envelope(spectrum, partial)) for partial in partials]
    )
    ones = np.ones(len(partials))
    columns = {
        "bandwidth": np.array([features.bandwidth(spectrum, p, others_hz) for p in partials]),
        "centre": centre,
        "spread": spread,
        "skewness": skewness,
        "dominance": ones * features.dominance(spectrum),
        "dominance_49": ones * features.dominance_49(spectrum),
        "covered": ones * features.resonance_is_covered([f0_hz, *others_hz]),
        **pool_features(spectrum, partials),
    }
    columns |= note_features(columns)
    for suffix, band_hz in features.RESONANCE_BANDS.items():
        if suffix:
            covered = features.resonance_is_covered([f0_hz, *others_hz], band_hz)
            columns[f"dominance{suffix}"] = ones * features.dominance(spectrum, band_hz)
            columns[f"covered{suffix}"] = ones * covered
    return columns


def ineffective(feature: str, columns: Columns) -> np.ndarray:
    """The rows, as a mask, in which `feature` means nothing, so that another must stand in."""
    if feature in DOMINANCES:
        return columns[DOMINANCES[feature]] > 0
    if feature in NOTE_FEATURES:
        return np.rint(np.exp(columns["partial_count"])) < _MIN_PARTIALS_FOR_TREND
    return np.zeros(len(columns["covered"]), bool)


def count(columns: Columns) -> int:
    return len(columns.get("harmonic", ()))


def strongest(columns: Columns, limit: int) -> Columns:
    """The table as it would be if only the `limit` strongest partials were isolated."""
    if count(columns) <= limit:
        return columns
    kept = {name: column[:limit] for name, column in columns.items()}
    return kept | note_features(kept)


def stack(tables: Sequence[Columns]) -> Columns:
    """The rows of several notes in one table."""
    return {
        name: np.concatenate([np.zeros(0), *(table[name] for table in tables if table)])
        for name in feature_names()
    }


@cache
def feature_names() -> tuple[str, ...]:
    tone = np.sin(2 * np.pi * 440 * np.arange(SAMPLE_RATE // 4) / SAMPLE_RATE)
    return tuple(measure(Spectrum.of(tone), 440, []))
