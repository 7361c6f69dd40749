"""Muon (Jordan et al. 2024) for convolutions, beside AdamW for all other weights.

torch's own Muon takes matrices only, and no second kind of parameter.
"""

from collections.abc import Callable, Iterable
from typing import Any

import torch
from torch import Tensor, nn

_MOMENTUM = 0.95
_QUINTIC = 3.4445, -4.7750, 2.0315


class Muon(torch.optim.AdamW):
    """Steps are scaled to AdamW's usual size, so that one rate and one decay serve both."""

    def __init__(self, parameters: Iterable[nn.Parameter], lr: float, weight_decay: float) -> None:
        weights = list(parameters)
        groups: list[dict[str, Any]] = [
            {"params": [each for each in weights if each.ndim <= 2], "weight_decay": 0.0},
            {"params": [each for each in weights if each.ndim > 2]},
        ]
        super().__init__(groups, lr, weight_decay=weight_decay)

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        with torch.enable_grad():
            loss = closure() if closure else None
        group = self.param_groups[1]
        with torch.no_grad():
            for weight in (each for each in group["params"] if each.grad is not None):
                state = self.state[weight]
                if not state:
                    state.update(step=torch.zeros(()), momentum=torch.zeros_like(weight))
                momentum = state["momentum"].lerp_(weight.grad, 1 - _MOMENTUM)
                direction = orthogonalise(weight.grad.lerp(momentum, _MOMENTUM).flatten(1))
                size = 0.2 * max(direction.shape) ** 0.5 * group["lr"]
                weight.mul_(1 - group["lr"] * group["weight_decay"])
                weight.sub_(direction.reshape(weight.shape), alpha=size)
                weight.grad = None  # So that AdamW passes it over.
        super().step()
        return loss


def orthogonalise(matrix: Tensor) -> Tensor:
    """The matrix with its singular values near one, by five Newton-Schulz steps."""
    tall = matrix.shape[0] > matrix.shape[1]
    wide = matrix.T if tall else matrix
    wide = (wide / (wide.norm() + 1e-12)).bfloat16()
    a, b, c = _QUINTIC
    for _ in range(5):
        gram = wide @ wide.T
        wide = torch.addmm(wide, torch.addmm(gram, gram, gram, beta=b, alpha=c), wide, beta=a)
    return (wide.T if tall else wide).float()
