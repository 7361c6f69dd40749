"""Soft voting over trained model files, with the ablation over its members."""

from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import Literal

import numpy as np
from scipy.optimize import minimize

from instrec.data.clip import Needs
from instrec.errors import InstrecError, check_range
from instrec.inference.ensemble import Ensemble
from instrec.inference.named import is_named, open_model
from instrec.inference.windows import Windowing
from instrec.models.recognition import Heard, Recognition

_MAX_ABLATED = 6  # Beyond this, only single members are reported beside the whole.
_ABLATION_FIGURES = ("f1_micro", "f1_macro", "f1_weighted", "map")


@dataclass(eq=False, repr=False, kw_only=True)
class EnsembleClassifier(Recognition):
    """Fuses trained models. There is nothing to fit by gradient, so it runs with `test`.

    Args:
        members: Model files, run folders or model names.
        voting: `sum` is the paper's: the members' probabilities are added and the sum thresholded.
            `mean` averages them, and `weighted` fits each member's weight on validation data.
            Scores are reported between 0 and 1, so a sum is divided by the number of members.
        threshold: On the sum (default 0.5), or on the mean (default: the members' own, averaged).
        fit_thresholds: Fit a threshold per class on validation data instead.
    """

    members: list[str] = field(default_factory=list)
    voting: Literal["sum", "mean", "weighted"] = "sum"
    threshold: float | None = None
    fit_thresholds: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.members:
            raise InstrecError('Name the models to fuse: --model.members "[RUN_A, RUN_B]".')
        highest = len(self.members) if self.voting == "sum" else 1
        check_range("threshold", self.threshold or 0, 0, highest)
        self.ensemble = self._vote([open_model(member)[0] for member in self.members])

    @property
    def recognizer(self) -> Ensemble:
        return self.ensemble

    @property
    def needs(self) -> Needs:
        return Needs(max(scorer.sample_rate for scorer in self.ensemble.scorers()), Windowing())

    @property
    def calibrates(self) -> bool:
        return self.fit_thresholds or self.voting == "weighted"

    def calibrate(self, validation: Heard) -> None:
        self._calibrate(self.ensemble, validation)

    def extra_figures(self, heard: Heard) -> dict[str, float]:
        """Each subset of the members, voting and calibrated as the whole is."""
        count = len(self.members)
        figures: dict[str, float] = {}
        sizes = range(1, count + 1) if count <= _MAX_ABLATED else (1, count)
        validation = self.heard.get("val", heard) if self.trainer.testing else heard
        for subset in (each for size in sizes for each in combinations(range(count), size)):
            voters = self._vote([self.ensemble.voters[index] for index in subset])
            self._calibrate(voters, validation)
            evaluation = self._aligned(heard, voters).evaluate(voters)
            name = "+".join(str(index + 1) for index in subset)
            figures |= {
                f"subset/{name}/{key}": evaluation.summary[key] for key in _ABLATION_FIGURES
            }
        return figures

    def on_test_start(self) -> None:
        if self.calibrates and "val" not in self.heard:
            raise InstrecError("Weights and thresholds are fitted by `validate`; run it first.")

    def _vote(self, members: list, weights: list[float] | None = None) -> Ensemble:
        ensemble = Ensemble.of(members, weights, mixed_classes=any(map(is_named, self.members)))
        threshold = self.threshold
        if self.voting == "sum":
            threshold = min(1.0, (0.5 if threshold is None else threshold) / len(members))
        if threshold is not None:
            thresholds = (threshold,) * len(ensemble.spec.class_names)
            ensemble.spec = replace(ensemble.spec, thresholds=thresholds)
        return ensemble

    def _calibrate(self, ensemble: Ensemble, validation: Heard) -> None:
        validation = self._aligned(validation, ensemble)
        weights = _fit_weights(ensemble, validation) if self.voting == "weighted" else None
        ensemble.spec = self._vote(list(ensemble.voters), weights).spec
        if self.fit_thresholds:
            validation.fit_thresholds(ensemble, ensemble.spec.thresholds)

    def _aligned(self, heard: Heard, voters: Ensemble) -> Heard:
        columns = [self.ensemble.spec.class_names.index(name) for name in voters.spec.class_names]
        return replace(heard, targets=heard.targets[:, columns], known=heard.known[:, columns])


def _fit_weights(ensemble: Ensemble, validation: Heard) -> list[float]:
    """The weights, summing to one, with the least squared error on the known labels."""
    votes = [
        np.array([member.clip_scores(tracks) for tracks in validation.tracks])
        for member in ensemble.voters
    ]

    def error(weights: np.ndarray) -> float:
        fused = ensemble.fuse(votes, weights.tolist())
        return float(np.square(fused - validation.targets)[validation.known].sum() / len(fused))

    fitted = minimize(
        error,
        np.full(len(votes), 1 / len(votes)),
        method="SLSQP",
        bounds=[(1e-6, 1)] * len(votes),
        constraints={"type": "eq", "fun": lambda weights: weights.sum() - 1},
    )
    return list(fitted.x.tolist())
