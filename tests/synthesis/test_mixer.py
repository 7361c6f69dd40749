import numpy as np
import pytest

from instrec.synthesis.mixer import Bank, Mixer, MusicLibrary, Sample, SampleLibrary

RATE = 16000
HZ = {"cello": 500, "flute": 1000, "oboe": 2000}


def library(hz, scores=None, silent=False):
    samples = np.sin(2 * np.pi * hz * np.arange(3 * RATE) / RATE).astype(np.float32) * (not silent)
    return SampleLibrary([Sample(samples, 0.7, scores=scores)])


def shares(samples, rate):
    """Of the energy, within the mixer's detuning of each instrument's tone."""
    power = np.abs(np.fft.rfft(samples)) ** 2
    hz = np.fft.rfftfreq(len(samples), 1 / rate)
    return np.array([power[abs(hz / tone - 1) < 0.09].sum() for tone in HZ.values()]) / power.sum()


@pytest.mark.parametrize("rate", [8000, 22050])
def test_labels_say_what_sounds_at_any_rate(rate):
    bank = Bank(RATE, {name: library(hz) for name, hz in HZ.items()})
    mixer, rng = Mixer(bank, list(HZ), rate // 2, rate), np.random.default_rng(0)
    samples, targets, known = map(
        np.array, zip(*(mixer.draw(rng) for _ in range(300)), strict=True)
    )
    assert samples.shape == (300, rate // 2) and np.abs(samples).max() <= 1
    energy, music = np.array([shares(each, rate) for each in samples]), targets.any(axis=1)
    assert np.quantile(energy[targets == 1], 0.1) > 0.01
    assert np.quantile(energy[music[:, None] & (targets == 0) & (known == 1)], 0.95) < 0.003
    assert set(targets.sum(axis=1)) == {0, 1, 2, 3}


def test_a_part_that_rests_is_no_label():
    bank = Bank(RATE, {"cello": library(500), "flute": library(1000, silent=True)})
    mixer, rng = Mixer(bank, ["cello", "flute"], 4000, RATE), np.random.default_rng(0)
    samples, targets, _ = map(np.array, zip(*(mixer.draw(rng) for _ in range(50)), strict=True))
    assert np.isfinite(samples).all() and targets[:, 0].any() and not targets[:, 1].any()


def test_real_music_brings_its_teachers_scores_and_masks_the_rest():
    music = MusicLibrary(library(2000, scores=np.tile([0.0, np.nan, 0.8], (12, 1))).samples)
    mixer = Mixer(Bank(RATE, {"cello": library(500)}, music), list(HZ), 4000, RATE, music_share=0.5)
    rng = np.random.default_rng(0)
    samples, targets, known = map(
        np.array, zip(*(mixer.draw(rng) for _ in range(200)), strict=True)
    )
    real = targets[:, 2] > 0
    assert real.mean() == pytest.approx(0.47, abs=0.1) and np.allclose(targets[real, 2], 0.8)
    assert not known[real, 1].any() and known[~real, 1].all()
    assert set(targets[real, 0]) == {0, 1}
    assert np.median([shares(each, RATE)[2] for each in samples[real]]) > 0.5


def test_moments_with_a_rare_instrument_are_drawn_more_often():
    common, rare = np.tile([1.0, 0.0], (84, 1)), np.tile([1.0, 0.0], (12, 1))
    rare[8:] = 1
    samples = [Sample(np.ones(1), 1, scores=each) for each in (common, rare)]
    music, rng = MusicLibrary(samples), np.random.default_rng(0)
    drawn = [music.draw(rng) for _ in range(5000)]
    assert all(0 <= frame < len(sample.scores) for sample, frame in drawn)
    # Four frames of 96 weigh sqrt(1 + 1 + 24) each, and the others sqrt(1 + 1).
    expected = 4 * 26**0.5 / (4 * 26**0.5 + 92 * 2**0.5)
    found = np.mean([sample is samples[1] and frame >= 8 for sample, frame in drawn])
    assert found == pytest.approx(expected, abs=0.015)
