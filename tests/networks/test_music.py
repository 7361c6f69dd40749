import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch import nn

from instrec import InstrecError
from instrec.networks.base import Shape
from instrec.networks.music import MusicCNN, MusicCNNOptions
from instrec.networks.music_frames import MusicFrames, MusicFramesOptions, scored_frames


def test_folding_the_norms_into_the_weights_changes_nothing():
    torch.manual_seed(0)
    network = MusicCNN(MusicCNNOptions(width=4, dropout=0), Shape(100, 50, 3))
    features = torch.randn(4, 100, 50) * 3 + 1
    norms = [each for each in network.modules() if isinstance(each, nn.BatchNorm2d)]
    for norm in norms:
        nn.init.normal_(norm.weight)
        nn.init.normal_(norm.bias)
    network(features)
    for norm in norms:
        norm.eval()
    torch.testing.assert_close(network(features), network.eval()(features))


def frames_network(context):
    torch.manual_seed(0)
    network = MusicFrames(MusicFramesOptions(4, 0, context), Shape(32, 101, 3, leads=2))
    for parameter in network.parameters():
        nn.init.normal_(parameter, std=0.3)
    return network.eval()


@given(st.integers(17, 420))
def test_the_frames_are_as_many_as_promised_and_their_mean_is_the_windows_logit(length):
    network, features = frames_network(8), torch.randn(2, 32, length)
    frames = network.frame_logits(features)
    assert frames.shape == (2, scored_frames(length), 5)
    torch.testing.assert_close(frames[..., :3].mean(dim=1), network(features), atol=1e-4, rtol=1e-4)


@pytest.mark.parametrize("context", [0, 8])
def test_only_with_context_does_a_frame_hear_the_far_end(context):
    network, features = frames_network(context), torch.randn(1, 32, 401)
    changed = torch.cat([features[..., :300], 5 * features[..., 300:]], dim=2)
    first, second = (network.frame_logits(each)[0, 0] for each in (features, changed))
    assert torch.allclose(first, second, atol=1e-5) == (context == 0)


def test_a_window_shorter_than_a_frame_is_refused():
    with pytest.raises(InstrecError, match=r"window\.seconds"):
        MusicFrames(MusicFramesOptions(), Shape(32, 16, 3))
