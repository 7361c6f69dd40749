import pytest
import torch

from instrec.errors import InstrecError
from instrec.networks.base import Rescale, Shape
from instrec.networks.table import look_up

SMALL = {"picture_rows": 32, "picture_frames": 16}


def build(architecture, shape, **options):
    torch.manual_seed(0)
    network, settings = look_up(architecture)
    return network(settings(**options), shape)


@pytest.mark.parametrize(
    ("architecture", "shape", "parameters"),
    [
        ("han", Shape(128, 43, 11), 1_446_123),
        ("timbre_attention", Shape(128, 22, 20), 122_388),
        ("timbre_fc", Shape(128, 22, 20), 72_852),
    ],
)
def test_parameter_counts_are_the_papers(architecture, shape, parameters):
    assert sum(each.numel() for each in build(architecture, shape).parameters()) == parameters


@pytest.mark.parametrize(
    ("multiple", "rows", "frames"), [(16, 128, 304), (6, 126, 300), (1, 128, 301)]
)
def test_features_at_their_own_resolution_are_padded_or_cropped_but_not_blurred(
    multiple, rows, frames
):
    features, rescale = torch.randn(2, 128, 301), Rescale(Shape(128, 301, 11), 0, 0, multiple)
    picture = rescale(features)[:, 0]
    assert picture.shape == (2, rows, frames) and not picture[..., 301:].any()
    assert torch.equal(picture[..., :301], features[:, :rows, :frames])
    assert rescale(torch.randn(1, 128, 960)).shape == (1, 1, rows, 960)


def test_han_has_the_sizes_of_table_1():
    x, sizes = torch.zeros(1, 1, 128, 43), []
    for block in build("han", Shape(128, 43, 11)).blocks:
        sizes.append(tuple((x := block(x)).shape[1:]))
    assert sizes == [(32, 44, 15), (64, 16, 6), (128, 6, 3), (256, 10, 7)]


@pytest.mark.parametrize(
    ("architecture", "options"),
    [
        ("swin", SMALL),
        ("vit", SMALL | {"mlp": 64, "depth": 2}),
        ("cnn", SMALL | {"channels": (8, 16), "kernels": (5, 3)}),
        ("han", {}),
        ("timm", SMALL | {"name": "test_resnet"}),
        ("mtf_dnn", {}),
        ("embedding_mlp", {}),
        ("timbre_attention", {}),
        ("timbre_fc", {}),
        ("timbre_cnn", {}),
    ],
)
def test_each_network_overfits_a_few_clips(architecture, options):
    network = build(architecture, Shape(32, 16, 4), **options)
    features, labels = torch.randn(4, 32, 1) + 0.3 * torch.randn(4, 32, 16), torch.arange(4)
    optimizer = torch.optim.Adam(network.parameters(), 1e-3)
    for _ in range(200):
        optimizer.zero_grad()
        torch.nn.functional.cross_entropy(network.train()(features), labels).backward()
        optimizer.step()
        if (confidence := network.eval()(features).softmax(1).diag().min()) > 0.8:
            break
    assert confidence > 0.8


@pytest.mark.parametrize("architecture", ["swin", "vit", "cnn"])
def test_a_longer_clip_is_scored_whole_and_its_end_counts(architecture):
    network = build(architecture, Shape(128, 301, 11)).eval()
    features = torch.randn(1, 128, 1234)
    changed = torch.cat([features[..., :-50], features[..., -50:] + 5], dim=2)
    assert network(features).shape == (1, 11)
    assert not torch.allclose(network(features), network(changed))


def test_the_svm_equals_scikit_learn():
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler
    from sklearn.svm import SVC

    from instrec.networks.mtf import summarise

    svm = build("mtf_svm", Shape(5, 9, 3))
    features, targets = torch.randn(30, 5, 9), torch.eye(3).repeat(10, 1).numpy()
    points = summarise(features).numpy()
    svm.fit(points, targets, targets * 0 + 1)
    scores = svm(features).detach().numpy()
    reference = make_pipeline(StandardScaler(), SVC(C=10, gamma="auto")).fit(points, targets[:, 1])
    assert scores[:, 1] == pytest.approx(reference.decision_function(points), abs=1e-3)
    assert (scores.argmax(1) == targets.argmax(1)).all()


def test_bad_options_are_named():
    for architecture, options in (("swin", {"heads": 7}), ("timm", {"name": "hf-hub:a/b"})):
        with pytest.raises(InstrecError, match=r"heads|no model named"):
            build(architecture, Shape(128, 43, 2), **options)
