"""Finding the YAML files of a training command, and putting its arguments in a working order."""

import json
import re
import sys
from collections.abc import Iterator, Sequence
from dataclasses import fields
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import yaml

from instrec.console import quote
from instrec.data import ClipDataModule
from instrec.errors import InstrecError, suggest
from instrec.inference.named import is_named
from instrec.resources import configs_dir
from instrec.training.custom_flags import check_network, take_custom_classes
from instrec.training.folder import is_before_0_3, is_saved_config, run_of, saved_configs
from instrec.training.launch import for_this_machine
from instrec.training.members import members_data
from instrec.training.yaml_reader import read_config

# In the order in which they apply: a recipe, then the files that replace a part of it.
_FOLDERS = {"--config": "", "--data": "data", "--trainer": "trainer"}
_CLASS_FLAGS = ("--model=", "--data:keep=", "--optimizer=", "--lr_scheduler=")
_TORCH = {"--optimizer": "torch.optim", "--lr_scheduler": "torch.optim.lr_scheduler"}
_SUFFIXES = (".yaml", ".yml", ".json")


def arrange(command: str, args: Sequence[str]) -> tuple[list[str], str | None]:
    """The arguments with each file's content placed before the flags, and the recipe's name.

    jsonargparse applies arguments from left to right, and has no option for another order. Sorted
    like this, a flag wins over every file wherever it stands, and a recipe never undoes `--data`.
    """
    pairs, name = list(_pairs(args)), None
    checkpoint = dict(pairs).get("--ckpt_path")
    refuse_url("--ckpt_path", checkpoint)
    if checkpoint and _is_model(checkpoint):
        pairs, name = _as_ensemble(command, pairs, checkpoint), Path(checkpoint).stem
        checkpoint = None
    elif checkpoint and not Path(checkpoint).is_file():
        raise InstrecError(f"There is no checkpoint {checkpoint}. Give a run's last or best.ckpt.")
    files: dict[str, list[Path]] = {option: [] for option in _FOLDERS}
    flags = []
    for option, value in pairs:
        option = "--config" if option == "-c" else option
        if option in _FOLDERS and value and (found := _find(option, value)):
            files[found[0]].append(found[1])
        else:
            flags += _spelt_out(option, value)
    run = run_of(checkpoint) if checkpoint else dict(pairs).get("--run_dir")
    if (checkpoint or command == "fit") and run and is_before_0_3(Path(run).expanduser()):
        files["--config"] = [*map(_as_released, files["--config"])]
    name = name or (files["--config"][0].stem if files["--config"] else None)
    if checkpoint and not any("model" in read_config(path) for path in files["--config"]):
        files["--config"][:0] = saved_configs(run_of(checkpoint))[-1:]
        name = None
    # Choosing a class would otherwise reset the flags before it.
    flags.sort(key=lambda flag: not flag.startswith(_CLASS_FLAGS))
    other_data = bool(files["--data"]) or any(flag.startswith("--data:keep=") for flag in flags)
    configs = [
        _content(command, key, path, checkpoint, other_data) for key in files for path in files[key]
    ]
    if not other_data and files["--config"] == [configs_dir() / "ensemble.yaml"]:
        configs += members_data(flags)
    own = take_custom_classes(configs, flags)
    models = [each["model"] for each in configs if isinstance(each.get("model"), dict)]
    if not any(flag.startswith("--model=") for flag in flags):
        check_network(str(models[0].get("class_path")) if models else "", own)
    inlined = [f"--config={yaml.safe_dump(each, sort_keys=False)}" for each in configs]
    last = [f"--config={yaml.safe_dump({'model': {'init_args': own}})}"] if own else []
    printing = [flag for flag in flags if flag.startswith("--print_config")]  # It must come last.
    return [*inlined, *(flag for flag in flags if flag not in printing), *last, *printing], name


def _as_released(path: Path) -> Path:
    """An older run goes on with the recipe that it began with. `reproduce` keeps those."""
    frozen = configs_dir() / "papers" / "recipes" / path.name
    return frozen if path.parent == configs_dir() and frozen.is_file() else path


def _is_model(checkpoint: str) -> bool:
    path = Path(checkpoint)
    return (
        path.suffix == ".safetensors"
        or path.is_dir()
        or (is_named(checkpoint) and not path.exists())
    )


