"""jsonargparse's YAML loader, made to refuse a repeated key and to keep nested nulls."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml
from jsonargparse import get_loader, set_loader

from instrec.errors import InstrecError
from instrec.files.tables import read_text
from instrec.files.yaml_text import has_tab_indents, with_plain_spaces

PARSER_MODE = "strict_yaml"


def read_config(path: Path) -> dict[str, Any]:
    """The settings in a YAML or JSON file, in any encoding that an editor saves."""
    text = read_text(path)
    try:
        content = _load(text, str(path))
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise InstrecError(f"{path}, line {line}: {error.reason}.") from error
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        where = f", line {mark.line + 1}" if mark else ""
        message = f"{path}{where}: {getattr(error, 'problem', error)}."
        if has_tab_indents(text):
            message += " The file is indented with tabs, where YAML needs spaces."
        raise InstrecError(message) from error
    if not isinstance(content, dict):
        raise InstrecError(f"{path} holds no settings; expected lines such as `model:`.")
    return content


def _load(text: str, source: str) -> Any:
    try:
        text = with_plain_spaces(text)
        for node in _nodes(yaml.compose(text, yaml.SafeLoader), "", {}, set(), source):
            # jsonargparse hands a nested flag's value on as Python prints it, so null as None.
            if node.value == "None" and not getattr(node, "style", None):
                end = node.end_mark.index
                text = f"{text[: end - 4]}null{text[end:]}"
        return get_loader("yaml")(text)
    except (ValueError, LookupError, AttributeError, RecursionError) as error:
        # PyYAML lets these through for values such as `0x_` and `!!bool maybe`.
        raise yaml.YAMLError(f"a value cannot be read ({error})") from error


def _nodes(
    node: yaml.Node | None, name: str, lines: dict[str, int], visited: set[int], source: str
) -> Iterator[yaml.Node]:
    """Each value once. Keys are compared by their dotted names, so `a.b` repeats `a: {b: 1}`."""
    if node is None or id(node) in visited:
        return
    visited.add(id(node))
    yield node
    if isinstance(node, yaml.SequenceNode):
        for item in node.value:
            yield from _nodes(item, name, {}, visited, source)
    elif isinstance(node, yaml.MappingNode):
        for key, value in node.value:
            dotted, line = f"{name}{key.value}", key.start_mark.line + 1
            if dotted in lines:
                # Not a YAMLError, which jsonargparse answers by taking the text for a string.
                raise InstrecError(
                    f"{source}, line {line}: {dotted} is repeated; it is also on line "
                    f"{lines[dotted]}. Give each key once."
                )
            lines[dotted] = line
            yield from _nodes(value, f"{dotted}.", lines, visited, source)


set_loader(PARSER_MODE, lambda text: _load(text, repr(text[:80])), (yaml.YAMLError,))
