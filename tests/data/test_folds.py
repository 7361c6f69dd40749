from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from sklearn.model_selection import StratifiedGroupKFold

from instrec.data import Clip, FolderDataModule
from instrec.data.splits import Fold, assign_splits
from instrec.errors import InstrecError

FOLDS, SEEDS = st.integers(2, 5), st.integers(0, 9)
ROWS = st.lists(
    st.tuples(st.frozensets(st.sampled_from("abc")), st.integers(0, 40), st.integers(0, 200)),
    min_size=12,
    max_size=40,
)


def every_fold(clips, folds, seed=0, digests=None):
    """(folds, clips)."""
    digests = digests or [str(clip.path) for clip in clips]
    drawn = [assign_splits(clips, digests, 0.15, 0.15, seed, Fold(n, folds)) for n in range(folds)]
    return np.array(drawn)


@given(ROWS, FOLDS, SEEDS)
def test_each_clip_is_tested_once_and_a_recording_stays_on_one_side(rows, folds, seed):
    clips = [Clip(Path(str(i)), labels, str(group)) for i, (labels, group, _) in enumerate(rows)]
    groups, digests = ([str(row[column]) for row in rows] for column in (1, 2))
    assume(len(set(groups)) - (len(digests) - len(set(digests))) >= folds)
    splits = every_fold(clips, folds, seed, digests)
    assert ((splits == "test").sum(axis=0) == 1).all()
    for fold in splits:
        assert {"train", "test"} <= set(fold) <= {"train", "val", "test"}
        for keys in (groups, digests):
            assert len(set(zip(keys, fold, strict=True))) == len(set(keys))


@given(st.lists(st.sampled_from("aaaabbc"), min_size=5, max_size=60), FOLDS, SEEDS)
def test_a_class_is_spread_as_evenly_as_can_be(labels, folds, seed):
    clips = [Clip(Path(str(index)), frozenset(label)) for index, label in enumerate(labels)]
    tested = every_fold(clips, folds, seed) == "test"
    for name in set(labels):
        assert np.ptp(tested[:, np.array(labels) == name].sum(axis=1)) <= 1


@given(st.lists(st.sampled_from(["train", "val", None]), min_size=5, max_size=30), FOLDS, SEEDS)
def test_with_a_fixed_test_set_each_other_clip_validates_once(marks, folds, seed):
    clips = [
        Clip(Path(str(index)), frozenset("ab"[index % 2]), split=mark)
        for index, mark in enumerate(["test", "test", *marks])
    ]
    splits = every_fold(clips, folds, seed)
    assert (splits[:, :2] == "test").all()
    assert ((splits[:, 2:] == "val").sum(axis=0) == 1).all()
    assert ((splits[:, 2:] == "train").sum(axis=0) == folds - 1).all()


def test_clips_that_are_marked_for_training_are_never_tested():
    marked = [Clip(Path(f"marked {i}"), frozenset("a"), split="train") for i in range(6)]
    free = [Clip(Path(f"free {i}"), frozenset("a")) for i in range(6)]
    assert (every_fold(marked + free, 3) == "test").sum(axis=0).tolist() == [0] * 6 + [1] * 6
    assert all(Counter(fold) == {"train": 4, "val": 2} for fold in every_fold(marked, 3))


def test_groups_are_stratified_about_as_well_as_by_scikit_learn():
    rng = np.random.default_rng(0)
    groups = rng.integers(150, size=600)
    labels = rng.choice(4, 150, p=[0.5, 0.3, 0.1, 0.1])[groups]
    clips = [Clip(Path(str(i)), frozenset(str(labels[i])), str(groups[i])) for i in range(600)]
    splits = every_fold(clips, 5)
    theirs = [test for _, test in StratifiedGroupKFold(5).split(labels, labels, groups)]

    def spread(folds):
        return np.ptp([np.bincount(labels[fold], minlength=4) for fold in folds], axis=0)

    assert (spread(splits == "test") <= spread(theirs) + 1).all()
    assert (splits == "val").mean(axis=1) == pytest.approx([0.15] * 5, abs=0.02)
    assert (splits != every_fold(clips, 5, seed=1)).any()


def test_without_folds_the_split_is_that_of_version_0_2():
    clips = [Clip(Path(str(i)), frozenset("aab"[i % 3]), str(i // 2)) for i in range(40)]
    splits = assign_splits(clips, list(map(str, range(40))), 0.2, 0.15, 3)
    assert "".join(split[1] for split in splits) == "rrrrrraarrrrrrrraarrrrrreeaarraaeerreerr"


def test_a_data_module_tests_each_file_in_one_fold(clips):
    tests = [FolderDataModule(root=clips, folds=4, fold=n).recordings("test") for n in range(4)]
    assert [len(each) for each in tests] == [6] * 4
    assert sorted(clip.path for each in tests for clip in each) == sorted(clips.rglob("*.wav"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fold": 1}, "--data.folds 5"),
        ({"folds": 1}, "between 2 and"),
        ({"folds": 5, "fold": 5}, "counts from 0, must be between 0 and 4"),
        ({"folds": 25}, "there are 24 to divide"),
    ],
)
def test_impossible_folds_are_refused(clips, options, message):
    with pytest.raises(InstrecError, match=message):
        FolderDataModule(root=clips, **options).recordings("test")
