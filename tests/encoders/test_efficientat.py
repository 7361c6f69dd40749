import re

import librosa
import numpy as np
import pytest
import torch
from safetensors.torch import load_file
from torch.nn import functional

from instrec.encoders import EncoderSettings, load_encoder
from instrec.errors import InstrecError

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def reference(shared):
    """Outputs of the official code."""
    return load_file(shared / "models/mn04_as_reference.safetensors")


def load(path, weights, name="mn04", **options):
    torch.save(weights, path)
    return load_encoder(EncoderSettings(name, str(path), **options))


def assert_near(actual, expected):
    torch.testing.assert_close(actual, expected, atol=1e-3, rtol=0)


def test_tuning_leaves_the_audioset_head_alone(tmp_path, mobilenet, check_tuning):
    check_tuning(load(tmp_path / "mn04.pt", mobilenet(0.4)[1]), "blocks.16.", "head.")


def test_the_log_mel_equals_a_direct_version(tmp_path, mobilenet, noise):
    """Kaldi's filters are triangles on the mel scale, not in hertz."""
    emphasised = (noise[:, 1:] - 0.97 * noise[:, :-1]).numpy()
    spectra = librosa.stft(
        emphasised,
        n_fft=1024,
        hop_length=320,
        win_length=800,
        window=np.hanning(800),
        pad_mode="reflect",
    )
    mels = librosa.hz_to_mel(librosa.fft_frequencies(sr=32_000, n_fft=1024), htk=True)
    edges = np.linspace(0, librosa.hz_to_mel(15_000, htk=True), 130)
    filters = np.array([np.interp(mels, edges[i : i + 3], [0, 1, 0]) for i in range(128)])
    expected = (np.log(filters @ np.abs(spectra) ** 2 + 1e-5) + 4.5) / 5
    encoder = load(tmp_path / "a.pt", mobilenet(0.4)[1])
    assert_near(encoder.mel(noise), torch.tensor(expected).float())


def test_folded_norms_pooled_blocks_and_head_equal_torchvisions_network(tmp_path, mobilenet, noise):
    network, weights = mobilenet(0.4)
    pooled = load(tmp_path / "a.pt", weights)
    last = load(tmp_path / "a.pt", weights, pool_blocks=False)
    log_mel = last.mel(noise)[:, None]
    means = [network.features[:depth](log_mel).mean(dim=(2, 3)) for depth in range(1, 18)]
    assert_near(pooled(noise), torch.cat(means, dim=1))
    assert_near(last(noise), means[-1])
    assert_near(last.head(last(noise)), network(log_mel))


def test_mn04_matches_the_official_code(shared, reference):
    path = shared / "models/mn04_as.safetensors"
    encoder = load_encoder(EncoderSettings(checkpoint=str(path), pool_blocks=False))
    embedding = encoder(reference["waveform"])
    assert_near(encoder.mel(reference["waveform"]), reference["log_mel"])
    assert_near(embedding, reference["embedding"])
    assert_near(encoder.head(embedding), reference["logits"])


def test_a_torch_file_with_real_batch_norms(shared, reference, tmp_path):
    """Each convolution is scaled, and its normalisation changed so as to undo that."""
    weights = load_file(shared / "models/mn04_as.safetensors")
    torch.manual_seed(0)
    for layer in [name.removesuffix("1.running_var") for name in weights if "running_var" in name]:
        scale, gain, mean = torch.rand(3, len(weights[f"{layer}1.bias"])) + 0.5
        weights[f"{layer}0.weight"] *= scale[:, None, None, None]
        weights[f"{layer}1.running_var"] = (scale * gain) ** 2 - 1e-3
        weights[f"{layer}1.weight"] = gain
        weights[f"{layer}1.running_mean"] = mean
        weights[f"{layer}1.bias"] += mean / scale
    encoder = load(tmp_path / "official.pt", weights, pool_blocks=False)
    assert_near(encoder(reference["waveform"]), reference["embedding"])


def test_pooled_blocks_run_from_the_stem_to_the_last_layer(shared, reference):
    path = shared / "models/mn04_as.safetensors"
    weights = load_file(path)
    pooled = load_encoder(EncoderSettings(checkpoint=str(path)))(reference["waveform"])
    stem = functional.conv2d(
        reference["log_mel"][:, None],
        weights["features.0.0.weight"],
        weights["features.0.1.bias"],
        stride=2,
        padding=1,
    )
    assert_near(pooled[:, :8], functional.hardswish(stem).mean(dim=(2, 3)))
    assert_near(pooled[:, -384:], reference["embedding"])


@pytest.mark.parametrize(
    ("name", "width", "pool_blocks", "dim"),
    [("mn04", 0.4, True, 896), ("mn10", 1.0, True, 2184), ("mn10", 1.0, False, 960)],
)
def test_interface(tmp_path, mobilenet, check_interface, name, width, pool_blocks, dim):
    encoder = load(tmp_path / "a.pt", mobilenet(width)[1], name, pool_blocks=pool_blocks)
    check_interface(encoder, 32_000, dim)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"features.3.block.0.0.weight": None}, "no 'features.3.block.0.0.weight'"),
        ({"extra": torch.zeros(1)}, "unknown 'extra'"),
        ({"features.0.0.weight": torch.zeros(16, 1, 3, 3)}, "[16, 1, 3, 3], not [8, 1, 3, 3]"),
        ({"features.0.1.bias": torch.full((8,), torch.nan)}, "not finite"),
        ({"features.0.1.bias": "text"}, "not a mn04 checkpoint"),
    ],
)
def test_loading_is_strict(tmp_path, mobilenet, change, cause):
    weights = {k: each for k, each in (mobilenet(0.4)[1] | change).items() if each is not None}
    with pytest.raises(InstrecError, match=re.escape(cause)):
        load(tmp_path / "a.pt", weights)
