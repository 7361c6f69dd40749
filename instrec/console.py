"""Messages for the person at the terminal. They go to stderr, so that stdout holds only results."""

import re
import shlex
import sys
from collections.abc import Iterable, Iterator, Sequence
from typing import TypeVar

from rich import box
from rich.console import Console
from rich.progress import track
from rich.table import Column, Table
from rich.text import Text

T = TypeVar("T")

# What a terminal would obey, what would reorder a line, and bytes of a name that are not UTF-8.
_UNPRINTABLE = re.compile(r"[\x00-\x08\n-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: object) -> str:
    """A name on one line, with each control character spelt out as Python spells it."""
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], str(text))


def printable_lines(text: str) -> str:
    return "\n".join(map(printable, text.split("\n")))


def say(message: str) -> None:
    print(printable_lines(message), file=sys.stderr, flush=True)


def quote(argument: object) -> str:
    """A path or name as it is typed in this system's shell, for a command that is printed."""
    text = str(argument)
    if sys.platform != "win32":
        return shlex.quote(text)
    if re.fullmatch(r"[\w.:/\\-]+", text):
        return text
    # cmd.exe knows only double quotes. A backslash before the closing one would escape it.
    return '"' + re.sub(r"(\\+)$", r"\1\1", text) + '"'


def progress(items: Iterable[T], total: int, description: str) -> Iterator[T]:
    """Iterate with a bar, if stderr is a terminal."""
    if sys.stderr.isatty():
        items = track(items, description, total, console=Console(stderr=True), transient=True)
    return iter(items)


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]], title: str = "") -> None:
    """Print a table of plain text to stdout. Nothing is cut off when it is piped."""
    table = Table(*(Column(_text(name), overflow="fold") for name in header), box=box.SIMPLE_HEAD)
    for row in rows:
        table.add_row(*map(_text, row))
    console = Console(width=None if sys.stdout.isatty() else 1000)
    if title:
        console.print(_text(title))
    console.print(table)


def _text(text: str) -> Text:
    return Text(printable_lines(text))
