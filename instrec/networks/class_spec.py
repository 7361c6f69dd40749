"""A class of the user's, by its path and arguments, as configs and model files name it."""

import json
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from copy import deepcopy
from dataclasses import dataclass, field
from functools import partial
from inspect import signature
from pkgutil import resolve_name
from typing import Any

from instrec.errors import InstrecError

# instrec gives these to a constructor that names them.
SUPPLIED = frozenset({"num_classes", "rows", "frames", "sample_rate"})
_GIVEN_IN_PYTHON: dict[str, type] = {}  # A class inside a function has no path to import.


@dataclass(frozen=True)
class ClassSpec:
    """Nothing is imported until `load` or `build` is called."""

    class_path: str
    init_args: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, value: Any) -> "ClassSpec":
        """From a path, a dict as in a config, a class, or a `functools.partial` of a class."""
        if isinstance(value, cls):
            return value
        if isinstance(value, str):
            return cls(value)
        if isinstance(value, dict) and "class_path" in value:
            return cls(str(value["class_path"]), dict(value.get("init_args") or {}))
        kind, arguments = value, {}
        if isinstance(value, partial) and not value.args:
            kind, arguments = value.func, value.keywords
        if not isinstance(kind, type):
            raise InstrecError(
                "Give a class, its path, or functools.partial(CLASS, name=value), so that instrec "
                f"can build it again from a file; not {type(value).__name__}."
            )
        _GIVEN_IN_PYTHON[path := f"{kind.__module__}.{kind.__qualname__}"] = kind
        try:
            return cls(path, json.loads(json.dumps(arguments)))
        except TypeError as error:
            raise InstrecError(f"The arguments of {path} must be plain values: {error}.") from error

    def load(self) -> type:
        from torch import nn

        try:
            with working_folder_on_path():
                kind = _GIVEN_IN_PYTHON.get(self.class_path) or resolve_name(self.class_path)
        except (ImportError, AttributeError, ValueError) as error:
            raise InstrecError(
                f"Cannot import {self.class_path}: {error}. "
                "Its file must be in the working folder, or on PYTHONPATH."
            ) from error
        if not (isinstance(kind, type) and issubclass(kind, nn.Module)):
            raise InstrecError(f"{self.class_path} must be a subclass of torch.nn.Module.")
        return kind

    def with_flags(self, flags: Sequence[str] = ()) -> "ClassSpec":
        """Checked against the constructor, with flags such as `--hidden=64`, and its defaults."""
        import yaml

        with self._parser() as parser:
            args = [f"--init_args={json.dumps(self.init_args)}", *flags]
            given = parser.parse_args(args, defaults=False)
            arguments = yaml.safe_load(parser.dump(given, skip_unset=False))
        defaults = {}
        for name, each in signature(self.load()).parameters.items():
            with suppress(TypeError):  # Such as a function, or no default at all.
                defaults[name] = json.loads(json.dumps(each.default))
        own = {name: value for name, value in defaults.items() if name not in SUPPLIED}
        return ClassSpec(self.class_path, own | arguments)

    def build(self, **supplied: Any) -> Any:
        kind = self.load()
        with self._parser() as parser:
            parsed = parser.parse_object(deepcopy(self.init_args), defaults=False)
            arguments = vars(parser.instantiate(parsed))
        named = signature(kind).parameters.keys() & supplied.keys()
        return kind(**{name: supplied[name] for name in named}, **arguments)

    @contextmanager
    def _parser(self) -> Iterator[Any]:
        """jsonargparse turns plain values into the types that the constructor declares."""
        from jsonargparse import ArgumentError, ArgumentParser

        parser = ArgumentParser(exit_on_error=False, allow_abbrev=False, prog=self.class_path)
        parser.add_argument("--init_args", action="config")
        parser.add_class_arguments(
            self.load(), skip=set(SUPPLIED), fail_untyped=False, instantiate=False
        )
        try:
            with working_folder_on_path():
                yield parser
        except ArgumentError as error:
            cause = " ".join(str(error).split())[:300]
            raise InstrecError(f"The arguments of {self.class_path} are wrong: {cause}") from error


@contextmanager
def working_folder_on_path() -> Iterator[None]:
    """Find `mine.py` as `python -m` does. The `instrec` script would not look there."""
    absent = "" not in sys.path
    sys.path += [""] * absent
    try:
        yield
    finally:
        if absent:
            sys.path.remove("")
