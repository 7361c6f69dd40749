from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import bootstrap, norm
from sklearn.metrics import average_precision_score, f1_score

from instrec.evaluation import intervals as module
from instrec.evaluation.intervals import Outcomes, intervals, paired_intervals, weighted_metrics
from instrec.evaluation.metrics import Evaluation
from instrec.instruments import KEY_FAMILIES


def simulated(seed, recordings=60, clips=4, skill=1.5, classes=2):
    """The clips of a recording share its labels and most of their noise, whose variance is 1."""
    random = np.random.default_rng(seed)
    targets = np.repeat(random.random((recordings, classes)) < 0.5, clips, axis=0)
    shared = np.repeat(random.normal(size=(recordings, classes)), clips, axis=0)
    noise = 0.96 * shared + 0.28 * random.normal(size=targets.shape)
    scores = norm.cdf(skill * (targets - 0.5) + noise)
    names = np.repeat([f"{seed}-{n}" for n in range(recordings)], clips)
    return Outcomes([*"abc"][:classes], scores, scores > 0.5, targets, targets | True, names)


@settings(max_examples=15, deadline=None)
@given(st.integers(0, 10**6), st.integers(1, 7), st.booleans())
def test_a_draw_has_the_metrics_of_its_clips_written_out(seed, classes, single_label):
    random = np.random.default_rng(seed)
    names, shape = (*KEY_FAMILIES, "y", "z")[:classes], (30, classes)
    scores = random.integers(0, 9, shape) / 8  # With ties.
    targets, known = random.random(shape) < 0.3, random.random(shape) < 0.8
    places, counts = np.arange(30) // 3, random.integers(0, 3, (10, 1))
    targets[0, 0] = known[0, 0] = counts[0] = True

    def evaluation(rows):
        arrays = (each[rows] for each in (scores, targets, known))
        return Evaluation(names, *arrays, (0.5,) * classes, None, single_label)

    run = Outcomes(names, scores, evaluation(np.arange(30)).predictions, targets, known, places)
    drawn = weighted_metrics(run, places, counts)
    expected = evaluation(np.repeat(np.arange(30), counts[places, 0])).flat("test")
    assert {"f1_micro", "recall_macro", "precision_weighted", "map", "lrap"} <= drawn.keys()
    for key, [value] in drawn.items():
        if f"test/{key}" in expected or not key.startswith("key/"):
            wanted = expected.get(f"test/{key}", np.nan)
            assert value == pytest.approx(wanted, abs=1e-5, nan_ok=True), key


def test_the_intervals_are_scipys():
    new, old = simulated(0, skill=2), simulated(0, skill=1)

    def f1(run, rows):
        found = (run.answers & run.targets)[rows].sum()
        return 2 * found / (run.answers[rows].sum() + run.targets[rows].sum())

    def scipys(statistic, draws):
        def of_recordings(picks):
            return statistic((4 * picks[:, None] + np.arange(4)).ravel())

        options = {"n_resamples": draws, "method": "percentile", "random_state": 1}
        return tuple(bootstrap([np.arange(60)], of_recordings, **options).confidence_interval)

    assert f1(old, ...) == pytest.approx(f1_score(old.targets, old.answers, average="micro"))
    ours = intervals(old, draws=5000)
    assert ours["f1_micro"] == pytest.approx(scipys(lambda r: f1(old, r), 5000), abs=0.006)
    ap = scipys(lambda r: average_precision_score(old.targets[r, 0], old.scores[r, 0]), 400)
    assert ours["ap/a"] == pytest.approx(ap, abs=0.025)
    paired = paired_intervals([([new], [old])], draws=5000)["f1_micro"]
    assert paired == pytest.approx(scipys(lambda r: f1(new, r) - f1(old, r), 5000), abs=0.005)


def test_the_intervals_cover_the_truth_and_those_by_clip_would_not():
    truth, by_recording, by_clip = norm.cdf(0.75), 0, 0  # Recall and precision are both this.
    for seed in range(150):
        run = simulated(seed, classes=1, clips=6, recordings=100)
        low, high = intervals(run, draws=100)["f1_micro"]
        by_recording += low <= truth <= high
        if seed < 30:
            low, high = intervals(replace(run, recordings=range(600)), draws=100)["f1_micro"]
            by_clip += low <= truth <= high
    assert 0.89 <= by_recording / 150 <= 0.99
    assert by_clip / 30 < 0.8


def test_folds_narrow_the_interval_and_copies_of_a_run_do_not():
    folds = [simulated(seed) for seed in range(4)]
    alone = np.mean([np.ptp(intervals(fold)["f1_micro"]) for fold in folds])
    assert np.ptp(intervals(*folds)["f1_micro"]) == pytest.approx(alone / 2, rel=0.12)
    assert intervals(folds[0], folds[0]) == intervals(folds[0])
    assert set(paired_intervals([([fold, fold], [fold]) for fold in folds]).values()) == {(0, 0)}


def test_what_is_not_defined_has_no_interval():
    assert intervals(simulated(0, recordings=1)) == {}
    run = simulated(0)
    found = intervals(replace(run, known=run.known & [True, False]))
    assert found["f1_macro"] == found["f1/a"]
    assert "f1/b" not in found


def test_many_recordings_are_drawn_in_parts_with_the_same_result(monkeypatch):
    whole = intervals(run := simulated(0), draws=50)
    monkeypatch.setattr(module, "_COUNTS_AT_ONCE", 1000)
    assert intervals(run, draws=50) == whole
