import pytest
import torch

from instrec import InstrecError
from instrec.networks.backbone import Backbone, BackboneOptions
from instrec.networks.base import Shape


def test_a_batch_of_one_clip_trains_where_the_maps_shrink_to_one_value():
    torch.manual_seed(0)
    network = Backbone(BackboneOptions("test_resnet", 32, 32), Shape(32, 32, 3)).train()
    norms = [each for each in network.modules() if isinstance(each, torch.nn.BatchNorm2d)]
    network(torch.randn(1, 32, 32)).sum().backward()
    assert [int(norm.num_batches_tracked) for norm in (norms[0], norms[-1])] == [1, 0]
    assert norms[-1].bias.grad.any()
    network(torch.randn(2, 32, 32))
    assert [int(norm.num_batches_tracked) for norm in (norms[0], norms[-1])] == [2, 1]


def test_a_misspelt_tag_is_named():
    assert BackboneOptions("resnet18.a1_in1k").name == "resnet18.a1_in1k"
    with pytest.raises(InstrecError, match=r"Did you mean resnet18\.a1_in1k"):
        BackboneOptions("resnet18.a1_in1")


def test_a_model_of_a_fixed_size_names_that_size_and_takes_a_longer_clip_in_pieces():
    with pytest.raises(InstrecError, match=r"picture_rows 224 --model.network.picture_frames 224"):
        Backbone(BackboneOptions("efficientformer_l1"), Shape(32, 32, 3))
    assert Backbone(BackboneOptions("efficientformer_l1", 224, 224), Shape(32, 32, 3)).training
    network = Backbone(BackboneOptions("test_vit", 32, 32), Shape(32, 32, 3)).eval()
    clip = torch.randn(2, 32, 80)
    pieces = [network(clip[..., start : start + 32]) for start in (0, 32, 48)]
    torch.testing.assert_close(network(clip), sum(pieces) / 3)


def test_a_picture_that_is_too_small_is_named():
    with pytest.raises(InstrecError, match="cannot take a picture of 2 by 2"):
        Backbone(BackboneOptions("test_convnext", 2, 2), Shape(32, 32, 3))
