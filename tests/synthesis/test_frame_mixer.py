"""Each instrument is one tone, so a spectrogram says independently what plays and what leads."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from instrec.data.datasets import Batch
from instrec.models.music_frames import cutmix
from instrec.synthesis.frame_mixer import FrameMixer
from instrec.synthesis.mixer import Bank, MusicLibrary, Sample, SampleLibrary

RATE, SECONDS, FRAMES = 8000, 4, 12
HZ = {"clarinet": 700, "flute": 1000, "oboe": 1400}


def tone(hz, seconds=6.0):
    return np.sin(2 * np.pi * hz * np.arange(seconds * RATE) / RATE).astype(np.float32)


def draw(bank, names, count, music_share=0.0):
    """Each tone's power (mixtures, frames, 3), and the targets and known (…, frames, 2, names)."""
    mixer = FrameMixer(bank, names, SECONDS * RATE, RATE, FRAMES, music_share)
    rng = np.random.default_rng(0)
    samples, *labels = map(np.array, zip(*(mixer.draw(rng) for _ in range(count)), strict=True))
    assert all(np.isfinite(each).all() for each in (samples, *labels))
    hz, _, power = signal.spectrogram(samples, RATE, "hann", SECONDS * RATE // FRAMES, 0)
    tones = np.stack([power[:, abs(hz / each - 1) < 0.09].sum(axis=1) for each in HZ.values()], -1)
    return samples, tones, *(each.reshape(count, FRAMES, 2, len(names)) for each in labels)


@pytest.fixture(scope="module")
def mixtures():
    libraries = {name: SampleLibrary([Sample(tone(hz), 0.7)]) for name, hz in HZ.items()}
    return draw(Bank(RATE, libraries), list(HZ), 300)


def test_instruments_come_and_go_and_the_labels_follow_them(mixtures):
    _, tones, targets, known = mixtures
    plays, absent = targets[:, :, 0] == 1, (targets[:, :, 0] == 0) & (known[:, :, 0] == 1)
    changes = (plays.any(axis=1) & absent.any(axis=1))[:, None]
    assert 0.08 < changes.sum() / plays.any(axis=1).sum() < 0.35
    against_its_loudest = tones / tones.max(axis=1, keepdims=True)
    assert np.median(against_its_loudest[plays & changes]) > 0.3
    assert np.quantile(against_its_loudest[absent & changes], 0.9) < 0.05


def test_the_loudest_of_equal_instruments_leads(mixtures):
    _, tones, targets, known = mixtures
    led = known[:, :, 1].all(axis=-1)
    np.testing.assert_allclose(targets[:, :, 1][led].sum(axis=-1), 1, atol=1e-4)
    contested = led & (targets[:, :, 0].sum(axis=-1) > 1) & (targets[:, :, 1].max(axis=-1) > 0.9)
    agrees = (targets[:, :, 1].argmax(axis=-1) == tones.argmax(axis=-1))[contested]
    assert len(agrees) > 300 and agrees.mean() > 0.85
    assert not led[~targets[:, :, 0].any(axis=(1, 2))].any()


def test_peaks_range_over_30_db(mixtures):
    peaks = 20 * np.log10(np.abs(mixtures[0]).max(axis=1))
    assert peaks.max() <= 0 and np.median(peaks) > -8 and -36 < peaks.min() < -25


def test_a_melody_leads_over_drums_of_the_same_level():
    libraries = {
        n: SampleLibrary([Sample(tone(hz), 0.7)]) for n, hz in (("drums", 700), ("flute", 1000))
    }
    _, tones, targets, _ = draw(Bank(RATE, libraries), ["drums", "flute"], 200)
    alike = targets[:, :, 0].all(axis=-1) & (tones[..., :2].max(-1) < 1.6 * tones[..., :2].min(-1))
    assert alike.sum() > 20 and np.median(targets[:, :, 1, 1][alike]) > 0.9


def test_real_musics_scores_keep_their_times_and_its_lead_is_unknown():
    audio = np.concatenate([tone(1000, 4), tone(1400, 4)])
    scores = np.repeat([[np.nan, 0.9, 0.1], [np.nan, 0.1, 0.9]], 16, axis=0)
    library = SampleLibrary([Sample(tone(700), 0.7)])
    bank = Bank(RATE, {"clarinet": library}, MusicLibrary([Sample(audio, 0.7, scores=scores)]))
    _, tones, targets, known = draw(bank, list(HZ), 100, music_share=1.0)
    real = targets[:, :, 0, 1] > 0
    agrees = (targets[:, :, 0, 1] > 0.5) == (tones[..., 1] > tones[..., 2])
    assert real.mean() > 0.7 and agrees[real].mean() > 0.9
    alone = real & (targets[:, :, 0, 0] == 0)
    assert alone.any() and not known[:, :, 0, 0][alone].any() and not known[:, :, 1][alone].any()


def test_short_recordings_follow_each_other_at_their_usual_level():
    library = SampleLibrary([Sample(tone(700, 0.5) * gain, 0.7 * gain) for gain in (1.0, 0.01)])
    _, tones, targets, _ = draw(Bank(RATE, {"clarinet": library}), ["clarinet"], 60)
    filled = targets[:, :, 0, 0].all(axis=1)
    assert filled.mean() > 0.5
    assert np.median(tones[filled, :, 0].min(axis=1) / tones[filled, :, 0].max(axis=1)) > 0.1


@given(st.integers(2, 12), st.sampled_from([0.0, 0.5, 1.0]))
def test_cutmix_joins_the_labels_where_it_joins_the_sound(frames, share):
    torch.manual_seed(frames)
    rows = torch.arange(200.0)[:, None]
    given_batch = Batch(rows.expand(-1, 21 * frames), *[rows.expand(-1, 6 * frames)] * 2)
    sound, targets, known = cutmix(given_batch, frames, share)
    middles = sound[:, 10::21]
    assert targets.equal(middles.repeat_interleave(6, dim=1)) and known.equal(targets)
    changes = (middles.diff() != 0).sum(dim=1)
    assert middles[:, :1].equal(rows) and changes.max() <= 1
    assert changes.float().mean() == pytest.approx(share, abs=0.12 * (share == 0.5))
