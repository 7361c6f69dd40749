import pytest

from instrec.errors import InstrecError
from instrec.inference.thresholds import class_thresholds
from instrec.instruments import classes_named

CLASSES = ["violin", "cello", "double_bass", "tuba", "french_horn", "voice", "harp", "Kora"]


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("Strings", ["violin", "cello"]),
        (" VOCALS", ["voice"]),
        ("French Horn", ["french_horn"]),
        ("contrabass", ["double_bass"]),
        ("bass", ["double_bass"]),
        ("cel", ["cello"]),
        ("others", ["harp"]),
        ("Brass", ["tuba", "french_horn"]),
        ("wind", ["tuba", "french_horn"]),
        ("kora", ["Kora"]),
    ],
)
def test_names_are_read_as_labels_are(typed, meant):
    assert classes_named(typed, CLASSES) == meant


@pytest.mark.parametrize(("typed", "advice"), [("String", "mean strings"), ("keys", "Choose from")])
def test_a_name_that_means_no_class_is_refused(typed, advice):
    with pytest.raises(InstrecError, match=advice):
        classes_named(typed, CLASSES)


def test_the_narrowest_name_sets_a_threshold():
    given = {"Cello": 0.1, "strings": 0.2, "*": 0.3}
    assert class_thresholds(given, CLASSES[:3]) == {"violin": 0.2, "cello": 0.1, "double_bass": 0.3}
    assert class_thresholds({"Vocals": 0.4}, CLASSES) == {"voice": 0.4}
    given = {"tuba": 0.1, "brass": 0.2, "wind": 0.3}
    winds = {"tuba": 0.1, "trumpet": 0.2, "bassoon": 0.3}
    assert class_thresholds(given, list(winds)) == winds
