"""WaveGAN's generator and critic, and the WGAN-GP penalty (Reghunath and Rajan 2022)."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import torch
from torch import Tensor, nn

from instrec.errors import check_range

_KERNEL, _STRIDE, _SEED_FRAMES = 25, 4, 16
_SHUFFLED_LAYERS = 4


@dataclass(frozen=True)
class WaveGANOptions:
    """The size of both networks.

    Args:
        samples: Length of a generated clip; each layer multiplies 16 frames by four.
        width: Channels next to the waveform. They double with each layer, to 1,024 in the paper.
        latent: Number of uniform values that a clip is made from.
        phase_shuffle: The critic shifts its activations by up to this many frames.
    """

    samples: Literal[4096, 16384, 65536] = 65536
    width: int = 32
    latent: int = 100
    phase_shuffle: int = 2

    def __post_init__(self) -> None:
        check_range("network.width", self.width, 1, 256)
        check_range("network.latent", self.latent, 1, 4096)
        check_range("network.phase_shuffle", self.phase_shuffle, 0, 15)

    @property
    def channels(self) -> list[int]:
        """From the waveform to the 16 frames: 1, width, 2 * width, ..."""
        layers = (self.samples // _SEED_FRAMES).bit_length() // 2
        return [1, *(self.width * 2**layer for layer in range(layers))]


class Generator(nn.Module):
    """Latents (batch, latent) in [-1, 1] to waveforms (batch, samples) in [-1, 1]."""

    def __init__(self, options: WaveGANOptions) -> None:
        super().__init__()
        self.latent = options.latent
        channels = options.channels[::-1]
        self.layers = nn.Sequential(
            nn.Linear(options.latent, _SEED_FRAMES * channels[0]),
            nn.Unflatten(1, (channels[0], _SEED_FRAMES)),
        )
        for inputs, outputs in pairwise(channels):
            self.layers.extend([nn.ReLU(), _Upsample(inputs, outputs)])
        _initialise(self)

    def latents(self, count: int, random: torch.Generator | None = None) -> Tensor:
        return 2 * torch.rand(count, self.latent, generator=random) - 1

    def forward(self, latents: Tensor) -> Tensor:
        return self.layers(latents)[:, 0].tanh()


class _Upsample(nn.ConvTranspose1d):
    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__(inputs, outputs, _KERNEL, _STRIDE, padding=11, output_padding=1)


class PhaseShuffle(nn.Module):
    """Shifts each item of (batch, channels, frames) by up to `reach` frames, reflecting the edge.

    It keeps the critic from telling generated audio by the phase of its upsampling artefacts.
    """

    def __init__(self, reach: int) -> None:
        super().__init__()
        self.reach = reach

    def forward(self, x: Tensor) -> Tensor:
        if not self.training or not self.reach:
            return x
        shifts = torch.randint(-self.reach, self.reach + 1, (len(x), 1, 1), device=x.device)
        last = x.shape[2] - 1
        source = (torch.arange(last + 1, device=x.device) - shifts).abs()
        return x.gather(2, (last - (last - source).abs()).expand_as(x))


class Critic(nn.Module):
    """Waveforms (batch, samples) to scores (batch,); higher looks more real."""

    def __init__(self, options: WaveGANOptions) -> None:
        super().__init__()
        self.layers = nn.Sequential()
        for layer, (inputs, outputs) in enumerate(pairwise(options.channels)):
            self.layers.extend(
                [nn.Conv1d(inputs, outputs, _KERNEL, _STRIDE, 11), nn.LeakyReLU(0.2)]
            )
            if layer < _SHUFFLED_LAYERS:
                self.layers.append(PhaseShuffle(options.phase_shuffle))
        self.layers.extend([nn.Flatten(), nn.Linear(_SEED_FRAMES * options.channels[-1], 1)])
        _initialise(self)

    def forward(self, waveforms: Tensor) -> Tensor:
        return self.layers(waveforms[:, None])[:, 0]


def gradient_penalty(critic: Callable[[Tensor], Tensor], real: Tensor, fake: Tensor) -> Tensor:
    """The mean of (|gradient of the critic| - 1) ** 2 at random points between pairs of clips."""
    between = torch.lerp(real, fake.to(real), torch.rand_like(real[:, :1])).requires_grad_()
    [gradient] = torch.autograd.grad(critic(between).sum(), between, create_graph=True)
    return (gradient.norm(dim=1) - 1).square().mean()


def _initialise(network: nn.Module) -> None:
    """Glorot weights and zero biases."""
    for layer in network.modules():
        if isinstance(layer, nn.Linear | nn.Conv1d | nn.ConvTranspose1d):
            # Only a quarter of an upsampling kernel meets an input. Without a gain the latent fades
            # on its way, and a short training learns one tone from the biases.
            nn.init.xavier_uniform_(layer.weight, gain=2 if isinstance(layer, _Upsample) else 1)
            nn.init.zeros_(layer.bias)  # type: ignore[arg-type]