def _as_ensemble(
    command: str, pairs: list[tuple[str, str | None]], model: str
) -> list[tuple[str, str | None]]:
    """Any model can be scored as the only member of a vote, with its own thresholds."""
    if command == "fit":
        raise InstrecError(
            f"{model} is a model, not a checkpoint. Resume from a run's last.ckpt, or start from "
            f"it with --config finetune.yaml --model.start_from {quote(model)}."
        )
    own = [("--config", "ensemble.yaml"), ("--model.members", json.dumps([model]))]
    return [*own, ("--model.voting", "mean"), *(each for each in pairs if each[0] != "--ckpt_path")]


def _spelt_out(option: str, value: str | None) -> list[str]:
    """A flag as the parser needs it."""
    if option in ("--trust-code", "--trust_code"):
        return [f"--model.trust_code={value or 'true'}"]
    if option == "--lr_scheduler" and value == "ReduceLROnPlateau":
        return [
            f"{option}={{class_path: lightning.pytorch.cli.{value}, init_args: {{monitor: ''}}}}"
        ]
    if option in _TORCH and value and hasattr(import_module(_TORCH[option]), value):
        value = f"{_TORCH[option]}.{value}"  # timm has optimisers of the same names.
    option = "--data:keep" if option == "--data" else option
    return [option if value is None else f"{option}={value}"]


def refuse_url(option: str, path: object) -> None:
    """`Path` would turn s3://bucket into a local folder named `s3:`."""
    if re.match(r"\w[\w+.-]+://", str(path)):
        raise InstrecError(
            f"{option} must be on a file system, and {path} is a URL. Mount it, or use a local "
            "folder and copy that."
        )


def _keep_as_trained(content: dict[str, Any], run: Path) -> None:
    """A packaged recipe may have changed since a run, whose weights and split must stay."""
    for path in saved_configs(run)[-1:]:
        saved, recipe = read_config(path), content["model"]
        own, data = saved.get("model"), (saved.get("data") or {}).get("init_args", {})
        if "val_fraction" in data:
            content["data"].setdefault("init_args", {})["val_fraction"] = data["val_fraction"]
        if isinstance(own, dict) and own.get("class_path") == recipe["class_path"]:
            options = own.get("init_args", {})
            kept = {key: options[key] for key in options.keys() & {"network", "features", "window"}}
            recipe["init_args"] = recipe.get("init_args", {}) | kept


def _content(
    command: str, option: str, path: Path, checkpoint: str | None, other_data: bool
) -> dict[str, Any]:
    """A file's settings. jsonargparse would read a path in the system's encoding only."""
    content = read_config(path)
    if checkpoint and path.parent in (configs_dir(), configs_dir() / "papers/recipes"):
        _keep_as_trained(content, run_of(checkpoint))
    if content.get("trainer", {}) is None:  # Its lines have been commented out.
        content["trainer"] = {}
    if command != "fit" and is_saved_config(path) and isinstance(content.get("trainer"), dict):
        content["trainer"] = for_this_machine(content["trainer"])
        _drop_missing_classes(content, other_data)
    if option != "--config" and option[2:] not in content:
        content = {option[2:]: content}
    if option == "--data" and isinstance(data := content["data"], dict) and "class_path" in data:
        data.setdefault("prior_init_args", "keep")  # Such as the recipe's batch size.
    return content


def _drop_missing_classes(saved: dict[str, Any], other_data: bool) -> None:
    """To score a checkpoint, its run's data module, callbacks and optimiser need not be at hand."""

    def is_missing(spec: Any) -> bool:
        path = spec.get("class_path") if isinstance(spec, dict) else None
        package = path.partition(".")[0] if isinstance(path, str) else "instrec"
        return package not in sys.modules and find_spec(package) is None

    if other_data and is_missing(saved.get("data")):
        shared = {each.name for each in fields(ClipDataModule)} - {"root", "extra_train"}
        options = saved["data"].get("init_args", {})
        kept = {name: options[name] for name in shared & options.keys()}
        saved["data"] = {"class_path": "instrec.data.ClipDataModule", "init_args": kept}
    if isinstance(callbacks := saved["trainer"].get("callbacks"), list):
        saved["trainer"]["callbacks"] = [each for each in callbacks if not is_missing(each)]
    for key in ("optimizer", "lr_scheduler"):
        saved.pop(key, None)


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
    if path.parts[:2] == ("papers", "recipes") and (configs_dir() / path).is_file():
        return option, configs_dir() / path
    if option == "--data" and path.is_dir():
        raise InstrecError(
            f"--data takes a kind of dataset: --data folder.yaml --data.root {value}"
        )
    if option == "--data" and not value.endswith(_SUFFIXES) and not value.islower():
        return None
    raise InstrecError(f"There is no config {value}. {suggest(path.name, packaged)}")
