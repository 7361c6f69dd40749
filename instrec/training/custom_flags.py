"""Flags for the user's own classes, as in `--model.network mine.CRNN --model.network.hidden 64`.

jsonargparse would build such a class at once, before the data has told the number of classes. So
its flags are parsed here, and the command's parser gets the result as one value.
"""

import re
from dataclasses import asdict, fields
from inspect import signature
from typing import Any

import yaml
from jsonargparse.typing import register_type

from instrec.errors import InstrecError
from instrec.features import FeatureSettings
from instrec.models.augment import Augment
from instrec.models.losses import Loss
from instrec.networks.class_spec import SUPPLIED, ClassSpec

register_type(ClassSpec, asdict, ClassSpec.of)

# A network is all the user's. The other groups keep their options, and hold the class as `custom`.
_GROUPS: dict[str, Any] = {
    "network": None,
    "features": FeatureSettings,
    "loss": Loss,
    "augment": Augment,
}
_CLASS_PATH = re.compile(r"[A-Za-z_]\w*(\.[\w<>]+)+")


def take_custom_classes(configs: list[dict[str, Any]], flags: list[str]) -> dict[str, Any]:
    """Remove the user's classes from the configs and flags, and return them as model options."""
    options: dict[str, Any] = {}
    for group, own in _GROUPS.items():
        spec = None
        for config in configs:
            model = config.get("model")
            if isinstance(model, dict) and isinstance(given := model.get("init_args", model), dict):
                spec = _take(given, group, spec)
        pattern = rf"--model(?:\.init_args)?\.{group}(\.custom)?(\.init_args)?(?:\.([^=]+))?=(.*)"
        arguments = []
        for found in [each for flag in flags if (each := re.fullmatch(pattern, flag, re.S))]:
            flag, (custom, init_args, name, value) = found[0], found.groups()
            if name not in (None, "class_path"):
                arguments.append((flag, bool(custom or init_args), name, value))
                continue
            given = {group: _read(value)}
            if custom and given[group] is None:
                spec, given = None, {}
            spec, place = _take(given, group, spec), flags.index(flag)
            rest = [f"--model.{group}={yaml.safe_dump(given[group])}"] if given.get(group) else []
            if not given or given[group] != _read(value):
                flags[place : place + 1] = rest
        if spec is None:
            continue
        named = signature(spec.load()).parameters.keys() - SUPPLIED
        shared = {each.name for each in fields(own)} - named if own else set()
        taken = [each for each in arguments if each[1] or each[2] not in shared]
        for flag, *_ in taken:
            flags.remove(flag)
        chosen = asdict(spec.with_flags([f"--{name}={value}" for *_, name, value in taken]))
        options[group] = {"custom": chosen} if own else chosen
    return options


def check_network(model_class: str, options: dict[str, Any]) -> None:
    if "network" in options and re.fullmatch(r"instrec\.models\.(?!Custom)\w+", model_class):
        raise InstrecError("This recipe has its own network. For yours, use --config custom.yaml.")


def _read(value: str) -> Any:
    try:
        return yaml.safe_load(value)
    except yaml.YAMLError:
        return value  # The command's parser will name the fault.


def _take(options: dict[str, Any], group: str, earlier: ClassSpec | None) -> ClassSpec | None:
    """Move a class, or further arguments of the `earlier` one, out of a model's options."""
    value = options.get(group)
    if isinstance(value, str) and _CLASS_PATH.fullmatch(value):
        value = {"class_path": value}
    if not isinstance(value, dict):
        return earlier
    value = dict(value)
    if "custom" in value:
        inner = value.pop("custom")
        options[group] = value
        return _take({group: inner}, group, earlier) if inner else None
    path = value.pop("class_path", earlier and earlier.class_path)
    if not path:
        return earlier
    arguments = value.pop("init_args", None) or {}
    if not isinstance(arguments, dict):
        raise InstrecError(f"model.{group}.init_args takes settings, not one value.")
    if group == "network":
        arguments, value = value | arguments, {}
    options[group] = value
    if not value:
        del options[group]
    kept = earlier.init_args if earlier and earlier.class_path == path else {}
    return ClassSpec(str(path), kept | arguments)
