"""Whole songs by family of instruments (Carvalho et al. 2024, section 3.7)."""

from collections.abc import Sequence

import numpy as np

from instrec.instruments import FAMILIES, family_of


def family_members(class_names: Sequence[str]) -> dict[str, tuple[str, ...]]:
    """The families that a model can hear, each with the model's classes that belong to it."""
    members = {
        family: tuple(name for name in class_names if family_of(name) == family)
        for family in FAMILIES
    }
    return {family: names for family, names in members.items() if names}


def family_scores(
    scores: np.ndarray, class_names: Sequence[str], members: Sequence[Sequence[str]]
) -> np.ndarray:
    """(windows, classes) to (windows, families): the highest score within each family."""
    columns = [[class_names.index(name) for name in names] for names in members]
    return np.stack([scores[:, group].max(axis=1) for group in columns], axis=1)
