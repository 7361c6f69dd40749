import json
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from instrec import InstrecError, Recognizer
from instrec.inference.class_map import ClassMap
from instrec.inference.thresholds import decide
from instrec.instruments import FAMILIES, VOCABULARIES

IRMAS, OPENMIC = VOCABULARIES["irmas"], VOCABULARIES["openmic"]
GUITARS = ("acoustic_guitar", "electric_guitar")


def renamed(*args):
    return [tuple(each) for each in ClassMap.between(*args).matches if each.classes != each.labels]


def test_the_openmic_vocabulary_is_the_datasets(shared):
    assert list(OPENMIC) == [*json.loads((shared / "data/openmic-2018/class-map.json").read_text())]


def test_a_general_name_is_matched_with_its_kinds():
    assert renamed(OPENMIC, IRMAS) == [("guitar", ("guitar",), GUITARS)]
    assert renamed(IRMAS, OPENMIC) == [("guitar", GUITARS, ("guitar",))]
    own = ("double_bass", "harp", "tuba")
    assert renamed(own, OPENMIC) == [("bass", ("double_bass",), ("bass",))]
    assert renamed(own, ["others", "sitar"]) == []
    assert [each[1] for each in renamed(own, FAMILIES)] == [("double_bass", "tuba"), ("harp",)]
    assert renamed(("cello", "violin"), ("strings", "violin"))[0][1] == ("cello",)


def test_the_users_map_comes_first():
    own = ("viola", "violin", *GUITARS)
    matched = ClassMap.between(own, OPENMIC, {"Viola": "VIO", "electric guitar": None})
    assert [each.classes for each in matched.matches] == [own[:2], GUITARS[:1]]
    assert matched.not_labelled == ["electric_guitar"] and len(matched.left_out) == 18
    assert renamed(own, None, {"viola": "Bratsche"}) == [("bratsche", ("viola",), ("bratsche",))]


def cells(targets, known):
    return np.where(known, targets, None).tolist()


def test_unknown_labels_stay_unknown_unless_another_settles_it():
    rows = list(product((True, False, None), repeat=2))
    truth = np.array(rows) == 1, np.not_equal(np.array(rows), None)
    expected = [[True if True in row else None if None in row else False] for row in rows]
    general = ClassMap.between(["guitar"], GUITARS)
    assert cells(*general.truth(*truth)) == cells(*general.class_truth(*truth)) == expected
    guitar = np.array([[True], [False], [False]]), np.array([[True], [True], [False]])
    kinds = ClassMap.between([*GUITARS, "oud"], ["guitar"]).class_truth(*guitar)
    assert cells(*kinds) == [[None] * 3, [False, False, None], [None] * 3]


UNIT = st.floats(0, 1, width=32, allow_subnormal=False)


@given(st.tuples(UNIT, UNIT), st.lists(st.tuples(UNIT, UNIT), max_size=5))
def test_a_match_is_named_exactly_when_one_of_its_classes_is(thresholds, rows):
    own = np.array([*rows, thresholds, (0, 0)], np.float32)
    own = np.r_[own, np.nextafter(own, 0)]
    matched = ClassMap.between(GUITARS, ["guitar"])
    scores = matched.scores(own, thresholds)
    assert scores.min() == 0 and scores.max() <= 1
    named = decide(scores, matched.thresholds(thresholds))
    assert named[:, 0].tolist() == decide(own, thresholds).any(axis=1).tolist()


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("map.yaml", "oud: gac\noud: [gel]\npiano:\n"),
        ("map.yml", "oud: gac, gel\npiano: null\n"),
        ("map.json", '{\n\t"oud": ["gac", "gel"], "piano": null}'),
        ("map.csv", "Model;Dataset\nOud;Acoustic guitar\nOud;gel\npiano;\n"),
    ],
)
def test_a_map_is_read_from_a_file(tmp_path, name, text):
    (tmp_path / name).write_text(text, "utf-8-sig")
    matched = ClassMap.between(["oud", "piano"], IRMAS, tmp_path / name)
    assert matched.matches == (("oud", ("oud",), GUITARS),)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("oud: gac\npaino: pia", "line 2: the model has no class 'paino'. Did you mean piano"),
        ("oud: flote", "line 1: the dataset has no label 'flote'. Did you mean flute"),
        ("oud: {a: b}", "line 1: expected entries"),
        ("oud: [gac", "line 1"),
        ("- oud", "maps no class"),
    ],
)
def test_a_wrong_map_names_its_line(tmp_path, text, cause):
    (file := tmp_path / "map.yaml").write_text(text)
    with pytest.raises(InstrecError, match=cause):
        ClassMap.between(["oud", "piano"], IRMAS, file)


def test_a_recognizer_answers_in_a_datasets_labels():
    folder = Path(__file__).parents[2] / "instrec/data/demo_clips"
    paths = [*folder.glob("train/*_guitar_0[01]a.ogg"), folder / "train/cello_00a.ogg"]
    own, mapped = Recognizer.load("music"), Recognizer.load("music", classes="openmic")
    assert set(OPENMIC) - set(mapped.class_names) == {"cymbals", "mandolin", "ukulele"}
    found = []
    for path in paths:
        before, after = own.tag(path), mapped.tag(path, timeline=True)
        found.append("guitar" in after.instruments)
        assert found[-1] == bool(set(GUITARS) & set(before.instruments))
        assert after.scores["cello"] == before.scores["cello"]
        assert {span.instrument for span in after.timeline} <= set(OPENMIC)
    assert any(found) and not all(found)
    strict = Recognizer.load("music", classes="openmic", thresholds={"guitar": 1})
    assert "guitar" not in strict.tag(paths[found.index(True)]).instruments


def test_resuming_notices_other_classes(cli, clips, tmp_path):
    file, output = tmp_path / "map.yaml", tmp_path / "out.jsonl"

    def tag(*args):
        status, _, said = cli("tag", clips / "cello/0.wav", "--output", output, "--resume", *args)
        assert status == 0, said
        return json.loads(output.read_text())["scores"], said

    own = tag()[0]
    scores, said = tag("--classes", "irmas")
    assert scores == {name: own[name] for name in IRMAS} and "other classes: accordion" in said
    for name, flag in (("cello", "--classes"), ("flute", "--class-map")):
        file.write_text(f"{name}: mine")
        assert tag(flag, file)[0] == {"mine": own[name]}
    assert own["cello"] != own["flute"] and tag()[0] == own
    assert "Did you mean openmic?" in cli("tag", clips, "--classes", "opnmic")[2]
    assert "an input too" in cli("tag", clips, "--classes", file, "--output", file)[2]
