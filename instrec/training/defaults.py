"""The defaults of the options that a config leaves out, because it is older than they are."""

import json
from dataclasses import asdict, is_dataclass
from importlib import import_module
from inspect import signature
from typing import Any

from instrec.training.folder import flatten

_PACKAGES = {"model": "instrec.models", "data": "instrec.data"}


def with_defaults(settings: dict[str, Any]) -> dict[str, Any]:
    """Flattened settings, and the defaults of the others. No class of the user's is imported."""
    from lightning import Trainer

    owners: dict[str, Any] = {"trainer": Trainer}
    for group, package in _PACKAGES.items():
        name = str(settings.get(f"{group}.class_path")).removeprefix(f"{package}.")
        owners[group] = getattr(import_module(package), name, None)
    defaults = {group: _defaults(owner) for group, owner in owners.items() if callable(owner)}
    # As a file holds them: lists for tuples, and text for paths.
    return flatten(json.loads(json.dumps(defaults, default=str))) | settings


def _defaults(owner: Any) -> dict[str, Any]:
    return {
        name: asdict(each.default) if is_dataclass(each.default) else each.default  # type: ignore[arg-type]
        for name, each in signature(owner).parameters.items()
        if each.default is not each.empty
    }
