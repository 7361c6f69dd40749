"""The optimiser, its schedule, and early stopping."""

import math
from collections.abc import Callable, Container, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import torch
from lightning import Trainer
from lightning.pytorch.callbacks import (
    Callback,
    EarlyStopping,
    GradientAccumulationScheduler,
    StochasticWeightAveraging,
)
from lightning.pytorch.cli import instantiate_class
from torch.optim import lr_scheduler

from instrec.errors import InstrecError, check_range
from instrec.networks.timm_parts import muon


@dataclass(frozen=True)
class Optimization:
    """How the weights are fitted.

    Args:
        name: `adam` adds the weight decay to the gradient; `adamw` decouples it. `muon` is AdamW
            with orthogonal steps for the convolutions.
        learning_rate: The rate, or the peak of `one_cycle`.
        weight_decay: Weight decay.
        schedule: `one_cycle` warms up, then decays as a cosine.
        monitor: The validation metric that picks the best weights and stops training.
        patience: Stop after this many validations without a better metric; null never stops.
        warm_up: The share of the run over which `one_cycle` warms up.
        muon_matrices: Let `muon` take the matrices of the hidden layers too.
    """

    name: Literal["adam", "adamw", "muon"] = "adam"
    learning_rate: float = 1e-3
    weight_decay: float = 0.0
    schedule: Literal["constant", "one_cycle"] = "constant"
    monitor: Literal["loss", "f1_micro", "f1_macro", "f1_weighted", "map", "lrap"] = "loss"
    patience: int | None = 3
    warm_up: float = 0.2
    muon_matrices: bool = False

    def __post_init__(self) -> None:
        check_range("optimizer.learning_rate", self.learning_rate, 0, 10)
        check_range("optimizer.warm_up", self.warm_up, 0, 0.99)
        check_range("optimizer.weight_decay", self.weight_decay, 0, 10)

    @property
    def monitored(self) -> tuple[str, str]:
        return f"val/{self.monitor}", "min" if self.monitor == "loss" else "max"

    def callbacks(self, given: Iterable[Callback] = ()) -> list[Callback]:
        """None, if one of the `given` ones stops early itself, or needs the run's last epochs."""
        own = any(isinstance(each, EarlyStopping | StochasticWeightAveraging) for each in given)
        if self.patience is None or own:
            return []
        metric, mode = self.monitored
        return [EarlyStopping(metric, mode=mode, patience=self.patience, strict=False)]

    def build(
        self,
        parameters: Iterable[Any],
        total_steps: Callable[[], float],
        network: torch.nn.Module | None = None,
        fused: bool = False,
    ) -> Any:
        """What `configure_optimizers` returns, for parameters or torch's groups of them.

        `network` tells which of them are hidden matrices. A `fused` Adam steps in one kernel.
        """
        hidden = _hidden_matrices(network) if network is not None and self.muon_matrices else set()
        kinds: dict[str, Any] = {
            "adam": partial(torch.optim.Adam, fused=fused or None),
            "adamw": partial(torch.optim.AdamW, fused=fused or None),
            "muon": partial(_muon, hidden=hidden),
        }
        optimizer = kinds[self.name](parameters, self.learning_rate, weight_decay=self.weight_decay)
        if self.schedule == "constant":
            return optimizer
        if not 0 < total_steps() < math.inf:
            raise InstrecError("The one_cycle schedule needs --trainer.max_epochs or max_steps.")

        # Unlike torch's OneCycleLR, this stores no length, so a resumed run can be made longer.
        def factor(step: int) -> float:
            done = min(1.0, (step + 0.5) / total_steps())
            decay = (1 + math.cos(math.pi * (done - self.warm_up) / (1 - self.warm_up))) / 2
            return done / self.warm_up if done < self.warm_up else decay

        scheduler = torch.optim.lr_scheduler.LambdaLR(optimizer, factor)
        return [optimizer], [{"scheduler": scheduler, "interval": "step"}]


def count_steps(trainer: Trainer) -> float:
    """The optimiser's steps in the whole run. Lightning assumes that accumulation is constant."""
    steps = trainer.estimated_stepping_batches
    for each in trainer.callbacks:  # type: ignore[attr-defined]
        if isinstance(each, GradientAccumulationScheduler) and (trainer.max_epochs or 0) > 0:
            sizes = map(each.get_accumulate_grad_batches, range(trainer.max_epochs or 0))
            steps = min(steps, sum(math.ceil(trainer.num_training_batches / n) for n in sizes))
    return steps


