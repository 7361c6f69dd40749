"""LightningCLI's parser, with errors of a line or two."""

import re
from dataclasses import is_dataclass
from inspect import signature
from pkgutil import resolve_name
from types import NoneType
from typing import Any, NoReturn, get_args

import yaml
from jsonargparse import Namespace
from lightning.pytorch.cli import LightningArgumentParser

from instrec.errors import InstrecError
from instrec.training.recipes import recipes
from instrec.training.yaml_reader import PARSER_MODE

_REMEDY = "Add --print_config to a working command to see its options."
# jsonargparse lists every type that it tried; only the innermost complaint helps.
_NOISE = (
    *("Does not validate", "Subtypes", "Errors", "Problem with given", "Given value"),
    *("Expected a <class 'NoneType'>", "Expected a path but", _REMEDY),
)
_REWRITES = {
    r'Parser key "([^"]*)":': r"\1:",
    r"a <class '(\w+)'>": r"\1",
    r"a typing\.Literal": "one of ",
    r"\s*\(from [^)]*\)|init_args\.|/--\w+:(keep|discard)": "",
}


class Parser(LightningArgumentParser):
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        # An abbreviation that works today would break when an option is added.
        kwargs["allow_abbrev"] = False
        kwargs["parser_mode"] = PARSER_MODE
        super().__init__(*args, **kwargs)

    def parse_args(self, *args: Any, **kwargs: Any) -> Any:
        try:
            return super().parse_args(*args, **kwargs)
        except (AttributeError, ValueError, AssertionError) as error:
            # jsonargparse lets these through for YAML of an odd shape, such as a number for a key.
            self.error(f"The settings cannot be understood: {error}")

    def error(self, message: str, ex: Exception | None = None) -> NoReturn:
        lines = [line.strip().removeprefix("- ") for line in message.splitlines()]
        cause = " ".join(line for line in lines if line and not line.startswith(_NOISE))
        if "required" in cause and "model" in cause:
            raise InstrecError(f"Name a recipe with --config: {', '.join(recipes())}.")
        for pattern, replacement in _REWRITES.items():
            cause = re.sub(pattern, replacement, cause)
        raise InstrecError(f"{cause[:400]}\n{_REMEDY}")


def plain_settings(parser: LightningArgumentParser, config: Namespace) -> dict[str, Any]:
    """`config` as plain values, with only those nulls that a default would otherwise replace."""
    text = parser.dump(config)
    settings: dict[str, Any] = yaml.safe_load(text)
    _add_nulls(settings, yaml.safe_load(parser.dump(parser.parse_string(text))))
    return settings


def _add_nulls(settings: dict[str, Any], with_defaults: dict[str, Any]) -> None:
    for key, value in with_defaults.items():
        if isinstance(inner := settings.setdefault(key, None), dict) and isinstance(value, dict):
            _add_nulls(inner, value)


def check_shapes(config: Namespace) -> None:
    """Refuse what jsonargparse lets through: null for any option, and one value for a group."""
    if not isinstance(config["trainer"], Namespace) or "strategy" not in config["trainer"]:
        raise InstrecError("trainer takes settings, such as `max_epochs: 10`.")
    for name in ("model", "data"):
        if (spec := config.get(name)) and "init_args" in spec:
            _check_options(resolve_name(spec.class_path), spec.init_args, name)


def _check_options(owner: Any, given: Namespace, prefix: str) -> None:
    for name, option in signature(owner).parameters.items():
        kind, value = option.annotation, given.get(name, option.default)
        optional = kind in (Any, bool) or isinstance(kind, str) or NoneType in get_args(kind)
        if is_dataclass(kind) and isinstance(value, Namespace):
            _check_options(kind, value, f"{prefix}.{name}")
        elif is_dataclass(kind) and not (is_dataclass(value) or isinstance(value, dict)):
            raise InstrecError(f"{prefix}.{name} takes settings, not one value.\n{_REMEDY}")
        elif value is None and is_dataclass(owner) and option.default is not None and not optional:
            raise InstrecError(f"{prefix}.{name} needs a value; it cannot be null or empty.")
