import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from instrec.synthesis import production

RATE = 16000
TIMES = np.arange(4 * RATE) / RATE
TONE = np.sin(2 * np.pi * 440 * TIMES).astype(np.float32)


@given(st.integers(0, 2**32), st.sampled_from([0.0, 1.0]))
def test_a_track_keeps_its_length_and_pitch_and_silence_stays_silent(seed, gain):
    played = production.produce(gain * TONE[:RATE], RATE, 2, np.random.default_rng(seed))
    assert played.shape == (RATE,) and played.dtype == np.float32
    assert np.abs(np.fft.rfft(played)).argmax() == pytest.approx(440 * gain, abs=8)
    assert played.any() == bool(gain)


@given(st.integers(0, 2**32))
def test_compression_narrows_a_step_of_six_decibels_by_its_ratio(seed):
    stepped = TONE * np.where(TIMES < 2, 0.5, 1)
    played = production.compress(stepped, RATE, np.random.default_rng(seed)).reshape(8, -1)
    assert 0.98 < 20 * np.log10(played[6].std() / played[1].std()) < 3.03


@given(st.integers(0, 2**32))
def test_echoes_come_evenly_and_each_falls_by_the_same_factor(seed):
    played = production.echo(signal.unit_impulse(2 * RATE), RATE, np.random.default_rng(seed))
    [places] = played.nonzero()
    assert places.tolist() == [0, places[1], 2 * places[1], 3 * places[1]]
    assert played[places] == pytest.approx(played[places[1]] ** np.arange(4))


@pytest.mark.parametrize(
    ("effect", "lowest_hz", "highest_hz"), [("tremolo", 3, 8), ("wah", 0.5, 4)]
)
def test_a_pedal_moves_the_level_at_its_rate(effect, lowest_hz, highest_hz):
    level = np.abs(
        signal.hilbert(getattr(production, effect)(TONE, RATE, np.random.default_rng(0)))
    )
    hz, power = signal.periodogram(level, RATE)
    assert level.std() > 0.1 and lowest_hz <= hz[power.argmax()] <= highest_hz
