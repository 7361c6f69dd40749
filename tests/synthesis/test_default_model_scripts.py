import runpy
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import f1_score

SCRIPTS = Path(__file__).parents[2] / "scripts"
electronic = runpy.run_path(str(SCRIPTS / "electronic.py"))
calibration = runpy.run_path(str(SCRIPTS / "calibrate_music.py"))


@settings(max_examples=15)
@given(st.sampled_from(["tonewheel_organ", "pipe_organ"]), st.integers(0, 2**32))
def test_an_organs_partials_are_harmonics_of_the_octave_below(kind, seed):
    power = np.abs(np.fft.rfft(electronic[kind](np.random.default_rng(seed))(200.0))) ** 2
    harmonic = np.fft.rfftfreq(4 * 16000, 1 / 16000) / 100
    assert power[np.abs(harmonic - harmonic.round()) < 0.25].sum() > 0.95 * power.sum()


@settings(max_examples=15)
@given(st.integers(0, 2**32), st.sampled_from([52.0, 1660.0]))
def test_a_synthesizer_sounds_at_both_ends_of_its_range(seed, hz):
    note = electronic["synthesizer"](np.random.default_rng(seed))(hz)
    assert note.shape == (64000,) and 0.01 < np.abs(note).max() < 100


def test_a_drum_machines_kick_is_low_and_its_hat_high():
    hit = electronic["drum_machine"](np.random.default_rng(0))
    kick, hat = (np.abs(np.fft.rfft(hit(piece))).argmax() / 4 for piece in ("kick", "hat"))
    assert 40 < kick < 80 and hat > 3500


def test_platt_scaling_of_single_windows_is_logistic_regression():
    rng = np.random.default_rng(0)
    logits = rng.normal(0, 2, (2000, 1))
    truth = rng.random(2000) < expit(0.6 * logits[:, 0] + 1)
    expected = LogisticRegression(C=1e9).fit(logits, truth)
    fitted = calibration["platt"](np.pad(logits, ((0, 0), (0, 1)), constant_values=np.nan), truth)
    assert fitted == pytest.approx([expected.coef_.item(), expected.intercept_.item()], abs=0.01)


def test_the_threshold_of_calibrated_scores_gives_the_best_f1():
    rng = np.random.default_rng(0)
    scores = rng.beta(0.3, 1.5, 50_000)
    truth = rng.random(len(scores)) < scores
    best = max(f1_score(truth, scores >= cut) for cut in np.arange(0.1, 0.7, 0.05))
    chosen = calibration["threshold"](scores, truth)
    assert f1_score(truth, scores >= chosen) == pytest.approx(best, abs=0.003)
