"""Seeded splits that keep a recording, and files with equal sound, in one split."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from instrec.console import progress
from instrec.errors import InstrecError
from instrec.labels.clip import Clip, Split
from instrec.labels.digests import clip_digests, recording_digests


class Fold(NamedTuple):
    """Fold `number`, counted from 0, of `total`."""

    number: int
    total: int


def split_clips(
    clips: Sequence[Clip],
    val_fraction: float,
    test_fraction: float,
    seed: int,
    fold: Fold | None = None,
) -> list[Split | None]:
    """As `assign_splits`. A clip also gets None if its sound is held out in other bytes."""
    digests = clip_digests(clips, whole=True)
    assigned = assign_splits(clips, digests, val_fraction, test_fraction, seed, fold)
    sounds, held_out = recording_digests(clips), set[str]()
    for split in ("test", "val", "train"):
        rows = [row for row, where in enumerate(assigned) if where == split]
        for row in rows:
            if not held_out.isdisjoint(sounds[row]):
                assigned[row] = None
        held_out.update(digest for row in rows if assigned[row] for digest in sounds[row])
    return assigned


def assign_splits(
    clips: Sequence[Clip],
    digests: Sequence[str],
    val_fraction: float,
    test_fraction: float,
    seed: int,
    fold: Fold | None = None,
) -> list[Split | None]:
    """The split of each clip. Fractions are of the clips that are free to move, class by class.

    Where a dataset's own split has the same bytes in two splits, the copy nearer to training gets
    None and is left out.

    A `fold` is the test split. If the dataset leaves no choice of test clips, the folds divide all
    the others, and the `fold` is the validation split.
    """
    _check_groups(clips)
    units = _units(clips, digests)
    prescribed = {clip.split for clip in clips}
    never_test = {unit for unit, clip in zip(units, clips, strict=True) if clip.split}
    folded: Split | None = None
    if fold:
        folded = "val" if "test" in prescribed or never_test == set(units) else "test"
    if folded == "val":
        prescribed &= {"test"}
    splits: dict[int, Split] = {}
    fixed: tuple[Split, ...] = ("train", "val", "test") if "val" in prescribed else ("test",)
    for split in fixed:
        splits |= {
            unit: split for unit, clip in zip(units, clips, strict=True) if clip.split == split
        }

    names = sorted({name for clip in clips for name in clip.labels})
    columns = {name: column for column, name in enumerate(names)}
    counts = np.zeros((max(units) + 1, len(names) + 1))
    rows = np.repeat(units, [len(clip.labels) for clip in clips])
    marked = np.array([columns[name] for clip in clips for name in clip.labels], int)
    np.add.at(counts, (rows, marked), 1)
    counts[:, -1] = np.bincount(units)
    order = np.random.default_rng(seed).permutation(len(counts)).tolist()
    free = [unit for unit in order if unit not in splits]
    pool = counts[free].sum(axis=0)
    wanted: list[tuple[Split, float]] = [("test", test_fraction), ("val", val_fraction)]
    rest: Split = "train"
    if val_fraction + test_fraction > 1 - 1e-9 and prescribed == {None} and not fold:
        wanted, rest = wanted[1:], "test"  # A set for evaluation only.
    for split, fraction in wanted:
        if split in prescribed or (fraction == 0 and split != folded):
            continue
        left = [unit for unit in free if unit not in splits]
        candidates = [unit for unit in left if split == "val" or unit not in never_test]
        if fold and split == folded:
            chosen = _deal(counts, candidates, fold.total)[fold.number]
        else:
            chosen = _draw(counts, candidates, pool, fraction, counts[left].sum(axis=0))
        splits |= dict.fromkeys(chosen, split)

    assigned: list[Split | None] = []
    for unit, clip in zip(units, clips, strict=True):
        split = splits.get(unit, rest)
        assigned.append(None if split in prescribed and clip.split not in (None, split) else split)
    return assigned


def _draw(
    counts: np.ndarray, candidates: list[int], pool: np.ndarray, fraction: float, left: np.ndarray
) -> list[int]:
    """Take each unit, in turn, that brings the classes' shares nearer to `fraction`.

    A clip of every class is always left over. The last column of `counts` is all clips.
    """
    target, taken, scale = fraction * pool, np.zeros_like(pool), np.maximum(pool, 1)

    def distance(amounts: np.ndarray) -> float:
        return float((np.square(amounts - target) / scale).sum())

    def can_spare(unit: int) -> bool:
        return bool(((left - taken - counts[unit] > 0) | (counts[unit] == 0)).all())

    chosen, nearest = [], distance(taken)
    refused: set[bytes] = set()  # Units with equal counts get one answer until a unit is taken.
    for unit in progress(candidates, len(candidates), "Splitting"):
        if (key := counts[unit].tobytes()) in refused:
            continue
        if (nearer := distance(taken + counts[unit])) < nearest and can_spare(unit):
            chosen.append(unit)
            taken, nearest, refused = taken + counts[unit], nearer, set()
        else:
            refused.add(key)
    if chosen:
        return chosen
    return sorted(filter(can_spare, candidates), key=lambda unit: distance(counts[unit]))[:1]


def _deal(counts: np.ndarray, candidates: list[int], folds: int) -> list[list[int]]:
    """Give each unit to the fold that has least of its classes, or among equals fewest clips.

    Large units and rare classes go first, while the rest can still even them out. This is
    scikit-learn's StratifiedGroupKFold in spirit, which takes only one label for a clip.
    """
    if len(candidates) < folds:
        raise InstrecError(
            f"{folds} folds need as many separate recordings (groups), and there are "
            f"{len(candidates)} to divide. Lower --data.folds."
        )
    shares = counts[:, :-1] / np.maximum(counts[candidates, :-1].sum(axis=0), 1)
    weights = (shares * counts[:, :-1]).sum(axis=1)
    taken = np.zeros((folds, counts.shape[1]))
    dealt: list[list[int]] = [[] for _ in range(folds)]
    order = sorted(candidates, key=lambda unit: (-weights[unit], -counts[unit, -1]))
    for unit in progress(order, len(order), "Splitting"):
        fold = np.lexsort((taken[:, -1], (taken[:, :-1] * shares[unit]).sum(axis=1)))[0]
        taken[fold] += counts[unit]
        dealt[fold].append(unit)
    return dealt


def _units(clips: Sequence[Clip], digests: Sequence[str]) -> list[int]:
    """Number the sets of clips that are linked by a group, a file, or equal bytes."""
    first: dict[tuple[str, str], int] = {}
    links = [
        (index, first.setdefault(key, index))
        for index, (clip, digest) in enumerate(zip(clips, digests, strict=True))
        for key in (("group", clip.group or ""), ("file", str(clip.path)), ("bytes", digest))
        if key[1]
    ]
    graph = coo_array((np.ones(len(links)), tuple(np.array(links).T)), shape=(len(clips),) * 2)
    return list(connected_components(graph, directed=False)[1].tolist())


def _check_groups(clips: Sequence[Clip]) -> None:
    seen: dict[str, Clip] = {}
    for clip in clips:
        if clip.group and clip.split and seen.setdefault(clip.group, clip).split != clip.split:
            other = seen[clip.group]
            raise InstrecError(
                f"The group {clip.group!r} is in two splits: {other.path} in {other.split}, and "
                f"{clip.path} in {clip.split}. A recording must stay in one split."
            )