def torch_schedule(
    optimizer: torch.optim.Optimizer, spec: dict[str, Any], monitored: tuple[str, str], every: int
) -> dict[str, Any]:
    """What `configure_optimizers` returns for one of torch's schedulers.

    A scheduler steps after each epoch, unless torch has made it for steps. One that watches a
    metric steps after each epoch with a validation, which comes `every` so many.
    """
    scheduler = instantiate_torch(optimizer, spec)
    config: dict[str, Any] = {"scheduler": scheduler}
    if isinstance(scheduler, lr_scheduler.OneCycleLR | lr_scheduler.CyclicLR):
        config["interval"] = "step"
    elif isinstance(scheduler, lr_scheduler.ReduceLROnPlateau):
        fallback = "val/loss" if scheduler.mode == "min" else "val/map"
        metric = monitored[0] if scheduler.mode == monitored[1] else fallback
        config |= {"monitor": getattr(scheduler, "monitor", None) or metric, "frequency": every}
    return {"optimizer": optimizer, "lr_scheduler": config}


def instantiate_torch(first: Any, spec: dict[str, Any]) -> Any:
    """An optimiser of these parameters, or a scheduler of this optimiser, as a config names it."""
    try:
        return instantiate_class((first,), spec)
    except (TypeError, ValueError) as error:
        raise InstrecError(f"{spec['class_path']} cannot be built: {error}") from error


class _Muon(muon.Muon):
    """timm orthogonalises in bfloat16, which a CPU without such instructions takes seconds over.

    It has no option for the precision, so its function is swapped for the length of a step.
    """

    def step(self, closure: Any = None) -> Any:
        original = muon.zeropower_via_newtonschulz
        if all(each.is_cpu for group in self.param_groups for each in group["params"]):
            muon.zeropower_via_newtonschulz = partial(original, dtype=torch.float32)
        try:
            return super().step(closure)
        finally:
            muon.zeropower_via_newtonschulz = original


def _hidden_matrices(network: torch.nn.Module) -> set[torch.Tensor]:
    """The weights of linear, recurrent and attention layers, except those of the last one."""
    kinds = torch.nn.Linear | torch.nn.RNNBase | torch.nn.MultiheadAttention
    layers = [layer for layer in network.modules() if isinstance(layer, kinds)][:-1]
    return {each for layer in layers for each in layer.parameters(recurse=False) if each.ndim == 2}


def _muon(
    parameters: Iterable[Any],
    lr: float,
    weight_decay: float,
    hidden: Container[torch.Tensor] = frozenset(),
) -> _Muon:
    """Muon (Jordan et al. 2024) for convolutions and `hidden`; AdamW without decay for the rest.

    timm scales Muon's steps to AdamW's usual size, so that one rate serves both.
    """
    given = list(parameters)
    if not given or not isinstance(given[0], dict):
        given = [{"params": given}]
    adamw = {"use_muon": False, "weight_decay": 0.0, "betas": (0.9, 0.999), "eps": 1e-8}
    deeper = {"use_muon": True, "nesterov": True, "ns_coefficients": "original", "eps": 1e-12}
    groups = [
        group
        | kind
        | {
            "params": [
                each for each in group["params"] if (each.ndim > 2 or each in hidden) == deep
            ]
        }
        for group in given
        for kind, deep in ((adamw, False), (deeper, True))
    ]
    return _Muon(groups, lr, weight_decay)


def migrate_muon(checkpoint: dict[str, Any]) -> None:
    """Convert the state of release 0.1's Muon, which was an AdamW with two groups, to timm's."""
    for stored in checkpoint.get("optimizer_states", ()):
        groups = stored["param_groups"]
        if len(groups) == 2 and "amsgrad" in groups[0]:
            kept = {"params", "lr", "initial_lr", "weight_decay"}
            stored["param_groups"] = [
                new | {key: old[key] for key in kept & old.keys()}
                for old, new in zip(groups, _muon([], 0, 0).param_groups, strict=True)
            ]
            for state in stored["state"].values():
                if "momentum" in state:
                    state["momentum_buffer"] = state.pop("momentum")
