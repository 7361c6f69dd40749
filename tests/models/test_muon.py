import copy
import io
import lzma
from pathlib import Path

import torch
from torch import nn

from instrec.models.optimization import Optimization, migrate_muon
from instrec.networks.timm_parts import muon as timm_muon

RELEASED = Path(__file__).parents[1] / "stored/release_0_1/music_cnn/last.ckpt.xz"


def muon(weights):
    return Optimization("muon", learning_rate=0.1, weight_decay=0.2).build(weights, float)


def test_steps_equal_torchs_muon_and_adamw_across_a_reload():
    torch.manual_seed(0)
    ours = [nn.Parameter(torch.randn(6, 1, 3, 3)), nn.Parameter(torch.randn(6, 5))]
    theirs = [nn.Parameter(ours[0].detach().flatten(1).clone()), copy.deepcopy(ours[1])]
    references = (
        torch.optim.Muon(theirs[:1], 0.1, weight_decay=0.2, adjust_lr_fn="match_rms_adamw"),
        torch.optim.AdamW(theirs[1:], 0.1, weight_decay=0),
    )
    state = None
    for _ in range(3):
        optimizer = muon(ours)
        if state:
            optimizer.load_state_dict(state)
        for mine, other in zip(ours, theirs, strict=True):
            mine.grad = torch.randn_like(mine)
            other.grad = mine.grad.reshape(other.shape).clone()
        for each in (optimizer, *references):
            each.step()
        state = optimizer.state_dict()
    torch.testing.assert_close(ours[0].flatten(1), theirs[0], atol=0.01, rtol=0)
    torch.testing.assert_close(ours[1], theirs[1])


def test_a_cpu_orthogonalises_in_full_precision_and_timm_is_left_as_it_was():
    before, weight = timm_muon.zeropower_via_newtonschulz, nn.Parameter(torch.zeros(4, 1, 2, 2))
    weight.grad = torch.eye(4).reshape(weight.shape)
    muon([weight]).step()
    singular = 0.5  # Of the identity at unit norm; then Jordan's polynomial, five times.
    for _ in range(5):
        singular = 3.4445 * singular - 4.775 * singular**3 + 2.0315 * singular**5
    expected = -0.1 * 0.2 * 4**0.5 * singular * torch.eye(4)
    torch.testing.assert_close(weight.flatten(1), expected, atol=1e-6, rtol=0)
    assert timm_muon.zeropower_via_newtonschulz is before


def test_a_released_state_keeps_its_momentum_rate_and_decay():
    checkpoint = torch.load(io.BytesIO(lzma.decompress(RELEASED.read_bytes())), weights_only=True)
    [old] = copy.deepcopy(checkpoint["optimizer_states"])
    moments = [
        each.get("momentum", each.get("exp_avg")) for _, each in sorted(old["state"].items())
    ]
    weights = [nn.Parameter(torch.ones_like(each)) for each in moments]
    migrate_muon(checkpoint)
    migrate_muon(checkpoint)  # A converted state is left alone.
    optimizer = muon(weights)
    optimizer.load_state_dict(checkpoint["optimizer_states"][0])
    for weight in weights:
        weight.grad = torch.zeros_like(weight)
    optimizer.step()
    for weight, moment in zip(weights, moments, strict=True):
        key, beta = ("momentum_buffer", 0.95) if weight.ndim > 2 else ("exp_avg", 0.9)
        torch.testing.assert_close(optimizer.state[weight][key], beta * moment, atol=0, rtol=1e-5)
    for group, before in zip(optimizer.param_groups, old["param_groups"], strict=True):
        assert (group["lr"], group["weight_decay"]) == (before["lr"], before["weight_decay"])


def test_the_hidden_matrices_join_only_on_request():
    network = torch.nn.Sequential(torch.nn.Linear(8, 9), torch.nn.GRU(9, 5), torch.nn.Linear(5, 4))
    for wanted, shapes in ((False, set()), (True, {(9, 8), (15, 9), (15, 5)})):
        options = Optimization("muon", muon_matrices=wanted)
        _, group = options.build(network.parameters(), float, network).param_groups
        assert group["use_muon"] and {tuple(each.shape) for each in group["params"]} == shapes
