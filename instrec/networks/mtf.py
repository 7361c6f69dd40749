"""The DNN and the SVM on musical texture features (Reghunath and Rajan 2022)."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from instrec.errors import check_range
from instrec.networks.base import Network, Shape
from instrec.networks.batch_norm import allow_single_values


def summarise(features: Tensor) -> Tensor:
    """Each feature's mean and deviation over time: (batch, rows, frames) to (batch, 2 * rows)."""
    return torch.cat([features.mean(-1), (features.var(-1, correction=0) + 1e-12).sqrt()], -1)


@dataclass(frozen=True)
class DNNOptions:
    """The DNN on texture features.

    Args:
        units: Size of each hidden layer.
        standardise: Batch-normalise the input, and start the narrow first layer where all its
            units are active. The paper does not, but it learns several times as fast.
    """

    units: tuple[int, ...] = (8, 16, 32, 64, 128, 256, 512)
    standardise: bool = False

    def __post_init__(self) -> None:
        check_range("network.units", min(self.units, default=0), 1, 65536)


class DNN(Network):
    def __init__(self, options: DNNOptions, shape: Shape) -> None:
        super().__init__()
        norm = nn.BatchNorm1d if options.standardise else nn.Identity
        self.norm, self.blocks = norm(2 * shape.rows, affine=False), nn.Sequential()
        for inputs, units in pairwise((2 * shape.rows, *options.units)):
            layer = nn.Linear(inputs, units)
            # With torch's default scale, the signal dies out over seven ReLU layers.
            nn.init.kaiming_uniform_(layer.weight, nonlinearity="relu")
            if options.standardise and not self.blocks:
                nn.init.normal_(layer.weight, std=0.1 * (2 / inputs) ** 0.5)
                nn.init.constant_(layer.bias, 0.5)
            self.blocks.append(nn.Sequential(layer, nn.ReLU()))
        self.head = nn.Linear(options.units[-1], shape.outputs)

    def forward(self, features: Tensor) -> Tensor:
        with allow_single_values(self.norm):
            return self.head(self.blocks(self.norm(summarise(features))))


@dataclass(frozen=True)
class SVMOptions:
    """The SVM on texture features.

    Args:
        c: Penalty for a margin violation.
        gamma: Width of the RBF kernel on standardised features; by default 1 / their number.
    """

    c: float = 10.0
    gamma: float | None = None

    def __post_init__(self) -> None:
        check_range("network.c", self.c, 1e-6, 1e9)


class SVM(Network):
    """One RBF machine per class, against the rest. The logits are their decision values."""

    support: Tensor
    coefficients: Tensor
    mean: Tensor
    scale: Tensor

    def __init__(self, options: SVMOptions, shape: Shape) -> None:
        super().__init__()
        size = 2 * shape.rows
        self.c, self.gamma = options.c, options.gamma or 1 / size
        self.blocks = nn.Sequential(nn.Identity())
        self.intercept = nn.Parameter(torch.zeros(shape.outputs))
        self.register_buffer("support", torch.zeros(1, size))
        self.register_buffer("coefficients", torch.zeros(1, shape.outputs))
        self.register_buffer("mean", torch.zeros(size))
        self.register_buffer("scale", torch.ones(size))
        self.register_load_state_dict_pre_hook(_make_room)

    def forward(self, features: Tensor) -> Tensor:
        with torch.autocast(features.device.type, enabled=False):
            points = self.blocks((summarise(features) - self.mean) / self.scale)
            kernel = torch.exp(-self.gamma * torch.cdist(points, self.support).square())
            return kernel @ self.coefficients + self.intercept

    def fit(self, summaries: np.ndarray, targets: np.ndarray, known: np.ndarray) -> None:
        """Fit on (clips, 2 * rows) summaries; a label weighs as much as it is `known`."""
        from sklearn.preprocessing import StandardScaler
        from sklearn.svm import SVC

        scaler = StandardScaler()
        points = scaler.fit_transform(summaries)
        coefficients = np.zeros(targets.shape)
        intercept = np.zeros(targets.shape[1])
        for column in range(targets.shape[1]):
            rows = np.flatnonzero(known[:, column])
            present = targets[rows, column] > 0.5
            if present.all() or not present.any():
                intercept[column] = 1.0 if present.any() else -1.0
                continue
            machine = SVC(C=self.c, gamma=self.gamma)
            machine.fit(points[rows], present, sample_weight=known[rows, column].astype(float))
            coefficients[rows[machine.support_], column] = machine.dual_coef_[0]
            intercept[column] = machine.intercept_[0]
        used = coefficients.any(axis=1)
        fitted = {
            "support": points[used],
            "coefficients": coefficients[used],
            "intercept": intercept,
            "mean": scaler.mean_,
            "scale": scaler.scale_,
        }
        # As float32, since Apple's MPS has no float64.
        self.load_state_dict({name: torch.tensor(value).float() for name, value in fitted.items()})


def _make_room(svm: SVM, state: dict[str, Tensor], prefix: str, *_: Any) -> None:
    """The number of support vectors is known only from the weights."""
    count = len(state.get(f"{prefix}support", svm.support))
    with torch.inference_mode(False):
        svm.support = svm.support.new_zeros(count, svm.support.shape[1])
        svm.coefficients = svm.coefficients.new_zeros(count, svm.coefficients.shape[1])
