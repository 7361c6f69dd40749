"""Recipes from Python: as objects for one's own Trainer, or as a whole run."""

import json
import warnings
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any

from lightning import LightningDataModule
from torch import nn

from instrec.networks.class_spec import ClassSpec, working_folder_on_path
from instrec.training.commands import run_command
from instrec.training.lightning_cli import InstrecCLI
from instrec.training.run import Module


@dataclass(frozen=True)
class Recipe:
    """Train it with `Trainer(**recipe.trainer).fit(recipe.model, recipe.data)`."""

    model: Module
    data: LightningDataModule
    trainer: dict[str, Any]


def load_recipe(config: str | Path, overrides: Mapping[str, Any] | None = None) -> Recipe:
    """A recipe's model, data and trainer settings. It seeds as `fit` does.

    Args:
        config: A packaged recipe's name, or a YAML file.
        overrides: Flags of `fit` without their dashes, as in `{"data.root": "clips"}`.
    """
    with working_folder_on_path(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "LightningCLI's args parameter is intended")
        cli = InstrecCLI("fit", _flags(config, overrides), with_trainer=False)
    return Recipe(cli.model, cli.datamodule, cli.trainer_settings())


def fit(config: str | Path, overrides: Mapping[str, Any] | None = None) -> Path:
    """Do what `instrec fit` does, and return the run's folder. See `load_recipe`."""
    return run_command("fit", _flags(config, overrides)).run.folder


def _flags(config: str | Path, overrides: Mapping[str, Any] | None) -> list[str]:
    flags = [f"--config={config}"]
    for name, value in (overrides or {}).items():
        plain = json.loads(json.dumps(value, default=_plain))
        flags.append(f"--{name}={plain if isinstance(plain, str) else json.dumps(plain)}")
    return flags


def _plain(value: Any) -> Any:
    kind: Any = value.func if isinstance(value, partial) else value
    if isinstance(value, Path):
        return str(value)
    spec = ClassSpec.of(value)
    is_part = issubclass(kind, nn.Module) and not hasattr(kind, "training_step")
    return asdict(spec) if spec.init_args or is_part else spec.class_path
