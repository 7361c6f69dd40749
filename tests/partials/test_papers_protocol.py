"""Whole notes, the paper's literal features, and a fitted band for the guitar's resonance."""

from pathlib import Path

import numpy as np
import pytest
import soundfile
from scipy import stats

from instrec.partials.evaluation import interval
from instrec.partials.fitting import fit
from instrec.partials.library import RecordedNote, load_samples
from instrec.partials.mixtures import Example, Mixture, draw_mixtures
from instrec.partials.spectrum import SAMPLE_RATE, WHOLE_SECONDS


def test_whole_notes_are_not_cut_and_each_is_measured_over_its_own_length(play, tmp_path):
    lengths = {"saxophone": 2.5, "violin": 0.5}
    for (name, seconds), (pitch, hz) in zip(
        lengths.items(), [("A4", 440), ("Ds4", 311.1)], strict=True
    ):
        (tmp_path / name).mkdir()
        soundfile.write(tmp_path / name / f"{pitch}.wav", play(name, hz, seconds), SAMPLE_RATE)
    notes = load_samples([tmp_path], [], print, max_seconds=WHOLE_SECONDS)
    [mixture] = draw_mixtures(notes, 1, 0, whole_notes=True)
    assert len(mixture.render()) / SAMPLE_RATE == pytest.approx(2.5, abs=0.02)
    for examples in (mixture.examples(), [each.examples()[0] for each in mixture.isolated()]):
        measured = {each.instrument: 10 ** each.columns["duration"][0] for each in examples}
        assert measured == pytest.approx(lengths, abs=0.03)


def test_a_band_is_fitted_to_a_resonance_that_lies_outside_the_papers(play):
    rng, time = np.random.default_rng(0), np.arange(SAMPLE_RATE // 2) / SAMPLE_RATE
    examples = []
    for name in ["acoustic_guitar", "piano"] * 8:
        hz = rng.uniform(300, 500)
        body = (name == "acoustic_guitar") * 0.01 * np.sin(2 * np.pi * 85 * time)
        rumble = rng.uniform(0, 0.02) * np.sin(2 * np.pi * 30 * time)
        audio = play("piano", hz, 0.5) + body + rumble + rng.normal(0, 0.003, len(time))
        note = RecordedNote(name, Path(), 0, hz, "", audio)
        examples += Mixture((note,), (0.05,), len(time)).examples()
    [printed], [fitted] = (fit(method, [], examples, 0).pairs for method in ("paper", "resonance"))
    assert printed.feature == "dominance" and printed.accuracy < 0.9
    assert fitted.feature in ("dominance_70_90", "dominance_80_100")
    assert (fitted.below, fitted.accuracy) == ("acoustic_guitar", 1)


def test_the_literal_features_use_the_papers_whole_band(notes):
    mixtures = list(draw_mixtures(load_samples([notes], [], print), 6, 0))
    examples = [example for mixture in mixtures for example in mixture.examples()]
    features = {each.pair: each.feature for each in fit("literal", mixtures, examples, 0).pairs}
    assert features == {
        ("piano", "saxophone"): "centre",
        ("piano", "violin"): "skewness",
        ("saxophone", "violin"): "bandwidth",
    }


def test_the_interval_counts_a_pitch_once_however_many_mixtures_hold_it():
    examples = [Example("piano", {}, str(pitch)) for pitch in range(100)] * 5
    bounds = interval(examples, (["piano"] * 70 + [None] * 30) * 5)
    expected = np.array(stats.binom.interval(0.95, 100, 0.7)) / 100
    assert [bounds["low"], bounds["high"]] == pytest.approx(expected, abs=0.015)
