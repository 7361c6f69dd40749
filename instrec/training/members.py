"""The dataset of an ensemble that was given none."""

from pathlib import Path
from typing import Any

import yaml

from instrec.errors import InstrecError
from instrec.inference.named import is_named
from instrec.training.folder import saved_configs
from instrec.training.yaml_reader import read_config

_FLAGS = ("--model.members", "--model.init_args.members")


def members_data(flags: list[str]) -> list[dict[str, Any]]:
    """A config with the data of the members' runs, or none if no member lies in its run."""
    runs = {}
    for member in _members(flags):
        path = Path(member).expanduser()
        run = path.parent if path.name == "model.safetensors" else path
        for config in [] if is_named(member) else saved_configs(run)[-1:]:
            if isinstance(data := read_config(config).get("data"), dict):
                runs[member] = data
    sources = {
        (data["class_path"], data.get("init_args", {}).get("root")) for data in runs.values()
    }
    if len(sources) > 1:
        raise InstrecError(
            f"{', '.join(runs)} were trained on different datasets. Name one with --data."
        )
    return [{"data": data} for data in runs.values()][:1]


def _members(flags: list[str]) -> list[str]:
    members: list[str] = []
    for option, _, value in (flag.partition("=") for flag in flags):
        if option.rstrip("+") in _FLAGS:
            try:
                given = yaml.load(value, yaml.BaseLoader)
            except yaml.YAMLError:  # The parser will say what is wrong with it.
                return []
            members = members if option.endswith("+") else []
            members += map(str, given if isinstance(given, list) else [given])
    return members
