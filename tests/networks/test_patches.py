import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from instrec.networks.base import Shape
from instrec.networks.patches import StemEmbedding
from instrec.networks.swin import Swin, SwinOptions


@given(st.integers(1, 12), st.integers(1, 40), st.integers(2, 4), st.integers(30, 200))
def test_a_stem_leaves_the_grid_of_tokens_as_it_is(patch, bands, window, frames):
    sizes = {"patch": patch, "band_patches": bands, "window": window, "width": 8, "heads": 2}
    features = torch.zeros(2, 128, frames)
    plain, stemmed = (Swin(SwinOptions(**sizes, stem=n), Shape(128, 101, 3)) for n in (0, 2))
    grids = [each.embed(each.rescale(features)).shape for each in (plain, stemmed)]
    assert grids[0] == grids[1] and stemmed(features).shape == (2, 3)


def test_a_token_of_the_stem_sees_the_bands_around_its_row():
    embed = StemEmbedding(rows=128, bands=32, frames=8, width=8, channels=16).eval()
    features = torch.randn(1, 1, 128, 32, requires_grad=True)
    embed(features)[0, 2, 3].sum().backward()
    seen = features.grad[0, 0].nonzero()
    # Row 3 is the patch of bands 40 to 71, and column 2 has the frames 8 to 11.
    assert seen[:, 0].float().mean() == pytest.approx(55.5, abs=1)
    assert seen.amin(0).tolist() == [40 - 3, 8 - 1] and seen.amax(0).tolist() == [70 + 3, 10 + 1]
