import numpy as np
import pytest
import soundfile
from scipy import signal

from instrec.audio import resample
from instrec.data.bandwidth import bandwidth_hz, bandwidth_warnings
from instrec.labels.clip import Clip

NOISE = np.random.default_rng(0).normal(0, 0.1, 44100).astype(np.float32)


@pytest.mark.parametrize("rate", [8000, 16000, 22050, 32000, 44100])
def test_the_bandwidth_is_half_the_lowest_rate_that_the_audio_has_had(rate):
    audio = resample(resample(NOISE, 44100, rate), rate, 44100)
    assert bandwidth_hz([audio, np.zeros(9000), audio[:9]], 44100) == pytest.approx(rate / 2, 0.06)


def test_a_dull_sound_has_the_full_band():
    dull = signal.sosfilt(signal.butter(3, 500, fs=44100, output="sos"), NOISE)
    assert bandwidth_hz([dull + 1e-5 * NOISE[::-1]], 44100) == 22050


def test_only_a_difference_that_the_model_hears_is_warned_of(tmp_path):
    def clips(name, rate):
        (tmp_path / name).mkdir()
        soundfile.write(path := tmp_path / name / "0.wav", resample(NOISE, 44100, rate), rate)
        return [Clip(path, frozenset(["cello"]))]

    real, same, narrow = clips("real", 44100), clips("same", 48000), clips("narrow", 16000)
    [warning] = bandwidth_warnings(real, same + narrow, 44100, 22050)
    assert "narrow reach 8 kHz, and the dataset's 22 kHz" in warning and "fmax_hz 8000" in warning
    assert list(bandwidth_warnings(narrow, real, 44100, 22050))
    assert not list(bandwidth_warnings(real, same, 44100, 22050))
    assert not list(bandwidth_warnings(real, narrow, 44100, 8000))
