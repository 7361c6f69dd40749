import pytest
import torch

from instrec.encoders import EncoderSettings
from instrec.encoders.tuning import checkpointing, tuned_parameters


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    """An empty folder for encoders."""
    monkeypatch.setenv("INSTREC_CACHE", str(tmp_path / "cache"))
    folder = tmp_path / "cache/encoders"
    folder.mkdir(parents=True)
    return folder


@pytest.fixture
def noise():
    """A loud and a quiet waveform."""
    torch.manual_seed(0)
    return torch.randn(2, 16_000) * torch.tensor([[0.3], [0.01]])


@pytest.fixture
def check_interface(noise):
    """What every encoder promises."""

    def check(encoder, sample_rate, dim):
        assert (encoder.sample_rate, encoder.dim) == (sample_rate, dim)
        assert not any(module.training for module in encoder.train().modules())
        assert not any(parameter.requires_grad for parameter in encoder.parameters())
        for waveforms in (torch.zeros(2, 8000), noise[:, :1], noise[:, :0], noise.double()):
            embeddings = encoder(waveforms)
            assert embeddings.shape == (2, dim)
            assert embeddings.isfinite().all()
        expected = encoder(noise)
        assert (expected[0] - expected[1]).abs().max() > 0.01  # Or the next lines show nothing.
        torch.testing.assert_close(encoder(noise[1:]), expected[1:], atol=1e-4, rtol=1e-4)
        with torch.autocast("cpu"):
            assert torch.equal(encoder(noise.clone().requires_grad_()), expected)

    return check


@pytest.fixture
def check_tuning(noise):
    """One block tunes the weights under `last`, and `all` every one but those under `unused`."""

    def gradients(embeddings, weights):
        return torch.autograd.grad(embeddings.float()[:, ::2].square().sum(), weights)

    def check(encoder, last, unused=()):
        names = [name for name, _ in encoder.named_parameters()]
        one, every = (
            tuned_parameters(encoder, EncoderSettings(tuned_blocks=each)) for each in (1, "all")
        )
        assert list(one) == [name for name in names if name.startswith(last)] != []
        assert list(every) == [name for name in names if not name.startswith(unused)]

        waveforms, weights = noise[:1, :4000], [each.requires_grad_() for each in every.values()]
        expected, calls = encoder(waveforms), []
        plain = gradients(encoder.with_gradients(waveforms), weights)
        for layer in encoder.stages()[0].modules():
            if isinstance(layer, torch.nn.Linear | torch.nn.Conv2d):
                layer.register_forward_pre_hook(lambda layer, _: calls.append(layer))
        with checkpointing(encoder):
            embeddings = encoder.with_gradients(waveforms)
        calls.clear()
        torch.testing.assert_close(gradients(embeddings, weights), plain)
        assert calls, "the block did not run again"
        torch.testing.assert_close(embeddings, expected, atol=1e-4, rtol=1e-4)

        for dtype in (torch.float16, torch.bfloat16):
            with torch.autocast("cpu", dtype):
                mixed = encoder.with_gradients(waveforms).float()
            assert 0 < (mixed - expected).norm() < 0.2 * expected.norm()
        assert all(each.isfinite().all() for each in gradients(mixed, list(one.values())))

    return check
