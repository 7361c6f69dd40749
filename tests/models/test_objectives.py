import json

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from sklearn import metrics
from sklearn.metrics import log_loss
from sklearn.utils import compute_class_weight

from instrec.data.datasets import Batch
from instrec.evaluation.metrics import Evaluation
from instrec.models.augment import Augment
from instrec.models.losses import Loss
from instrec.networks.base import Shape
from instrec.networks.mtf import SVM, SVMOptions

NAMES = tuple("abcd")


def labelled(seed):
    random = np.random.default_rng(seed)
    targets = random.random((30, 4)) < 0.3
    targets[np.arange(30), np.arange(30) % 4] = True
    return (random.random((30, 4)) + 0.3 * targets) / 1.3, targets, random.random((30, 4)) < 0.6


@given(st.integers(0, 1000))
def test_figures_equal_scikit_learn(seed):
    scores, targets, _ = labelled(seed)
    measured = Evaluation(NAMES, scores, targets, np.ones_like(targets), (0.5,) * 4).flat("test")
    expected = {
        "map": metrics.average_precision_score(targets, scores),
        "lrap": metrics.label_ranking_average_precision_score(targets, scores),
        "f1/c": metrics.f1_score(targets[:, 2], scores[:, 2] >= 0.5),
    }
    for average in ("micro", "macro", "weighted"):
        values = metrics.precision_recall_fscore_support(targets, scores >= 0.5, average=average)
        expected |= {
            f"{name}_{average}": v
            for name, v in zip(("precision", "recall", "f1"), values, strict=False)
        }
    assert {key: measured[f"test/{key}"] for key in expected} == pytest.approx(expected, abs=1e-5)


def test_single_label_figures_use_the_best_class():
    scores, truth = labelled(0)[0], np.arange(30) % 4
    targets = np.eye(4, dtype=bool)[truth]
    evaluation = Evaluation(
        NAMES, scores, targets, np.ones_like(targets), (0.99,) * 4, single_label=True
    )
    assert evaluation.micro("f1") == pytest.approx(metrics.accuracy_score(truth, scores.argmax(1)))


@given(st.integers(0, 1000))
def test_unknown_labels_change_no_figure(seed):
    scores, targets, known = labelled(seed)
    measured = Evaluation(NAMES, scores, targets, known, (0.5,) * 4).flat("val")
    other = Evaluation(
        NAMES, np.where(known, scores, 1 - scores), targets ^ ~known, known, (0.5,) * 4
    )
    assert other.flat("val") == pytest.approx(measured)
    assert measured["val/f1_micro"] == pytest.approx(
        metrics.f1_score(targets[known], scores[known] >= 0.5)
    )


@pytest.mark.parametrize("name", ["bce", "partial_bce", "yes_no"])
def test_unknown_labels_change_no_gradient(name):
    _, targets, known = labelled(0)
    known[0] = False
    gradients = []
    for truth in (targets, targets ^ ~known):
        logits = torch.ones(30, 8 if name == "yes_no" else 4, requires_grad=True)
        Loss(name)(
            logits, torch.tensor(truth).float(), torch.tensor(known).float()
        ).sum().backward()
        gradients.append(logits.grad)
    assert gradients[0].equal(gradients[1])
    assert gradients[0][:, :4][known].all()
    assert name == "yes_no" or not gradients[0][~known].any()


@pytest.mark.parametrize(("count", "weight"), [(1, 5.005), (10, 1.0)])
def test_partial_bce_has_durands_weights(count, weight):
    known = (torch.arange(10) < count).float()[None]
    loss = Loss("partial_bce")(torch.zeros(1, 10), known, known)
    assert loss.item() == pytest.approx(weight * count * np.log(2) / 10)


def test_hans_loss_normalises_the_sigmoids():
    logits = torch.tensor([[0.8, 0.4, 0.4]]).logit()
    loss = Loss("sigmoid_cross_entropy")(logits, torch.eye(3)[:1], torch.ones(1, 3))
    assert loss.item() == pytest.approx(-np.log(0.8 / 1.6))


def test_mixing_joins_labels_and_keeps_the_unknown_unknown():
    targets, known = torch.eye(2, 4), torch.tensor([[1.0, 0, 1, 1], [1, 1, 1, 0]])
    mixed = Augment(mix=1).audio(Batch(torch.eye(2), targets, known))
    assert (mixed.inputs > 0.4).all()
    assert mixed.targets.tolist() == [[1, 1, 0, 0]] * 2
    assert mixed.known.tolist() == [[1, 1, 1, 0]] * 2


