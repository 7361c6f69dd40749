import runpy
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

SCRIPTS = Path(__file__).parents[2] / "scripts"
ORGAN = Path("/usr/lib/lv2/b_synth/b_synth.so")
electronic = runpy.run_path(str(SCRIPTS / "electronic.py"))
thresholds = runpy.run_path(str(SCRIPTS / "music_thresholds.py"))["thresholds"]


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


def test_thresholds_split_the_classes_within_their_limits():
    names = ["flute", "oboe", "tuba", "electric_guitar", "harp"]
    scores = np.array([[0.3, 0.1, 0.7, 0.3, 0.1], [0.5, 0.2, 0.9, 0.5, 0.2]])
    truth = np.array([[False] * 5, [True] * 4 + [False]])
    assert thresholds(names, scores, truth, np.ones_like(truth)) == (0.4, 0.35, 0.5, 0.45, 0.5)


@pytest.mark.skipif(not ORGAN.exists(), reason="needs Debian's setbfree")
def test_a_plug_in_plays_the_note_that_it_is_sent():
    organ = runpy.run_path(str(SCRIPTS / "lv2.py"))["Plugin"](
        ORGAN, ("control", "notify", "left", "right"), 25_600
    )
    only_eight_feet = [bytes([0xB0, 70 + bar, 0 if bar == 2 else 127]) for bar in range(9)]
    blocks = []
    for index in range(100):
        organ.run([*only_eight_feet, bytes([0x90, 69, 100])] * (index == 0))
        blocks.append(organ.ports["left"][:256].copy())
    assert np.abs(np.fft.rfft(np.concatenate(blocks))).argmax() == pytest.approx(440, abs=2)
