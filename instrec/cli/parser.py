"""LightningCLI's parser, with errors of a line or two."""

import re
from typing import Any, NoReturn

from lightning.pytorch.cli import LightningArgumentParser

from instrec.cli.configs import recipes
from instrec.errors import InstrecError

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
        super().__init__(*args, **kwargs)

    def error(self, message: str, ex: Exception | None = None) -> NoReturn:
        lines = [line.strip().removeprefix("- ") for line in message.splitlines()]
        cause = " ".join(line for line in lines if line and not line.startswith(_NOISE))
        if "required" in cause and "model" in cause:
            raise InstrecError(f"Name a recipe with --config: {', '.join(recipes())}.")
        for pattern, replacement in _REWRITES.items():
            cause = re.sub(pattern, replacement, cause)
        raise InstrecError(f"{cause[:400]}\n{_REMEDY}")
