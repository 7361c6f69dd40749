"""Choosing a run's folder, and the configs in it."""

import re
import secrets
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import yaml

from instrec import __version__
from instrec.errors import InstrecError
from instrec.files.storage import write_text

LOCK = ".lock"
_STAMP = re.compile(r"-\d{8}-\d{6}-[0-9a-f]{4}$")
_RESULTS = ("metrics.json", "predictions.jsonl")
_SPEED = ("model.compile", "model.trust_code", "model.features.fft", "data.keep_on_device")
# The beginnings of the settings that change where and how fast a run goes, not what it learns.
INCIDENTAL = (
    *_SPEED,
    *("test_after_fit", "data.num_workers", "data.download", "trainer.default_root_dir"),
    *("trainer.logger", "trainer.enable_", "trainer.log_every_n_steps"),
)
PATHS = ("root", "labels", "extra_train", "validation", "checkpoint", "class_map")
MODELS = ("members", "teachers", "start_from")
# They act only when a run starts, or have a state in the checkpoint that would overrule them.
_FIXED = (
    "model.start_from",
    "model.pretrained",
    "model.optimizer.name",
    "model.optimizer.muon_matrices",
)
_TORCHS = ("optimizer.", "lr_scheduler.")

Settings = dict[str, Any]


def run_folder(root: str | Path, command: str, recipe: str | None, checkpoint: str | None) -> Path:
    """A folder that does not exist yet, or the run's own when `fit` resumes from `last.ckpt`."""
    source = Path(checkpoint).absolute() if checkpoint else None
    if source and command == "fit" and source.name == "last.ckpt" and saved_configs(source.parent):
        return source.parent
    name = recipe or (recipe_of(run_of(source)) if source else "run")
    name = name if command == "fit" else f"{name}-{command}"
    return (
        Path(root).expanduser() / f"{name}-{time.strftime('%Y%m%d-%H%M%S')}-{secrets.token_hex(2)}"
    )


def check_run_dir(
    folder: Path, command: str, settings: Settings, complete: Callable[[Settings], Settings]
) -> None:
    """Refuse a `--run_dir` unless it is unused, or holds a run that this command can go on with.

    `complete` gives a saved config the defaults of the options that were added after it.
    """
    if is_unused(folder):
        return
    if not saved_configs(folder):
        raise InstrecError(f"{folder} is not a run's folder. Give --run_dir a new or empty one.")
    finished = any((folder / name).exists() for name in _RESULTS)
    trained = any(folder.glob("*.ckpt"))
    if (finished and not trained) if command == "fit" else (finished or trained):
        raise InstrecError(f"{folder} holds results that would be lost. Give another --run_dir.")
    if changed := _changed(folder, settings, complete):
        key, value = next(iter(changed.items()))
        raise InstrecError(
            f"{folder} holds another run, whose {key} is {value}. Give another --run_dir."
        )


def check_resumption(
    folder: Path, settings: Settings, complete: Callable[[Settings], Settings]
) -> None:
    """Refuse the changes that training on from a checkpoint of `folder` could not apply."""
    changed = _changed(folder, settings, complete) if saved_configs(folder) else {}
    for key, value in changed.items():
        fixed = key.startswith(_TORCHS) or (key.startswith(_FIXED) and value is not None)
        if fixed and "model.class_path" not in changed:
            raise InstrecError(
                f"The checkpoint's run has {key} {value}, which cannot change when it is resumed."
            )


def _changed(
    folder: Path, settings: Settings, complete: Callable[[Settings], Settings]
) -> Settings:
    """The folder's own values of the settings that differ."""
    config = saved_configs(folder)[-1]
    try:
        saved = _identity(complete(yaml.safe_load(config.read_bytes())))
    except (yaml.YAMLError, AttributeError, TypeError) as error:
        raise InstrecError(f"{config} is not a run's config.") from error
    wanted = _identity(settings)
    return {key: saved.get(key) for key in wanted | saved if wanted.get(key) != saved.get(key)}


def is_unused(folder: Path) -> bool:
    """Whether the folder is absent or empty, but for what a kill at a run's start leaves."""
    return not folder.exists() or (
        folder.is_dir()
        and all(
            each.name in ("wandb", LOCK) or each.match(".*.partial*") for each in folder.iterdir()
        )
    )


def recipe_of(folder: Path) -> str:
    return _STAMP.sub("", folder.absolute().name)


def saved_configs(folder: Path) -> list[Path]:
    """config.yaml, then config-2.yaml and so on, one for each resumption that changed something."""
    found: list[Path] = []
    while (path := _config_path(folder, len(found))).is_file():
        found.append(path)
    return found


def run_of(checkpoint: str | Path) -> Path:
    """The folder of a checkpoint's run. A ModelCheckpoint's files lie one level down."""
    folder = Path(checkpoint).parent
    above = folder.absolute().parent
    return above if folder.name == "checkpoints" and saved_configs(above) else folder


def is_saved_config(path: Path) -> bool:
    return path in saved_configs(path.parent) and any(path.parent.glob("*.ckpt"))


def is_before_0_3(folder: Path) -> bool:
    """Whether the folder holds a run that began before configs named their version."""
    return any(not each.read_bytes().startswith(b"# instrec") for each in saved_configs(folder)[:1])


def save_config(folder: Path, text: str) -> None:
    earlier, text = saved_configs(folder), f"# instrec {__version__}\n{text}"
    if not earlier or earlier[-1].read_text(encoding="utf-8") != text:
        write_text(_config_path(folder, len(earlier)), text)


def flatten(settings: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested settings by the names of their flags, such as `model.network.heads`."""
    flat: dict[str, Any] = {}
    for key, value in settings.items():
        if isinstance(value, dict):
            flat |= flatten(value, prefix if key == "init_args" else f"{prefix}{key}.")
        else:
            flat[f"{prefix}{key}"] = value
    return flat


def _identity(settings: dict[str, Any]) -> dict[str, Any]:
    """The seed and the settings of the model and the data."""
    free = ("trainer", "test_after_fit", "data.num_workers", "data.download", *_SPEED)
    return {
        key: _resolved(value) if key.rpartition(".")[2] in (*PATHS, *MODELS) else value
        for key, value in flatten(settings).items()
        if not key.startswith(free)
    }


def _resolved(value: Any) -> Any:
    if isinstance(value, list):
        return [*map(_resolved, value)]
    is_path = isinstance(value, str) and Path(value).expanduser().is_absolute()
    return str(Path(value).expanduser().resolve()) if is_path else value


def _config_path(folder: Path, index: int) -> Path:
    return folder / (f"config-{index + 1}.yaml" if index else "config.yaml")
