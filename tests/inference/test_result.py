from types import SimpleNamespace

import numpy as np

from instrec.inference.decoding import Decoding
from instrec.inference.result import Result, summarise
from instrec.inference.timeline import Span

RULE = SimpleNamespace(class_names=("cello", "flute", "harp"), thresholds=(0.5, 0.5, 0.9), top=None)


def test_the_lead_is_among_the_instruments_found():
    scores = np.array([0.6, 0.7, 0.8])
    assert summarise("a", 1, scores, RULE).lead == "flute"
    assert summarise("a", 1, scores, RULE, Decoding(lead_weights={"flute": 0.5})).lead == "cello"
    assert summarise("a", 1, scores / 2, RULE).to_dict()["lead"] is None


def test_a_saved_lead_is_kept_and_a_missing_one_is_the_strongest():
    record = {"path": "a", "instruments": ["flute", "cello"], "scores": {}}
    assert Result.from_dict(record).lead == "flute"
    assert Result.from_dict(record | {"lead": "cello"}).lead == "cello"
    assert Result.from_dict(record | {"lead": None}).lead is None
    assert Result.from_dict(record | {"instruments": []}).lead is None


def test_a_span_is_saved_with_its_score_and_an_older_one_stays_without():
    result = Result("a", 2.0, timeline=[Span("flute", 0.0, 2.0, 0.75)])
    assert Result.from_dict(result.to_dict()).timeline[0].score == 0.75
    older = [{"instrument": "flute", "start": 0.0, "end": 2.0}]
    assert Result.from_dict({"timeline": older}).to_dict()["timeline"] == older
