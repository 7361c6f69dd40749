"""Adding classes to the default model, whose own answers stay as they are.

The network is frozen. Each new class gets a row in its last layer: a logistic regression that tells
the embeddings of the user's clips from those of the shipped background.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np
import torch
from sklearn.linear_model import LogisticRegression

from instrec.audio import read
from instrec.data import DemoDataModule
from instrec.data.base import labelled_data
from instrec.data.datasets import Batch
from instrec.data.input_spec import InputSpec
from instrec.errors import InstrecError, check_range
from instrec.inference.windows import is_silent, peak
from instrec.instruments import is_kind_of
from instrec.models.augment import Augment
from instrec.models.background import load_background
from instrec.models.decision import Decision
from instrec.models.distributed import gather
from instrec.models.finetune import FineTuneClassifier, last_layer
from instrec.models.losses import Loss, LossName

_BACKINGS = 64
_BACKING_DB = (-18, -6)


@dataclass(eq=False, repr=False, kw_only=True)
class AddClassesClassifier(FineTuneClassifier):
    """Knows the classes of `start_from`, and those of the data that it lacks.

    It is fitted in one go, so the optimiser and the rates have no effect. `decision` is for the new
    classes.

    Args:
        windows: How many training windows to draw for each class of the data.
        accompanied: Share of those that get a demo clip added, 6 to 18 dB below them.
        c: The inverse strength of the regression's penalty.
        background_weight: How much the background counts against a class's own windows. With
            more, the class is claimed less often in other music, and missed more often.
    """

    loss: Loss = Loss("bce")
    augment: Augment = Augment(pitch_semitones=5.0)
    decision: Decision = Decision("linear_softmax")
    windows: int = 600
    accompanied: float = 0.3
    c: float = 0.003
    background_weight: float = 1.5

    def __post_init__(self) -> None:
        super().__post_init__()
        check_range("windows", self.windows, 1, 10**5)
        check_range("accompanied", self.accompanied, 0, 1)
        check_range("c", self.c, 1e-9, 1e9)
        check_range("background_weight", self.background_weight, 1e-3, 1e3)
        if self.loss != Loss("bce") or self.decision.is_fitted or self.decision.top:
            raise InstrecError(
                "Added classes leave the model's own as they are, so they take no other loss, and "
                "of the decision only a threshold and one aggregation."
            )
        self.automatic_optimization = False
        self._added: list[str] = []

    def continue_from(self, checkpoint: dict[str, Any]) -> None:
        super().continue_from(checkpoint)
        self._added = checkpoint.get("instrec", {}).get("added", [])

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_save_checkpoint(checkpoint)
        checkpoint["instrec"]["added"] = self._added

    def _served(self) -> InputSpec:
        """Waveforms, and as many as the regression takes, however few the clips are."""
        data = getattr(self.trainer, "datamodule", None)
        if self.trainer.state.fn != "fit" or data is None:
            return self.input_spec
        data = labelled_data(self.trainer)
        windows = self.windows * len(data.class_names) / self.trainer.world_size
        return replace(self.input_spec, draws=(int(np.ceil(windows / data.batch_size)), 1))

    def _loss_for(self, data: Any) -> LossName:
        return "bce"

    def build(self, class_names: tuple[str, ...], loss: LossName) -> None:
        assert self._base is not None
        base, old = self._base, self._base.class_names
        known = [n for n in class_names if n in old or any(is_kind_of(o, n, old) for o in old)]
        new = [name for name in class_names if name not in known]
        if not self._added:  # A checkpoint has them among its classes already.
            load_background(self._start)
            if not new:
                raise InstrecError(
                    f"{self.start_from} knows all of these classes already: {', '.join(known)}. "
                    "For a model of just those, use finetune.yaml."
                )
            if known:
                self._say(f"These classes are known, and stay as they are: {', '.join(known)}.")
            self._added = new
        super().build((*old, *new), loss)
        spec, kept = self.model.spec, len(old) + len(new) - len(self._added)
        self.model.spec = replace(
            spec,
            aggregation=base.aggregation[:kept] + spec.aggregation[kept:],
            thresholds=base.thresholds[:kept] + spec.thresholds[kept:],
            decoding=base.decoding,
        )

    def on_train_epoch_start(self) -> None:
        """A pass of its own, so that no validation, stop or resumption finds a part of the data."""
        trainer, data = self.trainer, labelled_data(self.trainer)
        rng = np.random.default_rng([self._seed, trainer.global_rank])
        batches = islice(data.train_dataloader(), int(trainer.num_training_batches))
        self.model.eval()
        parts = gather(trainer, [self._embedded(batch, rng) for batch in batches])
        self.model.train()
        own, targets, known = map(np.concatenate, zip(*parts, strict=True))
        background, head = load_background(self.model), last_layer(self.model)
        assert head is not None
        for name in self._added:
            column = data.class_names.index(name)
            present = targets[:, column] >= 0.5
            if not present.any():
                raise InstrecError(
                    f"No training window holds {name}. Give it more clips with sound, or raise "
                    "--model.windows."
                )
            absent = np.concatenate([background, own[~present & (known[:, column] >= 0.5)]])
            weight, bias = self._regression(own[present], absent)
            row = self.model.spec.class_names.index(name)
            head.weight.data[row], head.bias.data[row] = torch.from_numpy(weight), bias

    def _embedded(self, batch: Batch, rng: np.random.Generator) -> list[np.ndarray]:
        """The embeddings, targets and known mask of the windows that hold sound."""
        sound = [not is_silent(peak(each)) for each in batch.inputs.numpy()]
        batch = self.augment.audio(Batch(*(each[sound] for each in batch)))
        waveforms = batch.inputs.numpy()
        for each in waveforms:
            if rng.random() < self.accompanied:
                gain = each.std() * 10 ** (rng.uniform(*_BACKING_DB) / 20)
                each += gain * self._backings[rng.integers(_BACKINGS)]
        return [self.model.embeddings(waveforms), batch.targets.numpy(), batch.known.numpy()]

    @cached_property
    def _backings(self) -> list[np.ndarray]:
        clips, rate = DemoDataModule().clips, self.model.sample_rate
        chosen = clips[:: len(clips) // _BACKINGS][:_BACKINGS]
        windows = (read(clip.path, rate)[: self.window.samples(rate)] for clip in chosen)
        return [window / window.std() for window in windows]

    def _regression(self, present: np.ndarray, absent: np.ndarray) -> tuple[np.ndarray, float]:
        """The weights and the bias, for embeddings as they are."""
        mean, deviation = absent.mean(axis=0), absent.std(axis=0)
        deviation += deviation.mean()
        inputs = (np.concatenate([present, absent]) - mean) / deviation
        weights = {1: len(absent) / len(present) / self.background_weight, 0: 1.0}
        fitted = LogisticRegression(C=self.c, class_weight=weights, max_iter=1000)
        fitted.fit(inputs, np.repeat([1, 0], [len(present), len(absent)]))
        weight = fitted.coef_[0] / deviation
        return weight, float(fitted.intercept_[0] - weight @ mean)

    def training_step(self, batch: Batch) -> None:
        # Lightning saves checkpoints only when steps are counted.
        head = last_layer(self.model)
        assert head is not None
        self.manual_backward(0 * head.bias.sum())
        self.optimizers().step()  # type: ignore[union-attr]

    def configure_optimizers(self) -> Any:
        return torch.optim.SGD(self.parameters(), lr=0.0)
