"""Telling the user, after the first steps, how long a run of a fixed number of steps will take."""

import math
from time import monotonic
from typing import Any

from lightning import Callback, LightningModule, Trainer

from instrec.console import say
from instrec.data.base import labelled_data

_TIMED_STEPS = 10
_TIMED_SECONDS = 20.0


class Forecast(Callback):
    """For a model that learns one class, so that a dataset needs a run for each."""

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._times, self._said = [monotonic()], not trainer.is_global_zero

    def on_train_batch_end(self, trainer: Trainer, *_: Any, **__: Any) -> None:
        if self._said:
            return
        self._times.append(monotonic())
        if len(self._times) <= _TIMED_STEPS and self._times[-1] - self._times[0] < _TIMED_SECONDS:
            return
        self._said = True
        times = self._times[1:] if self._times[2:] else self._times  # The first step warms up.
        step = (times[-1] - times[0]) / (len(times) - 1)
        epochs = trainer.max_epochs if trainer.max_epochs not in (None, -1) else math.inf
        total = trainer.num_training_batches * (epochs or 0)
        total = total if trainer.max_steps == -1 else min(total, trainer.max_steps)
        message = f"A step takes {step:.2g} s."
        if math.isfinite(total) and (left := total - trainer.global_step) > 0:
            message += f" The {left:,.0f} that are left will take about {_duration(left * step)}."
            if (classes := len(labelled_data(trainer).class_names)) > 1:
                everything = _duration(classes * total * step)
                message += f" A generator for each of the {classes} classes takes {everything}."
        say(message)


def _duration(seconds: float) -> str:
    for unit, size in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:,.{seconds < 10 * size:d}f} {unit}"
    return f"{seconds:.0f} s"
