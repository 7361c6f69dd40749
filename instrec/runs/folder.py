"""Naming a run's folder, and the configs in it."""

import re
import secrets
import time
from pathlib import Path

from instrec.storage import write_text

_STAMP = re.compile(r"-\d{8}-\d{6}-[0-9a-f]{4}$")


def run_folder(root: str | Path, command: str, recipe: str | None, checkpoint: str | None) -> Path:
    """A folder that does not exist yet, or the run's own when `fit` resumes from `last.ckpt`."""
    source = Path(checkpoint).absolute() if checkpoint else None
    if source and command == "fit" and source.name == "last.ckpt" and saved_configs(source.parent):
        return source.parent
    name = recipe or (recipe_of(source.parent) if source else "run")
    name = name if command == "fit" else f"{name}-{command}"
    return (
        Path(root).expanduser() / f"{name}-{time.strftime('%Y%m%d-%H%M%S')}-{secrets.token_hex(2)}"
    )


def recipe_of(folder: Path) -> str:
    return _STAMP.sub("", folder.absolute().name)


def saved_configs(folder: Path) -> list[Path]:
    """config.yaml, then config-2.yaml and so on, one for each resumption that changed something."""
    found: list[Path] = []
    while (path := _config_path(folder, len(found))).is_file():
        found.append(path)
    return found


def save_config(folder: Path, text: str) -> None:
    earlier = saved_configs(folder)
    if not earlier or earlier[-1].read_text(encoding="utf-8") != text:
        write_text(_config_path(folder, len(earlier)), text)


def _config_path(folder: Path, index: int) -> Path:
    return folder / (f"config-{index + 1}.yaml" if index else "config.yaml")