def test_mixup_blends_audio_and_targets_alike():
    mixed = Augment(mixup=1).audio(Batch(torch.eye(2), torch.eye(2), torch.ones(2, 2)))
    torch.testing.assert_close(mixed.inputs / mixed.inputs.sum(1, keepdim=True), mixed.targets)
    assert mixed.targets.min() > 0


@pytest.mark.parametrize(
    "loss", [Loss("bce"), Loss("partial_bce"), Loss("yes_no"), Loss("cross_entropy")]
)
@given(seed=st.integers(0, 1000))
def test_the_loss_of_a_blend_is_the_blend_of_the_losses(loss, seed):
    """Each clip knows two labels, one of them present, so that both have the same weight."""
    torch.manual_seed(seed)
    ranks, logits = torch.rand(2, 4).argsort(), torch.randn(1, 8 if loss.name == "yes_no" else 4)
    known, targets = (ranks < 2).float(), (ranks % 3 == 0).float()  # One unknown label is set.
    mixed = Augment(mixup=1).audio(Batch(torch.eye(2), targets, known), normalise=False)
    alone = loss(logits.expand(2, -1), targets, known)
    blended = loss(logits.expand(2, -1), mixed.targets, mixed.known)
    torch.testing.assert_close(blended, mixed.inputs @ alone)
    torch.testing.assert_close(mixed.known, mixed.inputs @ known)


def test_mixing_a_likely_label_with_an_unknown_one_never_teaches_its_absence():
    batch = Batch(torch.eye(2), torch.tensor([[0.25], [0]]), torch.tensor([[1.0], [0]]))
    _, targets, known = Augment(mix=1).audio(batch)
    # One time in four it is present. Otherwise it depends on the other clip, and is unknown.
    loss = Loss("bce")(torch.full((2, 1), 0.8).logit(), targets, known)
    assert loss.tolist() == pytest.approx([-0.25 * np.log(0.8)] * 2)


def test_the_svm_weighs_a_label_by_how_far_it_is_known():
    svm, points = SVM(SVMOptions(), Shape(1, 1, 1)), np.array([[0.0, 0], [0, 0], [0, 0], [1, 0]])
    svm.fit(points, np.array([[1], [0], [0], [0]]), np.array([[1], [0.01], [0.01], [1]]))
    assert svm(torch.zeros(1, 1, 1)) > 0


def test_a_single_class_has_metrics_too():
    truth, scores = np.array([[True], [True], [False]]), np.array([[0.9], [0.2], [0.1]])
    evaluation = Evaluation(("piano",), scores, truth, np.ones_like(truth), (0.5,))
    assert evaluation.flat("test")["test/recall/piano"] == evaluation.macro("recall") == 0.5


def test_gain_and_masks_keep_to_their_ranges():
    torch.manual_seed(0)
    ones = torch.ones(200, 1)
    levels = 20 * Augment(gain_db=6).audio(Batch(ones, ones, ones)).inputs.log10()
    assert 5 < levels.max() <= 6 and -6 <= levels.min() < -5
    features = torch.randn(50, 20, 40)
    blanked = (Augment(time_mask=0.25).mask(features) != features).all(dim=1).sum(dim=1)
    assert 5 < blanked.max() <= 10


def test_balanced_class_weights_are_scikit_learns():
    labels = np.array([0] * 6 + [1] * 3 + [2])
    loss = Loss(class_weights="balanced")
    weights = loss.weights("abc", np.bincount(labels), np.full(3, 10))
    expected = compute_class_weight("balanced", classes=np.arange(3), y=labels)
    np.testing.assert_allclose(weights, expected, rtol=1e-6)
    logits = torch.randn(10, 3, generator=torch.Generator().manual_seed(0))
    ours = loss(logits, torch.eye(3)[labels], torch.ones(10, 3), weights).mean()
    theirs = log_loss(labels, logits.softmax(1), sample_weight=expected[labels])
    assert float(ours) == pytest.approx(theirs, rel=1e-5)


def test_balanced_weights_leave_unknown_labels_out():
    targets = torch.tensor([[1.0], [0], [0], [0], [0], [1]])
    known = torch.tensor([[1.0], [1], [1], [1], [0], [0]])
    loss, logits = Loss("bce", class_weights="balanced"), torch.zeros(6, 1, requires_grad=True)
    weights = loss.weights("a", np.array([1]), np.array([4]))
    loss(logits, targets, known, weights).sum().backward()
    assert logits.grad[:, 0].tolist() == [-1.5, 0.5, 0.5, 0.5, 0, 0]


def test_a_class_of_weight_zero_is_never_named(train):
    run = train("--config=timbre_fc.yaml", "--model.loss.class_weights={flute: 0}", epochs=3)
    assert json.loads((run / "metrics.json").read_text())["test/recall/flute"] == 0
