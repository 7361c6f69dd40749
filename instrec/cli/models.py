"""`instrec models`: list the named models, or tell where a model came from."""

import argparse
import textwrap
from collections.abc import Iterable

from instrec.console import printable_lines


def main(args: list[str]) -> int:
    parser = argparse.ArgumentParser(
        prog="instrec models", description="List the named models, or describe the given ones."
    )
    parser.add_argument(
        "models", nargs="*", default=[], metavar="MODEL", help="a name, file or run folder"
    )
    names = parser.parse_args(args).models
    from instrec.inference.model_file import describe
    from instrec.inference.named import NAMED_MODELS, class_names, is_named, model_path

    for name in names or NAMED_MODELS:
        if is_named(name):
            print(f"{name}: {NAMED_MODELS[name].description}\n{_filled(sorted(class_names(name)))}")
            continue
        spec, facts = describe(model_path(name))
        metrics = facts.pop("metrics", None)
        facts = {"architecture": getattr(spec, "architecture", "ensemble")} | facts
        facts |= {"code": ", ".join(spec.class_paths)} if spec.class_paths else {}
        facts |= metrics if isinstance(metrics, dict) else {"metrics": "not recorded"}
        lines = [f"    {key}: {value}" for key, value in facts.items()]
        print(printable_lines("\n".join([f"{name}:", _filled(spec.class_names), *lines])))
    return 0


def _filled(names: Iterable[str]) -> str:
    return textwrap.indent(textwrap.fill(", ".join(names), 96), "    ")
