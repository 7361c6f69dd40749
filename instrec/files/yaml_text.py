"""YAML as it is typed and pasted: with tabs and no-break spaces where it needs plain spaces."""

import re
from contextlib import suppress

import yaml

_ODD_SPACE = re.compile(r"[\t\xa0\u2000-\u200a\u202f\u3000]")
_TAB_INDENT = re.compile(r"^ *\t[ \t]*", re.MULTILINE)
_TAB_WIDTHS = (2, 4, 8)


def with_plain_spaces(text: str) -> str:
    """The spaces within a key or a value stay, and so do tabs that leave the nesting open."""
    if not _ODD_SPACE.search(text):
        return text
    readings = {}
    for width in (None, *_TAB_WIDTHS):  # Within a value of several lines, a tab is no fault.
        with suppress(yaml.YAMLError, RecursionError):
            spaced = _between_values(text if width is None else _expanded(text, width))
            readings[repr(list(yaml.parse(spaced, yaml.SafeLoader)))] = spaced
            if width is None:
                break
    return readings.popitem()[1] if len(readings) == 1 else text


def has_tab_indents(text: str) -> bool:
    return _TAB_INDENT.search(text) is not None


def _expanded(text: str, width: int) -> str:
    return _TAB_INDENT.sub(lambda indent: indent[0].expandtabs(width), text)


def _between_values(text: str) -> str:
    letters = list(_ODD_SPACE.sub(" ", text))
    for indent in _TAB_INDENT.finditer(text):
        letters[slice(*indent.span())] = indent[0]
    for token in yaml.scan("".join(letters), yaml.SafeLoader):
        if isinstance(token, yaml.ScalarToken):
            within = slice(token.start_mark.index, token.end_mark.index)
            letters[within] = text[within]
    return "".join(letters)
