"""Losses per clip, from logits, targets and a known mask. Unknown labels have no gradient.

A mask between 0 and 1, as in a blend of two clips, is its label's weight.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from instrec.errors import InstrecError, check_range, suggest
from instrec.inference.spec import Output
from instrec.networks.class_spec import ClassSpec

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
        smoothing: Label smoothing, for the two losses that need one label per clip.
        class_weights: How much a class's presence counts in training: `balanced`, or a weight by
            class name, where the others get 1.
        custom: A module of your own in place of `name`.
    """

    name: LossName = "cross_entropy"
    alpha: float = -4.45
    beta: float = 5.45
    gamma: float = 1.0
    smoothing: float = 0.0
    class_weights: Literal["balanced"] | dict[str, float] | None = None
    custom: ClassSpec | None = None

    def __post_init__(self) -> None:
        check_range("loss.smoothing", self.smoothing, 0, 1)
        if self.custom is not None:
            object.__setattr__(self, "custom", ClassSpec.of(self.custom))
            if self.class_weights:
                raise InstrecError("loss.class_weights applies to the built-in losses only.")

    @property
    def is_categorical(self) -> bool:
        return self.name in ("cross_entropy", "sigmoid_cross_entropy")

    @property
    def output(self) -> Output:
        if self.name == "cross_entropy":
            return "softmax"
        return "yes_no" if self.name == "yes_no" else "sigmoid"

    def weights(self, names: Sequence[str], present: np.ndarray, known: np.ndarray) -> Tensor:
        """(classes,), from the training clips that have each class, and that know of it."""
        if isinstance(self.class_weights, dict):
            for name, weight in self.class_weights.items():
                check_range(f"the weight of {name}", weight, 0, 1e6)
                if name not in names:
                    raise InstrecError(
                        f"There is no class {name!r} to weigh. {suggest(name, names)}"
                    )
            return torch.tensor([float(self.class_weights.get(name, 1)) for name in names])
        # scikit-learn's rule where classes compete; elsewhere presence weighs as much as absence.
        others = (
            present.sum() / np.count_nonzero(present) if self.is_categorical else known - present
        )
        balanced = np.where((present > 0) & (others > 0), others / np.maximum(present, 1), 1)
        return torch.tensor(balanced, dtype=torch.float32)

    def __call__(
        self, logits: Tensor, targets: Tensor, known: Tensor, weights: Tensor | None = None
    ) -> Tensor:
        logits, present = logits.float(), targets * known
        if self.is_categorical:
            if self.name == "sigmoid_cross_entropy":
                logits = functional.logsigmoid(logits)
            shares = present / present.sum(dim=1, keepdim=True).clamp_min(1e-6)
            return functional.cross_entropy(
                logits, shares, weights, reduction="none", label_smoothing=self.smoothing
            )
        if self.name == "yes_no":
            weights = None if weights is None else torch.cat([weights, torch.ones_like(weights)])
            # An unknown label is neither Yes nor No.
            return _bce(logits, torch.cat([present, known - present], dim=1), weights).mean(dim=1)
        total = (_bce(logits, targets, weights) * known).sum(dim=1)
        count = known.sum(dim=1).clamp_min(1)
        if self.name == "bce":
            return total / count
        classes = known.shape[1]
        return (self.alpha * (count / classes) ** self.gamma + self.beta) * total / classes


def over_clips(
    loss: Callable[[Tensor, Tensor, Tensor], Tensor],
    logits: Sequence[np.ndarray],
    targets: np.ndarray,
    known: np.ndarray,
    device: torch.device | None = None,
) -> float:
    """The mean over clips of the mean over each one's (windows, outputs) logits."""
    losses = []
    for windows, *rows in zip(logits, targets, known, strict=True):
        if len(windows):
            truth = (torch.tensor(row).float().expand(len(windows), -1) for row in rows)
            arguments = (each.to(device) for each in (torch.from_numpy(windows), *truth))
            losses.append(float(loss(*arguments).mean()))
    return float(np.mean(losses or [0.0]))


def _bce(logits: Tensor, targets: Tensor, weights: Tensor | None) -> Tensor:
    return functional.binary_cross_entropy_with_logits(
        logits, targets, pos_weight=weights, reduction="none"
    )
