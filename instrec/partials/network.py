"""A learned feature: one hidden layer scores each instrument from the whole pool.

A pair's feature is the difference of its two scores. This is our addition to the paper.
"""

import warnings
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from pydantic import BaseModel, ConfigDict, model_validator

from instrec.partials.measure import feature_names
from instrec.partials.pool import Columns

# These tell recordings apart better than instruments, and mislead on other libraries.
_LEFT_OUT = ("dominance", "covered", "thump", "ring", "cents_sharp")
# The shipped network was fitted without these, and its model card's command must give it again.
_SELECT_ONLY = ("weighted_slope", "median_slope", "relative_inharmonicity")
_CLIP = 5.0


class Perceptron(BaseModel):
    """Each layer is (inputs + 1, outputs), with the bias as its last row."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    inputs: list[str]
    mean: list[float]
    scale: list[float]
    hidden: list[list[float]]
    output: list[list[float]]

    @model_validator(mode="after")
    def _check(self) -> "Perceptron":
        if unknown := set(self.inputs) - set(feature_names()):
            raise ValueError(f"there is no feature {min(unknown)}")
        hidden, output = self._layers
        sizes = {len(self.inputs), len(self.mean), len(self.scale), len(hidden) - 1}
        if len(sizes) > 1 or hidden.shape[1:] != (len(output) - 1,) or not all(self.scale):
            raise ValueError("the network's arrays do not fit together")
        return self

    @cached_property
    def _layers(self) -> tuple[np.ndarray, np.ndarray]:
        return np.array(self.hidden, ndmin=2), np.array(self.output, ndmin=2)

    def scores(self, columns: Columns) -> np.ndarray:
        """(partials, instruments)."""
        hidden, output = self._layers
        inputs = np.clip((_matrix(columns, self.inputs) - self.mean) / self.scale, -_CLIP, _CLIP)
        return np.maximum(inputs @ hidden[:-1] + hidden[-1], 0) @ output[:-1] + output[-1]


def fit_network(columns: Columns, labels: np.ndarray, seed: int) -> Perceptron:
    """Scores come in the sorted order of `labels`."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.neural_network import MLPClassifier

    inputs = [name for name in feature_names() if not name.startswith(_LEFT_OUT + _SELECT_ONLY)]
    values = _matrix(columns, inputs)
    mean, scale = values.mean(axis=0), np.maximum(values.std(axis=0), 1e-3)
    batch = min(200, max(len(labels) // 50, 2))
    fitted = MLPClassifier((64,), alpha=0.1, batch_size=batch, max_iter=40, random_state=seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # Stopping early is meant.
        # scikit-learn turns Ctrl-C into a warning, and would hand back a half-trained network.
        warnings.filterwarnings("error", "Training interrupted")
        try:
            fitted.fit(np.clip((values - mean) / scale, -_CLIP, _CLIP), labels)
        except UserWarning as warning:
            raise KeyboardInterrupt from warning
    hidden, output = map(np.vstack, zip(fitted.coefs_, fitted.intercepts_, strict=True))
    if output.shape[1] == 1:  # Two classes share one output.
        output = np.hstack([-output, output]) / 2
    arrays = {"mean": mean, "scale": scale, "hidden": hidden, "output": output}
    return Perceptron(
        inputs=inputs, **{name: each.round(5).tolist() for name, each in arrays.items()}
    )


def _matrix(columns: Columns, names: Sequence[str]) -> np.ndarray:
    values = np.column_stack([columns[name] for name in names])
    if "bandwidth" in names:  # The one input that is not compressed already.
        values[:, names.index("bandwidth")] = np.log(columns["bandwidth"])
    return values
