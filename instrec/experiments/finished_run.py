"""What a finished run's folder says of its settings and metrics. Nothing in it is imported."""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from instrec.errors import InstrecError
from instrec.files.tables import read_text
from instrec.training.defaults import with_defaults
from instrec.training.folder import INCIDENTAL, flatten, saved_configs

# Runs that differ only in these are repeats of one experiment.
REPEATS = ("seed_everything", "data.fold")
_MEMBERS = "model.members"

Settings = dict[str, str]


@dataclass(frozen=True, eq=False)
class FinishedRun:
    """`settings` are those that tell one experiment from another, by the names of their flags."""

    folder: Path
    settings: Settings
    metrics: dict[str, float]
    fold: int | None

    @property
    def split(self) -> str:
        return "test" if any(key.startswith("test/") for key in self.metrics) else "val"


def read_runs(folders: Sequence[Path]) -> list[FinishedRun]:
    runs = [_read(folder, fill=False) for folder in folders]
    # A run lacks the options that came after it. Finding their defaults takes seconds.
    kinds = [tuple(v for k, v in r.settings.items() if k.endswith(".class_path")) for r in runs]
    options = [frozenset(run.settings) for run in runs]
    if len(set(zip(kinds, options, strict=True))) > len(set(kinds)):
        return [_read(folder, fill=True) for folder in folders]
    return runs


def read_metrics(folder: Path) -> dict[str, float]:
    """The finite numbers in `metrics.json`."""
    try:
        metrics = json.loads(read_text(folder / "metrics.json")).items()
    except (ValueError, AttributeError, RecursionError) as error:
        raise InstrecError(f"The metrics of {folder} are damaged.") from error
    return {key: v for key, v in metrics if isinstance(v, int | float) and math.isfinite(v)}


def differing(settings: Settings, siblings: Sequence[Settings]) -> Settings:
    """The members' own settings are named only to tell apart ensembles of the same networks."""
    alike = [each for each in siblings if each.get(_MEMBERS) == settings.get(_MEMBERS)]
    return {
        key: value
        for key, value in settings.items()
        if any(each.get(key) != value for each in (alike if key.startswith("member") else siblings))
    }


def _read(folder: Path, fill: bool) -> FinishedRun:
    if not saved_configs(folder) or not (folder / "metrics.json").is_file():
        raise InstrecError(
            f"{folder} is not a finished run: it needs config.yaml and metrics.json."
        )
    try:
        config = _config(folder)
        settings = _settings(config, fill)
    except (yaml.YAMLError, ValueError, TypeError, AttributeError, RecursionError) as error:
        raise InstrecError(f"The config of {folder} is damaged.") from error
    fold = (config.get("data.fold") or 0) if config.get("data.folds") else None
    return FinishedRun(folder, settings, read_metrics(folder), fold)


def _config(folder: Path) -> dict[str, Any]:
    return flatten(yaml.safe_load(read_text(saved_configs(folder)[-1])))


def _settings(config: dict[str, Any], fill: bool) -> Settings:
    """An ensemble's members count by their settings, not by their folders."""
    settings = {
        key: str(value)
        for key, value in sorted((with_defaults(config) if fill else config).items())
        if value is not None and key not in REPEATS and not key.startswith(INCIDENTAL)
    }
    names = []
    for number, member in enumerate(config.get(_MEMBERS) or (), 1):
        path = Path(member)
        run = path.parent if path.name == "model.safetensors" else path
        if path.is_absolute() and saved_configs(run):  # Otherwise it is a named or a lone model.
            own = _settings(_config(run), fill)
            member = own["model.class_path"].rpartition(".")[2]
            settings |= {f"member{number}.{key}": value for key, value in own.items()}
        names.append(member)
    return settings | ({_MEMBERS: f"[{','.join(names)}]"} if names else {})
