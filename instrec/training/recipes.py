"""Finding the YAML files of a training command, and putting its arguments in a working order."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import yaml

from instrec.errors import InstrecError, suggest
from instrec.resources import configs_dir
from instrec.training.folder import is_saved_config, saved_configs
from instrec.training.launch import for_this_machine
from instrec.training.yaml_reader import read_config

# In the order in which they apply: a recipe, then the files that replace a part of it.
_FOLDERS = {"--config": "", "--data": "data", "--trainer": "trainer"}
_SUFFIXES = (".yaml", ".yml", ".json")


def arrange(command: str, args: Sequence[str]) -> tuple[list[str], str | None]:
    """The arguments with each file's content placed before the flags, and the recipe's name.

    jsonargparse applies arguments from left to right, and has no option for another order. Sorted
    like this, a flag wins over every file wherever it stands, and a recipe never undoes `--data`.
    """
    files: dict[str, list[Path]] = {option: [] for option in _FOLDERS}
    flags = []
    for option, value in _pairs(args):
        option = "--config" if option == "-c" else option
        if option in _FOLDERS and value and (found := _find(option, value)):
            files[found[0]].append(found[1])
        else:
            option = "--data:keep" if option == "--data" else option
            flags.append(option if value is None else f"{option}={value}")
    checkpoint = dict(_pairs(args)).get("--ckpt_path")
    refuse_url("--ckpt_path", checkpoint)
    name = files["--config"][0].stem if files["--config"] else None
    if checkpoint and not Path(checkpoint).is_file():
        raise InstrecError(f"There is no checkpoint {checkpoint}. Give a run's last or best.ckpt.")
    if checkpoint and not any("model" in read_config(path) for path in files["--config"]):
        files["--config"][:0] = saved_configs(Path(checkpoint).parent)[-1:]
        name = None
    # Choosing a class would otherwise reset the flags before it.
    flags.sort(key=lambda flag: not flag.startswith(("--model=", "--data:keep=")))
    inlined = [_inline(command, key, path, checkpoint) for key in files for path in files[key]]
    return inlined + flags, name


def refuse_url(option: str, path: object) -> None:
    """`Path` would turn s3://bucket into a local folder named `s3:`."""
    if re.match(r"\w[\w+.-]+://", str(path)):
        raise InstrecError(
            f"{option} must be on a file system, and {path} is a URL. Mount it, or use a local "
            "folder and copy that."
        )


def _keep_as_trained(recipe: dict[str, Any], run: Path) -> None:
    """A packaged recipe may have changed since a run, whose weights need what they had then."""
    for path in saved_configs(run)[-1:]:
        own = read_config(path).get("model")
        if isinstance(own, dict) and own.get("class_path") == recipe["class_path"]:
            options = own.get("init_args", {})
            kept = {key: options[key] for key in options.keys() & {"network", "features", "window"}}
            recipe["init_args"] = recipe.get("init_args", {}) | kept


def _inline(command: str, option: str, path: Path, checkpoint: str | None) -> str:
    """A file as an argument. jsonargparse would read a path in the system's encoding only."""
    content = read_config(path)
    if checkpoint and path.parent == configs_dir():
        _keep_as_trained(content["model"], Path(checkpoint).parent)
    if content.get("trainer", {}) is None:  # Its lines have been commented out.
        content["trainer"] = {}
    if command != "fit" and is_saved_config(path) and isinstance(content.get("trainer"), dict):
        content["trainer"] = for_this_machine(content["trainer"])
    if option != "--config" and option[2:] not in content:
        content = {option[2:]: content}
    if option == "--data" and isinstance(data := content["data"], dict) and "class_path" in data:
        data.setdefault("prior_init_args", "keep")  # Such as the recipe's batch size.
    return f"--config={yaml.safe_dump(content, sort_keys=False)}"


def recipes() -> list[str]:
    return sorted(path.name for path in configs_dir().glob("*.yaml"))


def _pairs(args: Sequence[str]) -> Iterator[tuple[str, str | None]]:
    remaining = list(args)
    while remaining:
        option, equals, value = remaining.pop(0).partition("=")
        if equals:
            yield option, value
        elif option.startswith("-") and remaining and not remaining[0].startswith("--"):
            yield option, remaining.pop(0)
        else:
            yield option, None


def _find(option: str, value: str) -> tuple[str, Path] | None:
    """The option that the file belongs to, and the file. None for a class name or inline YAML."""
    if value.lstrip().startswith("{"):
        return None
    path = Path(value).expanduser()
    if path.is_file():
        return option, path
    options = list(_FOLDERS) if option == "--config" else [option]
    packaged = {
        file.name: (each, file)
        for each in options
        for file in sorted((configs_dir() / _FOLDERS[each]).glob("*.yaml"))
    }
    for name, found in packaged.items():
        relative = found[1].relative_to(configs_dir())
        if value in (name, found[1].stem) or path in (relative, "configs" / relative):
            return found
    if option == "--data" and path.is_dir():
        raise InstrecError(
            f"--data takes a kind of dataset: --data folder.yaml --data.root {value}"
        )
    if option == "--data" and not value.endswith(_SUFFIXES) and not value.islower():
        return None
    raise InstrecError(f"There is no config {value}. {suggest(path.name, packaged)}")
