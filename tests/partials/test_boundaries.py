import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics import roc_curve

from instrec.errors import InstrecError
from instrec.partials.boundaries import Boundaries, Boundary
from instrec.partials.fitting import fit, place_boundary
from instrec.partials.measure import feature_names, strongest
from instrec.partials.mixtures import Example

values = st.lists(st.integers(0, 9), min_size=1, max_size=15)


@given(values, values)
def test_a_boundary_is_as_accurate_as_the_best_point_of_the_roc_curve(first, second):
    x, labels = np.array(first + second, float), np.repeat(["a", "b"], [len(first), len(second)])
    false, true, _ = roc_curve(labels == "a", x)
    boundary = place_boundary("centre", x, labels, ("a", "b"))
    right = (x > boundary.threshold) == (labels == boundary.above)
    reached = (right[labels == "a"].mean() + right[labels == "b"].mean()) / 2
    assert reached == pytest.approx(0.5 + np.abs(true - false).max() / 2)
    assert boundary.accuracy == pytest.approx(reached, abs=1e-4)


def examples(**planted):
    """Random features, but for the one that is planted to single out each instrument."""
    rng = np.random.default_rng(0)
    for name, feature in planted.items():
        columns = {each: rng.random(400) for each in feature_names()} | {"covered": np.zeros(400)}
        yield Example(name, columns | ({feature: columns[feature] + 2} if feature else {}))


def test_selection_finds_the_feature_that_separates_each_pair():
    fitted = fit("select", [], list(examples(harp=None, oboe="crest", tuba="fm_depth")), 0)
    assert [(b.above, b.feature) for b in fitted.pairs[:2]] == [
        ("oboe", "crest"),
        ("tuba", "fm_depth"),
    ]


def test_a_trend_over_partials_gets_an_alternative_for_a_lone_partial():
    harp, oboe = examples(harp=None, oboe="inharmonicity")
    oboe.columns["crest"] += 0.35
    (boundary,) = fit("select", [], [harp, oboe], 0).pairs
    assert (boundary.feature, boundary.alternative.feature) == ("inharmonicity", "crest")
    lone = strongest(oboe.columns, 1) | {"crest": np.array([1.5])}
    assert Boundaries(instruments=["harp", "oboe"], pairs=[boundary]).margins(lone) > 0


@pytest.mark.parametrize("wider", ["relative_inharmonicity", "dominance", "thump_50"])
def test_a_reliable_feature_of_one_partial_is_preferred_to_a_better_one_of_the_note(wider):
    harp, oboe = examples(harp=None, oboe=wider)
    oboe.columns["crest"] += 0.7
    (boundary,) = fit("select", [], [harp, oboe], 0).pairs
    assert boundary.feature == "crest" and boundary.accuracy < 1


def test_the_papers_features_are_those_of_section_2_2():
    notes = examples(acoustic_guitar=None, piano=None, saxophone=None, violin=None)
    fitted = fit("paper", [], list(notes), 0)
    assert {b.pair[0][0] + b.pair[1][0]: b.feature for b in fitted.pairs} == {
        **{"sv": "own_bandwidth_90", "ps": "own_centre", "ap": "dominance"},
        **dict.fromkeys(("as", "pv", "av"), "own_skewness"),
    }
    assert fitted.pairs[0].alternative.feature == "dominance_49"


def test_the_alternative_decides_where_the_band_is_covered():
    other = Boundary(below="b", above="a", feature="dominance_49", threshold=1, accuracy=1)
    main = Boundary(
        below="a", above="b", feature="dominance", threshold=1, accuracy=1, alternative=other
    )
    model = Boundaries(instruments=["a", "b"], pairs=[main])
    for covered, winner in ((0, 1), (1, 0)):
        row = {"dominance": 2, "dominance_49": 2, "covered": covered}
        margins = model.margins({name: np.array([value]) for name, value in row.items()})
        assert model.vote(margins).winner == winner


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda file: file.update(version=2, more=1), "version 2.*Upgrade"),
        (lambda file: file.pop("version"), "no valid version"),
        (lambda file: file.pop("format"), "not a boundaries file"),
        (lambda file: file["pairs"].pop(), "every pair"),
        (lambda file: file["pairs"][0].update(feature="colour"), "no feature colour"),
        (lambda file: file["pairs"][0].update(threshold=np.nan), "threshold.*finite"),
        (lambda file: file.pop("network"), "needs a network"),
        (lambda file: file["network"]["hidden"].pop(), "do not fit"),
        (lambda file: file["network"]["hidden"][0].pop(), "damaged"),
    ],
)
def test_a_damaged_or_newer_file_is_refused(tmp_path, damage, message):
    path = tmp_path / "boundaries.json"
    Boundaries.load().save(path)
    assert Boundaries.load(path).model_dump() == Boundaries.load().model_dump()
    content = json.loads(path.read_text())
    damage(content)
    path.write_text(json.dumps(content))
    with pytest.raises(InstrecError, match=message):
        Boundaries.load(path)
