import re
from dataclasses import replace
from functools import partial

import librosa
import numpy as np
import pytest
import torch
from scipy import signal

from instrec.features import FeatureSettings
from instrec.features.front_end import FrontEnd
from instrec.features.mel import LogMel
from instrec.features.modgdgram import Modgdgram
from instrec.features.settings import VIEWS
from instrec.features.stft import STFT
from instrec.features.tempogram import Tempogram
from instrec.features.texture import Texture


@pytest.fixture(params=["fft", "nnAudio"])
def back_end(request, monkeypatch):
    monkeypatch.setattr(STFT, "prefers_fft", staticmethod(lambda _: request.param == "fft"))


@pytest.fixture(scope="module")
def music():
    """Plucked notes over a little noise."""
    time = np.arange(66150) / 22050
    notes = np.sin(2 * np.pi * 330 * time * (1 + time // 0.4 % 3)) * np.exp(-9 * (time % 0.4))
    return (0.5 * notes + 0.01 * np.random.default_rng(0).normal(size=len(time))).astype("f4")


def apply(module, samples):
    return module(torch.tensor(samples, dtype=torch.float32)[None])[0].detach().numpy()


def assert_close(ours, theirs, share=1e-4):
    assert ours.shape == theirs.shape
    assert np.abs(ours - theirs).max() <= share * np.abs(theirs).max()


@pytest.mark.parametrize(
    "settings",
    [
        FeatureSettings(),
        FeatureSettings(power=2, fmin_hz=32.7, fmax_hz=8000, trainable=True),
        VIEWS["mel spectrogram"],
    ],
)
def test_mel_equals_librosa(back_end, music, settings):
    expected = librosa.feature.melspectrogram(
        y=music,
        sr=settings.sample_rate,
        n_fft=settings.n_fft,
        win_length=settings.win_length,
        hop_length=settings.hop_length,
        power=settings.power,
        fmin=settings.fmin_hz,
        fmax=settings.fmax_hz,
    )
    ours = apply(LogMel(settings), music)
    assert_close(np.exp(ours) - settings.floor, expected)
    assert_close(ours, np.log(expected + settings.floor))


def test_tempogram_equals_librosa(back_end, music):
    assert_close(apply(Tempogram(VIEWS["tempogram"]), music), librosa.feature.tempogram(y=music))


def test_texture_equals_librosa(music):
    frames = {"y": music, "sr": 22050, "n_fft": 882, "hop_length": 220}
    ours = apply(Texture(FeatureSettings("texture", n_fft=882, hop_length=220, n_mels=64)), music)
    feature = librosa.feature
    assert_close(ours[:13], feature.mfcc(n_mfcc=13, n_mels=64, **frames))
    assert_close(ours[13:14], feature.spectral_centroid(**frames))
    assert_close(ours[14:15], feature.spectral_bandwidth(**frames))
    assert_close(ours[15:16], feature.rms(y=music, frame_length=882, hop_length=220))
    assert_close(ours[16:17], feature.spectral_rolloff(**frames), share=0.003)  # One bin.
    assert_close(ours[17:], feature.chroma_stft(tuning=0.0, **frames))


def test_group_delay_of_a_delayed_impulse_is_its_delay(back_end):
    impulse = np.zeros(4096)
    impulse[2048 + 100] = 1  # Frame 4 starts at sample 1536.
    delay = apply(Modgdgram(FeatureSettings("modgd", alpha=1, gamma=1)).group_delay, impulse)
    np.testing.assert_allclose(delay[4], 612, rtol=1e-3)


@pytest.mark.parametrize("delay", [-150, 100])
def test_a_centred_group_delay_counts_from_the_frames_centre(back_end, delay):
    settings = FeatureSettings("modgd", win_length=800, alpha=1, gamma=1, centred=True)
    ours = apply(Modgdgram(settings).group_delay, np.eye(1, 4096, 2048 + delay)[0])
    np.testing.assert_allclose(ours[4], delay, rtol=1e-3)


def test_a_tempogram_with_zeros_is_librosas_of_the_padded_onsets(music):
    settings = replace(VIEWS["tempogram"], lags=64, onset_padding="zeros")
    onsets = np.pad(librosa.onset.onset_strength(y=music), 32)
    expected = librosa.feature.tempogram(onset_envelope=onsets, win_length=64, center=False)
    assert_close(apply(Tempogram(settings), music), expected[:, :-1])


def test_group_delay_of_a_resonator(back_end):
    poles = np.poly(0.8 * np.exp([1j, -1j])).real
    response = signal.lfilter([1], poles, np.eye(1, 8192, 4096)[0])
    settings = FeatureSettings("modgd", n_fft=2048, alpha=1, gamma=1, lifter=100)
    ours = apply(Modgdgram(settings).group_delay, response)[8] - 1024
    expected = signal.group_delay(([1], poles), np.linspace(0, np.pi, 1025))[1]
    np.testing.assert_allclose(ours, expected, atol=0.1)


def test_modified_group_delay_equals_a_direct_version(back_end, music):
    settings = FeatureSettings("modgd", n_fft=1152, win_length=1102, hop_length=220)
    frame = music[20 * 220 - 551 :][:1102] * signal.get_window("hann", 1102)
    x, y = np.fft.fft(frame, 1152), np.fft.fft(np.arange(1102) * frame, 1152)
    cepstrum = np.fft.ifft(np.log(np.abs(x))).real
    cepstrum[30:-29] = 0
    delay = (x.real * y.real + x.imag * y.imag) / np.exp(np.fft.fft(cepstrum).real) ** (2 * 0.5)
    expected = (np.sign(delay) * np.abs(delay) ** 0.9)[:577]
    assert_close(apply(Modgdgram(settings).group_delay, music)[20], expected)


@pytest.mark.parametrize("kind", ["mel", "modgd", "tempo", "texture"])
def test_silence_and_mixed_precision(music, kind):
    front_end = FrontEnd(FeatureSettings(kind))
    batch = torch.stack([torch.tensor(music), torch.zeros(len(music))])
    with torch.autocast("cpu", torch.bfloat16):
        mixed = front_end(batch)
    assert mixed.isfinite().all()
    assert mixed.shape == (2, front_end.rows, front_end.frames(len(music)))
    torch.testing.assert_close(mixed, front_end(batch))


def test_only_trainable_kernels_are_saved_and_silence_gives_them_finite_gradients(back_end):
    fixed = LogMel(FeatureSettings())
    fixed(torch.zeros(1, 2048))
    assert not fixed.state_dict()
    trainable = LogMel(replace(fixed.settings, trainable=True))
    trainable(torch.zeros(1, 2048)).sum().backward()
    assert [each.grad.isfinite().all() for each in trainable.parameters()] == [True, True]


@pytest.mark.parametrize("precision", ["ieee", "tf32"])
def test_the_convolutions_run_without_tf32_and_leave_the_users_settings(
    monkeypatch, request, precision
):
    cudnn, seen = torch.backends.cudnn, []
    monkeypatch.setattr(cudnn, "deterministic", True)
    request.addfinalizer(partial(setattr, cudnn.conv, "fp32_precision", cudnn.conv.fp32_precision))
    cudnn.conv.fp32_precision = precision
    stft = STFT(FeatureSettings(trainable=True))
    stft.learned.register_forward_pre_hook(
        lambda *_: seen.append((cudnn.conv.fp32_precision, cudnn.deterministic))
    )
    stft(torch.zeros(1, 2048))
    assert seen == [("ieee", True)] and cudnn.conv.fp32_precision == precision


@pytest.mark.filterwarnings("ignore:Empty filters")
@pytest.mark.parametrize("n_fft", [128, 256, 1024])
def test_fit_warns_of_the_bands_that_are_empty_in_librosa(cli, clips, tmp_path, n_fft):
    bank = librosa.filters.mel(sr=22050, n_fft=n_fft, fmin=32.7, fmax=8000)
    status, _, errors = cli(
        *("fit", "--config=timbre_fc.yaml", "--data=folder.yaml", f"--data.root={clips}"),
        *(f"--model.features.n_fft={n_fft}", "--model.features.hop_length=128"),
        *("--trainer.fast_dev_run=true", "--trainer.logger=false", f"--run_dir={tmp_path}"),
    )
    counts = [int(each) for each in re.findall(r"(\d+) of the 128 mel bands", errors)]
    assert status == 0 and counts == [np.sum(~bank.any(axis=1))] * (n_fft < 1024)


def test_the_cqt_is_librosas():
    rate, notes = 22050, (45, 69, 100)
    time = np.arange(2 * rate) / rate
    chord = sum(np.sin(2 * np.pi * librosa.midi_to_hz(note) * time) for note in notes) / 3
    front_end = FrontEnd(FeatureSettings("cqt", fmax_hz=4200.0, floor=1e-9))
    ours = front_end(torch.tensor(chord[None], dtype=torch.float32))[0].exp().numpy()
    theirs = np.abs(librosa.cqt(chord, sr=rate, n_bins=84))
    assert ours.shape == theirs.shape == (front_end.rows, front_end.frames(len(chord)))
    bins = [note - 24 for note in notes]  # C1 is note 24.
    assert sorted(np.argsort(ours[:, 43])[-1:]) == bins[:1]
    np.testing.assert_allclose(ours[bins, 30:55], theirs[bins, 30:55], rtol=0.03)
    assert not front_end.state_dict()
