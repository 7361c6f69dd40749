"""Every view on a GPU, against the CPU's values, which tests/features holds to librosa's."""

from dataclasses import replace

import pytest
import torch

from instrec.features.front_end import FrontEnd
from instrec.features.settings import VIEWS
from instrec.features.stft import STFT
from instrec.models.architectures import TEXTURE

pytestmark = pytest.mark.gpu
SETTINGS = VIEWS | {
    "texture": TEXTURE,
    "trainable": replace(VIEWS["mel spectrogram"], trainable=True),
}


@pytest.mark.parametrize("mixed", [None, torch.float16, torch.bfloat16], ids=str)
@pytest.mark.parametrize("name", SETTINGS)
def test_a_view_has_the_cpus_values(device, monkeypatch, name, mixed):
    torch.manual_seed(0)
    time = torch.arange(44100) / 44100
    notes = torch.sin(2 * torch.pi * torch.tensor([[220.0], [1300]]) * time)
    waveforms = notes * torch.exp(-9 * (time % 0.3)) + 0.01 * torch.randn(2, 44100)
    expected = FrontEnd(replace(SETTINGS[name], trainable=False)).view(waveforms)
    if device == "cpu":
        monkeypatch.setattr(STFT, "prefers_fft", staticmethod(lambda _: False))
    with torch.autocast(device, mixed, enabled=mixed is not None):
        ours = FrontEnd(SETTINGS[name]).to(device).view(waveforms.to(device))
    assert (ours.device.type, ours.dtype) == (device, torch.float32)
    # The group delay divides by small numbers, and a roll-off can move by a whole bin.
    tolerance = 3e-3 if name in ("modgdgram", "texture") else 1e-4
    assert (ours.cpu() - expected).norm() < tolerance * expected.norm()
