"""The options of a LightningModule here are the fields of a dataclass."""

from dataclasses import asdict, fields, is_dataclass, replace
from typing import Any

from pydantic import TypeAdapter

from instrec.networks.class_spec import ClassSpec


def parse_options(module: Any) -> None:
    """Turn each group of options that was given as a dict, or as a class, into its dataclass."""
    for option in fields(module):
        kind: Any = option.type
        value = getattr(module, option.name)
        if kind == ClassSpec | None:
            value = value if value is None else ClassSpec.of(value)
        elif isinstance(value, dict) and "class_path" not in value:
            value = TypeAdapter(kind).validate_python(value)
        elif hasattr(kind, "custom") and not isinstance(value, kind):
            value = replace(option.default, custom=ClassSpec.of(value))  # type: ignore[type-var]
        setattr(module, option.name, value)


def plain_options(module: Any) -> dict[str, Any]:
    """The options as plain values, which a checkpoint can hold under `weights_only=True`."""
    options: dict[str, Any] = {
        each.name: getattr(module, each.name) for each in fields(module) if each.name != "compile"
    }
    return {
        name: asdict(value) if is_dataclass(value) and not isinstance(value, type) else value
        for name, value in options.items()
    }
