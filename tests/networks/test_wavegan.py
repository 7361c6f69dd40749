import numpy as np
import pytest
import torch

from instrec.networks.wavegan import (
    Critic,
    Generator,
    PhaseShuffle,
    WaveGANOptions,
    gradient_penalty,
)


def test_the_papers_shapes():
    with torch.device("meta"):
        generator, critic = Generator(WaveGANOptions()), Critic(WaveGANOptions())
        latents = torch.zeros(2, 100)
    assert generator.layers[:2](latents).shape == (2, 1024, 16)
    assert sum(isinstance(each, torch.nn.ConvTranspose1d) for each in generator.layers) == 6
    assert sum(isinstance(each, PhaseShuffle) for each in critic.layers) == 4
    assert generator(latents).shape == (2, 65536)
    assert critic(generator(latents)).shape == (2,)


def test_the_penalty_of_a_linear_critic_and_its_gradient():
    weights = torch.tensor([3.0, 4.0], requires_grad=True)
    penalty = gradient_penalty(lambda x: x @ weights, torch.randn(7, 2), torch.randn(7, 2))
    penalty.backward()
    assert penalty.item() == pytest.approx((5 - 1) ** 2)
    assert weights.grad.tolist() == pytest.approx([2 * 4 * 3 / 5, 2 * 4 * 4 / 5])


def test_the_penalty_is_taken_uniformly_between_the_clips():
    torch.manual_seed(0)
    real, fake = torch.zeros(20000, 1), torch.full((20000, 1), 4.0)
    # The gradient is x, uniform on 0 to 4, where the mean of (x - 1) ** 2 is 7 / 3.
    penalty = gradient_penalty(lambda x: x[:, 0] ** 2 / 2, real, fake)
    assert penalty.item() == pytest.approx(7 / 3, rel=0.03)


def test_phase_shuffle_gives_every_reflected_shift_and_no_other():
    torch.manual_seed(0)
    padded = np.pad(np.arange(6), 2, "reflect")
    x = torch.arange(6).expand(100, 2, 6)
    shuffled = PhaseShuffle(2)(x)
    assert {tuple(row) for row in shuffled[:, 0].tolist()} == {
        tuple(padded[i : i + 6]) for i in range(5)
    }
    assert shuffled[:, 0].equal(shuffled[:, 1])
    assert PhaseShuffle(2).eval()(x).equal(x)
