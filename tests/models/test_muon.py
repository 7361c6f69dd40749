import copy

import torch
from torch import nn

from instrec.models.muon import Muon, orthogonalise


def test_orthogonalise_keeps_the_singular_vectors_and_evens_the_values():
    torch.manual_seed(0)
    for shape in ((8, 30), (30, 8)):
        left, _, right = torch.linalg.svd(matrix := torch.randn(shape), full_matrices=False)
        middle = left.T @ orthogonalise(matrix) @ right.T
        assert ((middle.diag() - 1).abs() < 0.35).all()
        assert (middle - middle.diag().diag()).abs().max() < 0.08


def test_steps_equal_torchs_muon_and_adamw_across_a_reload():
    torch.manual_seed(0)
    ours = [nn.Parameter(torch.randn(6, 2, 3, 3)), nn.Parameter(torch.randn(6))]
    theirs = [nn.Parameter(ours[0].detach().flatten(1).clone()), copy.deepcopy(ours[1])]
    references = (
        torch.optim.Muon(theirs[:1], 0.1, weight_decay=0.2, adjust_lr_fn="match_rms_adamw"),
        torch.optim.AdamW(theirs[1:], 0.1, weight_decay=0),
    )
    state = None
    for _ in range(3):
        optimizer = Muon(ours, 0.1, 0.2)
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
