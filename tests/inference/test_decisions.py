import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.stats import hmean
from sklearn.metrics import f1_score

from instrec.inference.aggregation import aggregate
from instrec.inference.songs import family_members, family_scores
from instrec.inference.thresholds import best_methods, decide, fit_thresholds
from instrec.inference.timeline import Span, spans

SCORES = np.array([[0.1, 0.4], [0.9, 0.4], [0.5, 0.2], [0.1, 0.2]])


@pytest.mark.parametrize(
    ("method", "expected"),
    [
        ("average", [0.4, 0.3]),
        ("s1", [0.4, 0.3]),
        ("s2", [1, 0.75]),
        ("max", [0.9, 0.4]),
        ("harmonic", hmean(SCORES)),
        ("top3_average", [0.5, 1 / 3]),
        ("third_highest", [0.1, 0.2]),
        ("linear_softmax", np.average(SCORES, axis=0, weights=SCORES)),
        (["max", "average"], [0.9, 0.3]),
    ],
)
def test_aggregations(method, expected):
    assert aggregate(SCORES, method) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("windows", "playing", "expected"), [(8, 2, 0.25), (15, 5, 0.5), (90, 24, 0.8)]
)
def test_top_third_is_a_clips_average_and_a_songs_best_third(windows, playing, expected):
    scores = (np.arange(windows) < playing)[:, None]
    assert aggregate(scores, "top_third") == pytest.approx([expected])


@pytest.mark.parametrize(
    ("windows", "playing", "expected"), [(8, 2, 0.25), (90, 4, 0.4), (300, 24, 0.8)]
)
def test_top_tenth_is_a_songs_best_tenth_but_at_least_ten_windows(windows, playing, expected):
    scores = (np.arange(windows) < playing)[:, None]
    assert aggregate(scores, "top_tenth") == pytest.approx([expected])


@given(arrays(float, (4, 2), elements=st.floats(0, 1)), st.integers(1, 5), st.integers(0, 50))
def test_linear_softmax_is_the_same_with_repeats_and_rests(scores, repeats, rests):
    longer = np.vstack([*[scores] * repeats, np.zeros((rests, 2))])
    assert aggregate(longer, "linear_softmax") == pytest.approx(aggregate(scores, "linear_softmax"))


@given(arrays(float, st.tuples(st.integers(1, 9), st.just(2)), elements=st.floats(0, 1)))
def test_the_aggregations_are_ordered_for_any_number_of_windows(scores):
    for pair in (
        "harmonic average",
        "average top3_average",
        "average linear_softmax",
        "linear_softmax max",
        "third_highest top3_average",
        "top3_average max",
    ):
        low, high = (aggregate(scores, method) for method in pair.split())
        assert (low <= high + 1e-9).all()


@given(st.integers(0, 1000))
def test_fitted_thresholds_reach_the_best_f1_on_the_known_labels(seed):
    random = np.random.default_rng(seed)
    scores, known = random.random((40, 1)), random.random((40, 1)) < 0.7
    targets = scores + random.normal(0, 0.3, scores.shape) > 0.5
    [threshold] = fit_thresholds(scores, targets, known, [0.5])
    truth, seen = targets[known], scores[known]
    best = max(
        2 * (truth & (seen >= cut)).sum() / (truth.sum() + (seen >= cut).sum()) for cut in seen
    )
    assert f1_score(truth, seen >= threshold) == pytest.approx(best)
    assert fit_thresholds(scores, targets ^ ~known, known, [0.5]) == (threshold,)


def test_the_best_method_finds_a_short_solo():
    solo, hum = np.array([[0.9], [0], [0], [0]]), np.full((4, 1), 0.4)
    assert best_methods([solo, hum], np.array([[True], [False]]), np.ones((2, 1), bool)) == ("max",)


def test_top_limits_the_answer():
    assert decide(np.array([0.6, 0.9, 0.1]), [0.5] * 3, top=1).tolist() == [False, True, False]


def test_a_timeline_bridges_dips_drops_blips_and_ends_with_the_audio():
    frames = np.full((80, 1), 0.1)
    frames[8] = frames[40:] = 0.9
    frames[50:52] = 0.1
    frames[60:72:2] = 0.45
    assert spans(frames, ["piano"], [0.5], 20.1) == [Span("piano", 10.0, 20.1)]
    for silent_from, end in ((78, 20.1), (73, 18.25)):
        frames[silent_from:] = 0
        assert spans(frames, ["piano"], [0.5], 20.1) == [Span("piano", 10.0, end)]


def test_openmics_twenty_classes_make_nine_families():
    names = [
        *("accordion", "banjo", "bass", "cello", "clarinet", "cymbals", "drums", "flute", "guitar"),
        *("mallet_percussion", "mandolin", "organ", "piano", "saxophone", "synthesizer"),
        *("trombone", "trumpet", "ukulele", "violin", "voice"),
    ]
    families = family_members(names)
    assert (len(families), sum(map(len, families.values()))) == (9, 20)
    assert families["keys"] == ("organ", "synthesizer")
    assert family_scores(np.arange(20.0)[None], names, [families["drums"]]).tolist() == [[6]]
