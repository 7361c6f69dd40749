"""Whatever a release offered to programs and command lines is still there.

surface.txt is `listing()` of its release, and is never edited. It has a line for each module,
callable and command, with its names, arguments (`0:name` by position, `name=value` for a choice),
or flags. What a caller must give is marked with `!`.
"""

import argparse
import contextlib
import dataclasses
import inspect
import io
import re
import typing
from importlib import import_module
from pathlib import Path
from unittest import mock

import numpy as np

import instrec
from instrec.cli import main

MODULES = ("instrec", "instrec.data", "instrec.models")
# Outside those modules' exports, but shown in the manual.
DOCUMENTED = {
    "instrec.encoders": ("EncoderSettings", "load_encoder"),
    "instrec.Recognizer": ("load", "tag", "tag_files", "embed", "embed_windows", "fingerprint"),
    "instrec.data.ClipDataModule": ("list_clips", "folder", "fetch"),
}
TRAINER_COMMANDS = ("fit", "validate", "test", "predict")


def choices(hint):
    if typing.get_origin(hint) is typing.Literal:
        return list(typing.get_args(hint))
    return [value for part in typing.get_args(hint) for value in choices(part)]


def arguments(name, function):
    """Yields the line of a callable, and one for each of its groups of options."""
    items = []
    try:
        signature = inspect.signature(function, eval_str=True)
    except NameError:  # A type that is imported only for type checkers.
        signature = inspect.signature(function)
    for position, each in enumerate(signature.parameters.values()):
        if each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            continue
        items += [each.name, *(f"{each.name}={value}" for value in choices(each.annotation))]
        if each.kind != each.KEYWORD_ONLY:
            items.append(f"{position}:{each.name}")
        if each.default is each.empty:
            items.append(f"!{each.name}")
        elif dataclasses.is_dataclass(each.default):
            for group, fields in arguments(f"{name}.{each.name}", type(each.default)):
                yield group, [field for field in fields if ":" not in field]
    yield name, items


def python_surface():
    exported = {module: import_module(module).__all__ for module in MODULES}
    owners = {module: import_module(module) for module in (*MODULES, "instrec.encoders")}
    for path, names in (exported | DOCUMENTED).items():
        yield path, [name for name in names if hasattr(owners[path], name)]
        for name in names:
            value = owners[f"{path}.{name}"] = getattr(owners[path], name, None)
            if callable(value) and Exception not in getattr(value, "__mro__", ()):
                yield from arguments(f"{path}.{name}()", value)
    tone = np.sin(np.arange(32000) / 5)
    result = instrec.Recognizer.load("notes").tag(tone, 16000, timeline=True)
    for name, value in {"result": result, "result.timeline": result.timeline[0]}.items():
        yield name, [each for each in dir(value) if not each.startswith("_")]


class Parsing(BaseException):
    """Carries a command's parser out of the command."""


def flags(name, parser):
    items = []
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            items += action.choices
            for command, subparser in action.choices.items():
                yield from flags(f"{name} {command}", subparser)
            continue
        position = sum(item.startswith("!#") for item in items)
        for flag in action.option_strings or [f"#{position}"]:
            items += [flag, *(f"{flag}={value}" for value in action.choices or ())]
            items += [f"{flag}..."] * (action.nargs in ("+", "*")) + [f"!{flag}"] * action.required
    yield name, items


def printed(*args):
    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
        main(list(args))
    return text.getvalue()


def command_surface():
    def stop(parser, *_):
        raise Parsing(parser)

    commands = re.findall(r"^  ([a-z]+) ", printed("--help"), re.MULTILINE)
    yield "$ instrec", commands
    for command in commands:
        if command in TRAINER_COMMANDS:
            # The options within these are the arguments of the classes, or Lightning's.
            found = re.findall(r"(?<= )--?[a-z_]+(?=[ ,\[\n])", printed(command, "--help"))
            yield f"$ instrec {command}", sorted(set(found))
            continue
        try:
            with mock.patch.multiple(
                argparse.ArgumentParser, parse_args=stop, parse_intermixed_args=stop
            ):
                main([command])
        except Parsing as parsing:
            yield from flags(f"$ instrec {command}", parsing.args[0])


def listing():
    configs = Path(instrec.__file__).parents[1] / "configs"
    names = sorted(path.relative_to(configs).as_posix() for path in configs.rglob("*.yaml"))
    return dict([*python_surface(), *command_surface(), ("configs", names)])


def breaks(released, current):
    found = []
    for owner, items in released.items():
        if owner not in current:
            found.append(f"{owner} is gone")
            continue
        old, new = set(items), set(current[owner])
        found += [f"{owner} lost {item}" for item in sorted(old - new) if item[0] != "!"]
        found += [f"{owner} now needs {item[1:]}" for item in sorted(new - old) if item[0] == "!"]
    return found


def test_nothing_that_was_released_is_gone():
    current, found = listing(), {}
    for path in Path(__file__).parent.glob("*/surface.txt"):
        lines = (line.split(" |") for line in path.read_text().splitlines())
        found[path.parent.name] = breaks({owner: items.split() for owner, items in lines}, current)
    assert found == {"release_0_1": [], "release_0_2": []}


def test_additions_pass_and_removals_fail():
    def compared_to(new):
        return breaks(dict(arguments("f", lambda a, b=1: 0)), dict(arguments("f", new)))

    assert compared_to(lambda a=0, b=1, c=2: 0) == []
    assert compared_to(lambda a: 0) == ["f lost 1:b", "f lost b"]
    assert compared_to(lambda a, c=2, b=1: 0) == ["f lost 1:b"]
    assert compared_to(lambda a, b=1, *, c: 0) == ["f now needs c"]
