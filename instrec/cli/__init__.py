"""The `instrec` command. Each subcommand is imported only when it runs, so help needs no torch."""

import os
import sys
from collections.abc import Sequence
from importlib import import_module

from instrec import __version__
from instrec.cli.process import (
    avoid_read_only_home,
    expand_wildcards,
    reuse_memory,
    set_encodings,
    share_cores,
)
from instrec.console import say
from instrec.errors import InstrecError, missing_package, suggest

_COMMANDS = {
    "tag": "Name the instruments in files or folders",
    "models": "List the named models and their classes",
    "evaluate": "Score a model on a labelled folder",
    "embed": "Write the embeddings of files, for search and clustering",
    "fit": "Train a recipe, test it, and save a model file",
    "validate": "Score a checkpoint on the validation split",
    "test": "Score a checkpoint or an ensemble on the test split",
    "predict": "Tag a folder with a checkpoint, on one device or many",
    "reproduce": "Run all that a paper's tables need, and write the tables",
    "sweep": "Search a recipe's options without a server, and test the winner",
    "compare": "Print runs side by side, with intervals and paired differences",
    "explain": "Draw what a model sees in a file",
    "calibrate": "Fit and score a model's aggregation on whole songs",
    "generate": "Write training clips with a trained WaveGAN",
    "partials": "Identify the instrument of each note from its partials",
    "export": "Write a model as an ONNX graph",
    "cache": "Show the size of the cache, or clear it",
}
_TRAINER_COMMANDS = ("fit", "validate", "test", "predict")


def main(args: Sequence[str]) -> int:
    """Run a command line, and return its exit status."""
    command, *rest = args or ["--help"]
    if command in ("-h", "--help", "--version"):
        print(f"instrec {__version__}" if command == "--version" else _help())
        return 0 if args else 2
    try:
        if command not in _COMMANDS:
            raise InstrecError(f"There is no command {command!r}. {suggest(command, _COMMANDS)}")
        if command in _TRAINER_COMMANDS:
            return int(import_module("instrec.cli.train").main(list(args)))
        return int(import_module(f"instrec.cli.{command}").main(rest))
    except BrokenPipeError:
        raise
    except ModuleNotFoundError as error:
        if not error.name or "." in error.name:
            raise
        say(f"instrec: {missing_package(error.name, f'`{command}`')}")
        return 2
    except (InstrecError, OSError) as error:
        say(f"instrec: {str(error).strip()}")
        return 2


def run() -> None:
    """The console script."""
    set_encodings()
    share_cores()
    avoid_read_only_home()
    reuse_memory()
    try:
        status = main(expand_wildcards(sys.argv[1:]))
        sys.stdout.flush()
    except BrokenPipeError:
        # The reader, such as `head`, has left; Python would complain again when it flushes.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        status = 141
    except KeyboardInterrupt:
        status = 130
    sys.exit(status)


def _help() -> str:
    commands = "\n".join(f"  {name:<11}{text}" for name, text in _COMMANDS.items())
    return (
        "usage: instrec COMMAND [options]\n\nRecognise musical instruments in audio.\n\n"
        f"{commands}\n\nSee `instrec COMMAND --help`."
    )
