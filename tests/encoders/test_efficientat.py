import re

import pytest
import torch
from safetensors.torch import load_file
from torch.nn import functional
from torchvision.models import mobilenet_v3_large

from instrec.encoders import EncoderSettings, load_encoder
from instrec.errors import InstrecError

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def reference(shared):
    """Outputs of the official code."""
    return load_file(shared / "models/mn04_as_reference.safetensors")


def random_weights(width):
    """A state dict with EfficientAT's names and shapes."""
    torch.manual_seed(0)
    weights = {}
    for name, tensor in mobilenet_v3_large(width_mult=width, num_classes=527).state_dict().items():
        if ".fc" in name:
            name, tensor = name.replace(".fc", ".conc_se_layers.0.fc"), tensor.squeeze()
        name = name.replace("classifier.0", "classifier.2").replace("classifier.3", "classifier.5")
        weights[name] = tensor
    weights["features.0.0.weight"] = weights["features.0.0.weight"][:, :1].clone()
    return weights


def load(path, weights, name="mn04", **options):
    torch.save(weights, path)
    return load_encoder(EncoderSettings(name, str(path), **options))


def assert_near(actual, expected):
    torch.testing.assert_close(actual, expected, atol=1e-3, rtol=0)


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
def test_interface(tmp_path, check_interface, name, width, pool_blocks, dim):
    encoder = load(tmp_path / "a.pt", random_weights(width), name, pool_blocks=pool_blocks)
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
def test_loading_is_strict(tmp_path, change, cause):
    weights = {k: each for k, each in (random_weights(0.4) | change).items() if each is not None}
    with pytest.raises(InstrecError, match=re.escape(cause)):
        load(tmp_path / "a.pt", weights)
