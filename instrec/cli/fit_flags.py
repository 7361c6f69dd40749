"""The flags of `fit` that `reproduce` and `sweep` pass on to their runs."""

import argparse
import re
from collections.abc import Sequence


def parse_with_fit_flags(
    parser: argparse.ArgumentParser, args: list[str], groups: Sequence[str]
) -> tuple[argparse.Namespace, list[str]]:
    """The command's own options, and the flags of `groups` such as `data`, as `--name=value`."""
    passed_on = re.compile(rf"--({'|'.join(groups)})(\.[^=]+)?(?==|$)")
    names = dict.fromkeys(found[0] for arg in args if (found := passed_on.match(arg)))
    for name in names:
        parser.add_argument(name, dest=name, action="append", help=argparse.SUPPRESS)
    options = parser.parse_args(args)
    return options, [f"{name}={value}" for name in names for value in getattr(options, name)]
