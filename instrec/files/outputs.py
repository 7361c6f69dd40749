"""The check that a command makes before it writes: no output may cost the user a file.

An existing file is judged by its content, as a name says little after a slip such as
`--output *.mp3`. It is replaced only if the same command wrote it, or if it is empty or plain text.
"""

import codecs
import json
import mmap
import os
import re
import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

from instrec.errors import InstrecError
from instrec.files.storage import check_output
from instrec.files.tables import LABEL_HEADERS, OTHER_LABEL_HEADERS, header_key
from instrec.resources import checkpoints_dir

PLAYLIST_HEADER = "#EXTM3U\n# Written by instrec tag\n"

_HEAD_BYTES = 1 << 20
_TABLE_LINES = 20
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0e-\x1a]")
_RESULTS_HEADER = re.compile(r'"?path"?([,;\t])"?duration"?\1"?instruments"?\1"?timeline\b')
_AUDIO = re.compile(rb"RIFF|RF64|FORM|ID3|fLaC|OggS|caff|\.snd|MThd|\xff[\xe0-\xfd]|.{4}ftyp", re.S)
_MODEL = re.compile(rb'.{8}\{"|PK.{28}[^/]*/data\.pkl|\x08.\x12.pytorch', re.S)


@dataclass(frozen=True)
class Output:
    """A file to write. `is_own` says whether an existing file is this output from an earlier call.

    `path` is None for an option that was not given.
    """

    path: Path | None
    is_own: Callable[[Path], bool]


def check_outputs(outputs: Iterable[Output], inputs: Iterable[str | Path] = ()) -> None:
    """Refuse outputs that are unwritable, the same file, an input, or somebody else's data."""
    inputs = list(inputs)
    earlier: list[Path] = []
    for output in outputs:
        if (path := output.path) is None:
            continue
        check_output(path, inputs)
        if path.exists() and not path.is_file():
            continue  # A device or a pipe holds nothing to lose.
        if any(_same_file(path, other) for other in earlier):
            raise InstrecError(f"Two outputs would be written to {path}. Give each its own name.")
        earlier.append(path)
        if path.exists() and path.stat().st_size and not output.is_own(path):
            _refuse_if_data(path)


def model_files(model: str) -> list[Path]:
    """The files that a model's name, file or run folder can stand for, to list among the inputs."""
    shipped = [path for path in checkpoints_dir().glob("*") if path.stem == model]
    return [Path(model), Path(model, "model.safetensors"), *shipped]


def is_results(path: Path) -> bool:
    """Whether the file is an output of `tag`, in any of its formats."""
    first = (text := _head(path)).partition("\n")[0].rstrip()
    if results_format(path) != "csv":
        return text.startswith(PLAYLIST_HEADER) or results_format(path) is not None
    # Saved by a spreadsheet, or with a column of labels added, it has become somebody's table.
    added = {header_key(name).rstrip("0123456789") for name in first.split(",")[4:]}
    is_ours = first.startswith("path,duration,instruments,timeline,")
    return is_ours and not added.intersection(LABEL_HEADERS + OTHER_LABEL_HEADERS)


def results_format(path: Path) -> str | None:
    """Whether a file holds records of `tag` as "json" (a list or lines), "csv" or "table"."""
    if not os.path.isfile(path) or not os.access(path, os.R_OK):  # noqa: PTH113
        return None
    first = (text := _head(path)).partition("\n")[0]
    if _RESULTS_HEADER.match(first):
        return "csv"
    if first.split() == ["file", "length", "instruments"]:
        return "table"
    try:
        record, _ = json.JSONDecoder().raw_decode(text.lstrip("[ \r\n"))
    except (ValueError, RecursionError):
        is_torn = text.startswith('{"path": ') and "\n" not in text  # By a kill.
        return "json" if is_torn or text == "[\n]\n" else None
    keys = set(record) - {"track", "title", "start", "end"} if isinstance(record, dict) else set()
    return (
        "json" if keys >= {"path", "instruments", "scores"} or keys == {"path", "error"} else None
    )


def is_tag_page(path: Path) -> bool:
    text = _head(path)
    return text.startswith("<!doctype html>") and "<title>Instruments</title>" in text


def is_plot(path: Path) -> bool:
    """Matplotlib names itself in each PNG, SVG and PDF file."""
    with path.open("rb") as file:
        drawn = file.read(5).startswith((b"\x89PNG", b"<?xml", b"%PDF"))
    return drawn and _contains(path, b"Matplotlib v")


def is_exported_graph(path: Path) -> bool:
    """An ONNX file starts with its version field, and ours have these keys in their metadata."""
    keys = b"\n\x0bclass_names\x12", b"\n\nthresholds\x12"
    return _head(path).startswith("\x08") and all(_contains(path, key) for key in keys)


def is_boundaries(path: Path) -> bool:
    return re.match(r'\{\s*"format":\s*"instrec-partials"', _head(path)) is not None


def _refuse_if_data(path: Path) -> None:
    with path.open("rb") as file:
        start = file.read(512)
    text = _head(path)
    if _MODEL.match(start) and _CONTROL_CHARACTERS.search(text):
        content = "a model"
    elif _CONTROL_CHARACTERS.search(text):
        content = "audio" if _AUDIO.match(start) else "data"
    elif text.lstrip().startswith(("{", "[")):
        content = "JSON data"
    elif text.startswith("#EXTM3U") or path.suffix.lower() in (".m3u", ".m3u8", ".cue"):
        content = "a list of tracks"
    elif _is_table(path, text):
        content = "a table"
    else:
        return
    raise InstrecError(
        f"{path} holds {content} and is not an earlier output of this command, so it is not "
        "overwritten. Choose another name, or delete the file first."
    )


def _is_table(path: Path, text: str) -> bool:
    lines = [line for line in text.splitlines() if line.strip()][:_TABLE_LINES]
    if any(2 * sum(separator in line for line in lines) > len(lines) for separator in ",;\t|"):
        return True
    # A table of one column has no separators: a list of clips, or IRMAS's labels beside a clip.
    return bool(lines) and (
        path.resolve().suffix.lower() in (".csv", ".tsv", ".tab")
        or all(re.fullmatch(r"[a-z]{3}\s*", line) for line in lines)
    )


def _head(path: Path) -> str:
    with path.open("rb") as file:
        data = file.read(_HEAD_BYTES)
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return data.decode("utf-16" if wide else "utf-8-sig", errors="replace")


def _contains(path: Path, part: bytes) -> bool:
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        return data.rfind(part) >= 0


def _same_file(one: Path, other: Path) -> bool:
    if one.exists() and other.exists():
        return one.samefile(other)
    names = [os.path.realpath(one), os.path.realpath(other)]
    if sys.platform in ("darwin", "win32"):  # Their file systems ignore case by default.
        names = [name.casefold() for name in names]
    return names[0] == names[1]
