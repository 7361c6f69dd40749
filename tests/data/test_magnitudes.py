"""Cached mel magnitudes are the front end's, and their augmentations do what they say."""

from dataclasses import replace
from unittest import mock

import librosa
import numpy as np
import pytest
import soundfile
import torch

from instrec.data import Batch, FolderDataModule, InputSpec
from instrec.data.magnitudes import DeviceMagnitudes
from instrec.features import FeatureSettings
from instrec.features.modgdgram import Modgdgram
from instrec.inference.windows import Windowing, cut
from instrec.models.augment import Augment, shift_bands
from instrec.training.checkpoints import load_checkpoint

SETTINGS = FeatureSettings(sample_rate=8000, n_fft=256, hop_length=100, n_mels=32)
SECOND = Windowing(1.0)
CENTRES = torch.tensor(librosa.mel_frequencies(130, fmax=11025)[1:-1], dtype=torch.float32)


def reference(samples):
    options = {"n_fft": 256, "hop_length": 100, "n_mels": 32, "power": 1}
    return librosa.feature.melspectrogram(y=samples / np.abs(samples).max(), sr=8000, **options).T


def crops(folder, samples, settings=SETTINGS, window=SECOND, **options):
    (folder / "flute").mkdir()
    soundfile.write(folder / "flute/a.wav", samples, 8000, "FLOAT")
    data = FolderDataModule(root=folder, val_fraction=0, test_fraction=0)
    data.input_spec = InputSpec(8000, window, magnitudes=settings, **options)
    return data.train_dataloader().dataset.windows


def test_a_short_clip_has_librosas_magnitudes(tmp_path):
    samples = np.random.default_rng(0).normal(0, 0.1, 5432).astype(np.float32)
    ours = crops(tmp_path, samples).draw(0, np.random.default_rng(0)).inputs
    np.testing.assert_allclose(ours, reference(np.pad(samples, (0, 8000 - 5432))), atol=1e-5)


def test_the_tiles_of_a_long_clip_differ_from_librosas_only_at_their_edges(tmp_path):
    samples = np.random.default_rng(0).normal(0, 0.1, 14 * 8000).astype(np.float32)
    samples[4000::8000] = np.arange(1, 15)  # Each tile has a peak of its own.
    samples /= 16  # Far above full scale, the reader would take the peaks for stray samples.
    tiles = crops(tmp_path, samples, crops="tiles")
    assert len(tiles) == 14
    for index, tile in enumerate(samples.reshape(14, -1)):
        ours = tiles.draw(index, np.random.default_rng(0)).inputs
        np.testing.assert_allclose(ours[2:-2], reference(tile)[2:-2], atol=1e-5)


@pytest.mark.parametrize("settings", [None, SETTINGS])
def test_training_scales_a_whole_clip_as_tagging_does(tmp_path, settings):
    samples = np.random.default_rng(0).normal(0, 0.01, 3 * 8000).astype(np.float32)
    samples[12000] = 0.5
    window = Windowing(1.0, overlap=0, normalise=False, normalise_clip=True)
    ours = crops(tmp_path, samples, settings, window, crops="tiles").draw(0, None).inputs
    np.testing.assert_allclose(next(cut([samples], window, 8000)).samples, 2 * samples[:8000])
    if settings:
        np.testing.assert_allclose(ours[2:78], reference(samples)[2:78], atol=1e-5)
    else:
        np.testing.assert_allclose(ours, 2 * samples[:8000])


def test_cached_group_delays_are_those_of_the_window_at_a_peak_of_one(tmp_path):
    settings = replace(SETTINGS, kind="modgd", centred=True)
    samples = np.random.default_rng(0).normal(0, 0.05, 8000).astype(np.float32)
    ours = crops(tmp_path, samples, settings).draw(0, np.random.default_rng(0)).inputs
    scaled = torch.from_numpy(samples / np.abs(samples).max())
    np.testing.assert_allclose(ours, Modgdgram(settings).magnitudes(scaled[None])[0], atol=0.01)


def test_caching_does_not_change_what_is_learned(train):
    args = ("--config=han.yaml", "--trainer.limit_train_batches=1", "--test_after_fit=false")
    args += ("--optimizer=SGD", "--optimizer.lr=0.1")
    runs = [train(*args, f"--model.cache_features={each}") for each in ("true", "false")]
    weights = [load_checkpoint(run / "last.ckpt")["state_dict"] for run in runs]
    torch.testing.assert_close(*weights, atol=1e-4, rtol=0)


def test_magnitudes_that_stay_on_the_device_teach_exactly_the_same(train):
    args = ("--config=swin.yaml", "--data.batch_size=4", "--trainer.limit_train_batches=3")
    args += ("--test_after_fit=false", "--report=false")
    with mock.patch.object(
        DeviceMagnitudes, "windows", autospec=True, side_effect=DeviceMagnitudes.windows
    ) as windows:
        runs = [train(*args, f"--data.keep_on_device={x}", epochs=1) for x in ("true", "null")]
    weights = [load_checkpoint(run / "last.ckpt")["state_dict"] for run in runs]
    torch.testing.assert_close(*weights, atol=0, rtol=0)
    assert windows.call_count == 3


@pytest.mark.parametrize("semitones", [-3.0, 0.0, 2.5])
def test_a_shift_is_numpys_interpolation(semitones):
    magnitudes = torch.rand(1, 2, 128, generator=torch.Generator().manual_seed(0))
    shifted = shift_bands(magnitudes, CENTRES, torch.tensor([[semitones]]))
    expected = np.interp(CENTRES / 2 ** (semitones / 12), CENTRES, magnitudes[0, 1])
    np.testing.assert_allclose(shifted[0, 1], expected, atol=1e-4)


def test_the_equaliser_is_smooth_and_has_its_deviation():
    torch.manual_seed(0)
    ones = torch.ones(4000, 1)
    batch = Batch(torch.ones(4000, 1, 128), ones, ones)
    decibels = 10 * Augment(equaliser_db=3).magnitudes(batch, CENTRES, 2).inputs[:, 0].log10()
    np.testing.assert_allclose(decibels.std(dim=0), 3, rtol=0.06)
    assert decibels.diff().abs().max() < 1.5


def test_an_overlay_shares_the_target_with_the_window_that_is_heard():
    torch.manual_seed(0)
    batch = Batch(torch.eye(128)[:, None], torch.eye(128), torch.ones(128, 128))
    inputs, targets, _ = Augment(overlay=0.5).magnitudes(batch, CENTRES, 1)
    assert torch.equal(inputs[:, 0] > 0, targets > 0) and (targets.sum(dim=1) == 1).all()
    assert 45 < (targets == 0.5).sum() / 2 < 83
