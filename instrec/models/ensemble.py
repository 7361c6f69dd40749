"""Soft voting over trained model files, with the ablation over its members."""

from dataclasses import dataclass, field, replace
from itertools import combinations
from pathlib import Path
from typing import Any, ClassVar, Literal

import numpy as np
from lightning import LightningModule
from scipy.optimize import minimize
from torch import nn

from instrec.console import say
from instrec.data.base import hand_over, labelled_data, prepare
from instrec.data.input_spec import InputSpec
from instrec.errors import InstrecError, check_range
from instrec.inference.ensemble import Ensemble
from instrec.inference.model_file import save_model
from instrec.inference.named import is_named, open_model
from instrec.inference.torch_model import TorchModel
from instrec.inference.windows import Windowing
from instrec.labels.clip import Split
from instrec.models.evaluator import ClipBatch, Evaluator, SplitPredictions, tag_batch
from instrec.models.precision import set_up_precision
from instrec.models.provenance import record_validation

_MAX_ABLATED = 6  # Beyond this, only single members are reported beside the whole.
_ABLATION_METRICS = ("f1_micro", "f1_macro", "f1_weighted", "map")


@dataclass(eq=False, repr=False, kw_only=True)
class EnsembleClassifier(LightningModule):
    """Fuses trained models. There is nothing to fit by gradient, so it runs with `test`.

    Args:
        members: Model files, run folders or model names.
        voting: `sum` is the paper's: the members' probabilities are added and the sum thresholded.
            `mean` averages them, and `weighted` fits each member's weight on validation data.
            `auto` is `weighted` on the members' own dataset, and `mean` on any other; with a
            `threshold` it is `sum`.
            Scores are reported between 0 and 1, so a sum is divided by the number of members.
        threshold: On the sum (default 0.5), or on the mean (default: the members' own, averaged).
        fit_thresholds: Fit a threshold per class on validation data instead.
        trust_code: Import the classes that the members' files name.
    """

    paper_data: ClassVar[str] = "irmas.yaml"
    members: list[str] = field(default_factory=list)
    voting: Literal["sum", "mean", "weighted", "auto"] = "sum"
    threshold: float | None = None
    fit_thresholds: bool = False
    trust_code: bool = False

    def __post_init__(self) -> None:
        super().__init__()
        if not self.members:
            raise InstrecError('Name the models to fuse: --model.members "[RUN_A, RUN_B]".')
        if self.voting == "auto" and self.threshold is not None:
            self.voting = "sum"
        highest = len(self.members) if self.voting == "sum" else 1
        check_range("threshold", self.threshold or 0, 0, highest)
        members = [open_model(each, trust_code=self.trust_code)[0] for each in self.members]
        self.model = self.recognizer = self._vote(members)
        # Registered, so that Lightning moves them to the device.
        self.networks = nn.ModuleList(m for m in self.model.models() if isinstance(m, TorchModel))
        self.evaluator = Evaluator()

    @property
    def input_spec(self) -> InputSpec:
        return InputSpec(max(model.sample_rate for model in self.model.models()), Windowing())

    @property
    def calibrates(self) -> bool:
        return self.fit_thresholds or self.voting == "weighted"

    def choose_voting(self, can_validate: bool) -> None:
        """Settle `auto`, once it is known whether there are clips to fit the weights on."""
        if self.voting == "auto":
            self.voting = "weighted" if can_validate else "mean"

    def prepare_data(self) -> None:
        prepare(self.trainer, self.input_spec)

    def setup(self, stage: str) -> None:
        hand_over(self.trainer, self.input_spec)
        self.choose_voting(stage == "validate")
        for name, member in zip(self.members, self.model.members, strict=True):
            self.evaluator.check_unseen(name, member, self.trainer, strict=True)
            unknown = any(each.spec.trained_on is None for each in member.models())
            if (
                unknown
                and stage != "predict"
                and not is_named(name)
                and self.trainer.is_global_zero
            ):
                say(f"{name} has no record of its training clips, so some may be scored.")

    def on_test_end(self) -> None:
        relative = any("s2" in each.spec.aggregation for each in self.model.models())
        paper = self.voting == "sum" and self.threshold is None and not self.fit_thresholds
        if relative and paper and len(self.members) > 1 and self.trainer.is_global_zero:
            say(
                "A member's scores are relative to its best class (S2), so their sum reaches 0.5 "
                "too easily. --model.voting mean or weighted keeps the members' own thresholds."
            )

    def validation_step(self, batch: ClipBatch) -> None:
        self.evaluator.add(batch, self.model, self.input_spec)

    configure_model = set_up_precision

    def test_step(self, batch: ClipBatch) -> None:
        self.evaluator.add(batch, self.model, self.input_spec)

    def predict_step(self, batch: Any) -> list[dict[str, Any]]:
        return tag_batch(batch, self.model, self.input_spec, self.trainer)

    def on_test_start(self) -> None:
        if self.calibrates and "val" not in self.evaluator.predictions:
            raise InstrecError("Weights and thresholds are fitted by `validate`; run it first.")

    def on_validation_epoch_end(self) -> None:
        self._evaluate("val")

    def on_test_epoch_end(self) -> None:
        self._evaluate("test")

    def save(self, path: str | Path) -> None:
        """Write the model file, which `instrec tag --model` takes."""
        save_model(path, self.model)

    def metrics(self) -> dict[str, float]:
        return self.evaluator.metrics()

    def _evaluate(self, split: Split) -> None:
        predictions = self.evaluator.collect(split, self.model, self.trainer)
        validation = self.evaluator.predictions.get("val", predictions)
        if split == "val":
            self._calibrate(self.model, validation)
        subsets = self._ablate(predictions, validation)
        scores = self.evaluator.score(split, self.model, subsets)
        self.log_dict(scores, sync_dist=True)
        if split == "val":
            record_validation(self.model, labelled_data(self.trainer), scores)

    def _ablate(self, scored: SplitPredictions, validation: SplitPredictions) -> dict[str, float]:
        """Each subset of the members, voting and calibrated as the whole is.

        The paper's 0.5 applies to each subset's own sum, so it asks more of a single member than
        of the mean of three, where it is 1/6. To tell the gain of voting from that of the lower
        threshold, each subset's mean is also scored at the threshold of the whole.
        """
        count, spec = len(self.members), self.model.spec
        metrics: dict[str, float] = {}
        sizes = range(1, count + 1) if count <= _MAX_ABLATED else (1, count)
        for subset in (each for size in sizes for each in combinations(range(count), size)):
            voters = self._vote([self.model.members[index] for index in subset])
            self._calibrate(voters, validation)
            evaluation = self._aligned(scored, voters).evaluate(voters)
            found = {key: evaluation.summary[key] for key in _ABLATION_METRICS}
            if not self.fit_thresholds:
                whole = dict(zip(spec.class_names, spec.thresholds, strict=True))
                own = [whole[name] for name in voters.spec.class_names]
                alike = replace(evaluation, thresholds=scored.columns(voters).thresholds(own))
                found |= {
                    "threshold": float(np.mean(evaluation.thresholds)),
                    "f1_micro_at_whole_threshold": alike.micro("f1"),
                    "f1_macro_at_whole_threshold": alike.macro("f1"),
                }
            name = "+".join(str(index + 1) for index in subset)
            metrics |= {f"subset/{name}/{key}": value for key, value in found.items()}
        return metrics

    def _vote(self, members: list, weights: list[float] | None = None) -> Ensemble:
        ensemble = Ensemble.of(members, weights, mixed_classes=any(map(is_named, self.members)))
        threshold = self.threshold
        if self.voting == "sum":
            threshold = min(1.0, (0.5 if threshold is None else threshold) / len(members))
        if threshold is not None:
            thresholds = (threshold,) * len(ensemble.spec.class_names)
            ensemble.spec = replace(ensemble.spec, thresholds=thresholds)
        return ensemble

    def _calibrate(self, ensemble: Ensemble, validation: SplitPredictions) -> None:
        validation = self._aligned(validation, ensemble)
        weights = _fit_weights(ensemble, validation) if self.voting == "weighted" else None
        ensemble.spec = self._vote(list(ensemble.members), weights).spec
        if self.fit_thresholds:
            validation.fit_thresholds(ensemble, ensemble.spec.thresholds)

    def _aligned(self, scored: SplitPredictions, voters: Ensemble) -> SplitPredictions:
        columns = [self.model.spec.class_names.index(name) for name in voters.spec.class_names]
        return replace(scored, targets=scored.targets[:, columns], known=scored.known[:, columns])


def _fit_weights(ensemble: Ensemble, validation: SplitPredictions) -> list[float]:
    """The weights, summing to one, with the least squared error on the known labels."""
    votes = [
        np.array([member.clip_scores(clip) for clip in validation.clips])
        for member in ensemble.members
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
