"""The blocks give timm's outputs and gradients."""

import pytest
import torch

from instrec.networks.attention import EncoderBlock, WindowBlock
from instrec.networks.base import Shape
from instrec.networks.swin import Swin, SwinOptions
from instrec.networks.timm_parts import Block, SwinTransformerBlock


def assert_alike(block, reference, shape):
    x = torch.randn(shape, dtype=torch.float64, requires_grad=True)
    for parameter in block.double().parameters():
        torch.nn.init.normal_(parameter, std=0.3)
    ours, theirs = block(x), reference(block, x)
    torch.testing.assert_close(ours, theirs)
    inputs, upstream = [x, *block.parameters()], torch.randn_like(ours)
    torch.testing.assert_close(*(torch.autograd.grad(y, inputs, upstream) for y in (ours, theirs)))


@pytest.mark.parametrize(
    ("window", "shift"), [((4, 4), (0, 0)), ((4, 4), (2, 2)), ((4, 8), (2, 0))]
)
def test_swins_block(window, shift):
    torch.manual_seed(0)
    block = WindowBlock(12, 3, 20, window, shift)
    for height in (8, 16):
        assert_alike(block, SwinTransformerBlock.forward, (2, height, 8, 12))


def test_vits_block():
    torch.manual_seed(0)
    assert_alike(EncoderBlock(16, 4, 24), Block.forward, (3, 200, 16))


@pytest.mark.parametrize(("bands", "reaches"), [(0, False), (32, True)])
def test_only_band_patches_let_the_lowest_token_see_the_highest_band(bands, reaches):
    network = Swin(SwinOptions(band_patches=bands, picture_frames=32), Shape(128, 32, 3))
    features = torch.randn(1, 128, 32, requires_grad=True)
    network.blocks(network.embed(network.rescale(features)))[0, 0, 0].square().sum().backward()
    assert bool(features.grad[0, 120].abs().max() > 1e-20) == reaches
