"""Losses per clip, from logits, targets and a known mask. Unknown labels have no gradient.

A mask between 0 and 1, as in a blend of two clips, is its label's weight.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from instrec.inference.spec import Output

LossName = Literal["cross_entropy", "sigmoid_cross_entropy", "bce", "partial_bce", "yes_no"]


@dataclass(frozen=True)
class Loss:
    """The training objective.

    Args:
        name: `cross_entropy` is on a softmax; `sigmoid_cross_entropy` (Han) on sigmoids scaled to
            sum to one. Both need one label per clip, and give way to `bce` on other data. `bce` is
            the mean over known labels. `partial_bce` and `yes_no` are Carvalho et al.'s.
        alpha: Partial-BCE weighs a clip by alpha * p ** gamma + beta, where p is its share of
            known labels.
        beta: See alpha.
        gamma: See alpha.
    """

    name: LossName = "cross_entropy"
    alpha: float = -4.45
    beta: float = 5.45
    gamma: float = 1.0

    @property
    def is_categorical(self) -> bool:
        return self.name in ("cross_entropy", "sigmoid_cross_entropy")

    @property
    def output(self) -> Output:
        if self.name == "cross_entropy":
            return "softmax"
        return "yes_no" if self.name == "yes_no" else "sigmoid"

    def __call__(self, logits: Tensor, targets: Tensor, known: Tensor) -> Tensor:
        logits, present = logits.float(), targets * known
        if self.is_categorical:
            if self.name == "sigmoid_cross_entropy":
                logits = functional.logsigmoid(logits)
            shares = present / present.sum(dim=1, keepdim=True).clamp_min(1e-6)
            return functional.cross_entropy(logits, shares, reduction="none")
        if self.name == "yes_no":
            # An unknown label is neither Yes nor No.
            return _bce(logits, torch.cat([present, known - present], dim=1)).mean(dim=1)
        total, count = (_bce(logits, targets) * known).sum(dim=1), known.sum(dim=1).clamp_min(1)
        if self.name == "bce":
            return total / count
        classes = known.shape[1]
        return (self.alpha * (count / classes) ** self.gamma + self.beta) * total / classes

    def over_clips(
        self, logits: Sequence[np.ndarray], targets: np.ndarray, known: np.ndarray
    ) -> float:
        """The mean over clips of the mean over each one's (windows, outputs) logits."""
        losses = []
        for windows, *rows in zip(logits, targets, known, strict=True):
            if len(windows):
                truth = (torch.tensor(row).float().expand(len(windows), -1) for row in rows)
                losses.append(float(self(torch.from_numpy(windows), *truth).mean()))
        return float(np.mean(losses or [0.0]))


def _bce(logits: Tensor, targets: Tensor) -> Tensor:
    return functional.binary_cross_entropy_with_logits(logits, targets, reduction="none")
