"""A W&B sweep file, and the trials of its grid or random search."""

import itertools
import math
import os
import random
import re
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    PositiveFloat,
    PositiveInt,
    ValidationError,
    model_validator,
)

from instrec.console import say
from instrec.errors import InstrecError, suggest
from instrec.resources import configs_dir
from instrec.training.yaml_reader import read_config

MOST_TRIALS = 10_000
_DISTRIBUTIONS = (
    *("constant", "categorical", "categorical_w_probabilities", "int_uniform"),
    *("inv_log_uniform", "inv_log_uniform_values"),
    *(q + name for q in ("", "q_") for name in ("uniform", "log_uniform", "log_uniform_values")),
    *(q + name for q in ("", "q_") for name in ("normal", "log_normal", "beta")),
)
_ARGS = ("${args}", "${args_no_equals}")

# The value of each parameter, by the name of its flag.
Trial = dict[str, Any]


class SweepParameter(BaseModel):
    """The values of one flag, or with `parameters` those of a group of flags."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    parameters: dict[str, "SweepParameter"] | None = None
    value: Any = None
    values: list[Any] | None = Field(None, min_length=1)
    probabilities: list[float] | None = None
    distribution: str | None = None
    min: int | float = 0
    max: int | float = 0
    mu: float = 0
    sigma: PositiveFloat = 1
    a: PositiveFloat = 1
    b: PositiveFloat = 1
    q: PositiveInt | PositiveFloat = 1.0

    @property
    def kind(self) -> str:
        if self.values or "value" in self.model_fields_set:
            return "categorical"
        whole = isinstance(self.min, int) and isinstance(self.max, int)
        return self.distribution or ("int_uniform" if whole else "uniform")

    @model_validator(mode="after")
    def _check(self) -> Self:
        kind, given = self.kind, self.model_fields_set
        if self.parameters:
            return self
        if (name := self.distribution) and name not in _DISTRIBUTIONS:
            raise ValueError(f"there is no distribution {name}. {suggest(name, _DISTRIBUTIONS)}")
        if kind.startswith(("constant", "categorical")) and not (self.values or "value" in given):
            raise ValueError("it needs a value or values")
        if "uniform" in kind and not ({"min", "max"} <= given and self.min < self.max):
            raise ValueError("it needs values, or a min and a larger max")
        if kind.endswith("_values") and self.min <= 0:
            raise ValueError(f"{kind} needs a min above 0")
        if "log_uniform" in kind and not kind.endswith("_values") and 0 < self.min < self.max <= 1:
            say(f"Warning: min and max of {kind} are exponents. Did you mean {kind}_values?")
        if (shares := self.probabilities) and (
            len(shares) != len(self.values or ()) or min(shares) < 0 or abs(sum(shares) - 1) > 1e-6
        ):
            raise ValueError("it needs a probability for each value, and they must add up to 1")
        return self

    def grid(self) -> list[Any] | range | None:
        """None for a continuous range. As in W&B, the grid of `q_uniform` ends before `max`."""
        if self.kind == "int_uniform":
            return range(int(self.min), int(self.max) + 1)
        if self.kind == "q_uniform":
            steps = math.ceil(round((self.max - self.min) / self.q, 9))
            return [_tidy(self.min + n * self.q) for n in range(min(steps, MOST_TRIALS + 1))]
        return self.values or [self.value] if self.kind == "categorical" else None

    def draw(self, source: random.Random) -> Any:
        kind, low, high = self.kind.removeprefix("q_"), self.min, self.max
        if kind in ("categorical", "int_uniform"):
            return source.choices(self.grid() or (), self.probabilities)[0]
        if kind.endswith("_values"):
            low, high = math.log(low), math.log(high)
        elif kind == "inv_log_uniform":
            low, high = -high, -low
        if "uniform" in kind:
            value = source.uniform(low, high)
        elif "normal" in kind:
            value = source.normalvariate(self.mu, self.sigma)
        else:
            value = source.betavariate(self.a, self.b)
        value = math.exp(value) if "log" in kind else value
        if self.kind.startswith("q_"):
            return _tidy(round(value / self.q) * self.q)
        return float(f"{value:.4g}")  # More digits would only widen the table.


class SweepMetric(BaseModel):
    name: str
    goal: Literal["maximize", "minimize"]


class SweepFile(BaseModel):
    """What counts without a server. Other keys, such as `project`, are passed over."""

    model_config = ConfigDict(coerce_numbers_to_str=True)

    method: Literal["grid", "random"]
    metric: SweepMetric
    command: list[str | bool]
    parameters: dict[str, SweepParameter] = Field(min_length=1)
    run_cap: PositiveInt | None = None
    early_terminate: Any = None

    def flags(self) -> list[str]:
        """Those that `command` gives to every `fit`, as `--name=value`."""
        words = [re.sub(r"\$\{envvar:(\w+)\}", _variable, str(word)) for word in self.command]
        if "fit" not in words or not set(_ARGS) & set(words):
            raise InstrecError("A sweep's command must be a list with `fit`, and then ${args}.")
        flags: list[str] = []
        for word in (word for word in words[words.index("fit") + 1 :] if word not in _ARGS):
            if flags and "=" not in flags[-1]:
                flags[-1] += f"={word}"
            elif word.startswith("-"):
                flags.append(word)
            else:
                raise InstrecError(f"In the sweep's command, {word} is not a flag of `fit`.")
        return flags

    def trials(self, count: int | None = None) -> list[Trial]:
        """The first `count`. They are the same on each call, and for each copy of the command."""
        parameters, count = _flat(self.parameters), count or self.run_cap
        if self.method == "random":
            if count is None:
                raise InstrecError("A random search needs --count N, or run_cap in its file.")
            try:
                return [
                    {name: p.draw(random.Random(f"{n} {name}")) for name, p in parameters.items()}
                    for n in range(min(count, MOST_TRIALS))
                ]
            except OverflowError as error:
                raise InstrecError(
                    "A draw is too large. log_uniform takes exponents; see log_uniform_values."
                ) from error
        grids = [each.grid() or () for each in parameters.values()]
        for name, grid in zip(parameters, grids, strict=True):
            if not grid:
                raise InstrecError(f"A grid needs values for {name}. List them, or use `random`.")
        if (size := math.prod(map(len, grids))) > MOST_TRIALS:
            raise InstrecError(f"This grid has {size:,} trials. Use `method: random`.")
        points = itertools.islice(itertools.product(*grids), count)
        return [dict(zip(parameters, point, strict=True)) for point in points]


def read_sweep(name: str | Path) -> SweepFile:
    """A file, or one of configs/sweeps by its name."""
    packaged = {path.name: path for path in sorted((configs_dir() / "sweeps").glob("*.yaml"))}
    if not (path := Path(name).expanduser()).is_file():
        if (file := str(name).removesuffix(".yaml") + ".yaml") not in packaged:
            raise InstrecError(f"There is no sweep {name}. {suggest(file, packaged)}")
        path = packaged[file]
    try:
        sweep = SweepFile.model_validate(read_config(path))
    except ValidationError as error:
        first = error.errors()[0]
        cause = first["msg"].removeprefix("Value error, ").rstrip(".")
        raise InstrecError(f"{path}: {'.'.join(map(str, first['loc']))}: {cause}.") from None
    if not sweep.metric.name.startswith("val/"):
        raise InstrecError(
            f"{path}: the winner is chosen on the validation clips, so metric.name must be a key "
            f"such as val/map, not {sweep.metric.name}."
        )
    if sweep.early_terminate:
        say("early_terminate needs W&B's server, so each trial will train to its own end.")
    return sweep


def _flat(parameters: dict[str, SweepParameter], prefix: str = "") -> dict[str, SweepParameter]:
    flat: dict[str, SweepParameter] = {}
    for name, each in parameters.items():
        inner = each.parameters
        flat |= _flat(inner, f"{prefix}{name}.") if inner else {prefix + name: each}
    return flat


def _tidy(value: float) -> float:
    """0.3 for 3 * 0.1. A whole number stays one."""
    return value if isinstance(value, int) else float(f"{value:.12g}")


def _variable(found: re.Match[str]) -> str:
    if found[1] not in os.environ:
        raise InstrecError(f"The sweep's command needs the environment variable {found[1]}.")
    return os.environ[found[1]]
