import json
import sys
import types
from importlib.util import find_spec

import numpy as np
import pytest

from instrec import Recognizer
from instrec.evaluation.timelines import TimelineEvaluation
from instrec.inference.timeline import Span

NAMES = ("cello", "flute", "harp")


def test_segments_and_events_are_counted_as_by_hand():
    true = [Span("cello", 0, 10), Span("flute", 2.5, 4), Span("flute", 7, 8)]
    # The cello's end is within a fifth of its length, and the flute starts too late.
    named = [Span("cello", 0.5, 8), Span("flute", 3.75, 4), Span("harp", 7, 9)]
    metrics = TimelineEvaluation.of([(true, named)], NAMES).metrics
    assert (metrics["segment/precision"], metrics["segment/recall"]) == (9 / 11, 9 / 13)
    assert metrics["segment/error_rate"] == 4 / 13
    assert (metrics["event/f1_micro"], metrics["event/f1_macro"]) == (1 / 3, 1 / 2)


@pytest.mark.extra("sed_eval")
def test_the_metrics_are_sed_evals(monkeypatch):
    if not find_spec("pkg_resources"):  # It imports this relic of setuptools, for other uses.
        monkeypatch.setitem(sys.modules, "pkg_resources", types.ModuleType("pkg_resources"))
    from sed_eval.sound_event import EventBasedMetrics, SegmentBasedMetrics

    rng, pairs = np.random.default_rng(0), []
    for _ in range(12):
        times = rng.uniform(2, 40, (15, 1)) + rng.uniform(0.2, 12, (15, 1)) * [0, 1]
        near = np.sort(times + rng.normal(0, 0.8, times.shape))
        true = [Span(NAMES[i % 3], *each) for i, each in enumerate(times.tolist())]
        named = [Span(NAMES[i % 3], *each) for i, each in enumerate(near.tolist())]
        pairs.append((true[rng.integers(4) :], named[: rng.integers(16)]))
    ours = TimelineEvaluation.of(pairs, NAMES).metrics
    for kind, theirs in (
        ("segment", SegmentBasedMetrics(list(NAMES), time_resolution=1.0)),
        ("event", EventBasedMetrics(list(NAMES), t_collar=1.0, percentage_of_length=0.2)),
    ):
        for pair in pairs:
            theirs.evaluate(
                *(
                    [{"event_label": s.instrument, "onset": s.start, "offset": s.end} for s in each]
                    for each in pair
                )
            )
        overall, average = (
            theirs.results_overall_metrics(),
            theirs.results_class_wise_average_metrics(),
        )
        expected = {key: overall["f_measure"][key] for key in ("precision", "recall")}
        expected["f1_micro"] = overall["f_measure"]["f_measure"]
        expected["f1_macro"] = average["f_measure"]["f_measure"]
        if kind == "segment":
            expected["error_rate"] = overall["error_rate"]["error_rate"]
        assert {key: ours[f"{kind}/{key}"] for key in expected} == pytest.approx(expected)
        assert 0.1 < expected["f1_micro"] < 0.9


def test_evaluate_scores_timelines_in_the_labels_names(cli, write_tone, tmp_path, monkeypatch):
    for name in ("a.wav", "b.wav"):
        write_tone(tmp_path / name, seconds=8)
    timeline = [Span("electric_guitar", 0, 3), Span("acoustic_guitar", 2, 6), Span("flute", 5, 8)]
    timeline += [Span("drums", 0, 8)]
    monkeypatch.setattr("instrec.inference.recognizer.spans", lambda *_: timeline)
    assert Recognizer.load("music").tag(tmp_path / "a.wav", timeline=True).timeline == timeline
    # The guitar's rows are one event, the flute's ends with the file, and b.wav leaves it open.
    rows = ["a.wav,guitar,0,3", "a.wav,guitar,3,6", "a.wav,flute,2,8.5", "b.wav,guitar;?,0,6"]
    (tmp_path / "labels.csv").write_text("\n".join(["path,labels,start,end", *rows]))
    record = json.loads(cli("evaluate", tmp_path, "--timeline", "--format=json")[1])
    assert (record["timeline/files"], record["timeline/event/f1/guitar"]) == (2, 1)
    assert (record["timeline/segment/precision"], record["timeline/segment/recall"]) == (1, 15 / 18)
    assert "by event" in cli("evaluate", tmp_path, "--timeline")[1]
    (tmp_path / "labels.csv").write_text("path,labels\na.wav,flute")
    status, _, errors = cli("evaluate", tmp_path, "--timeline")
    assert status == 2 and "need times" in errors
