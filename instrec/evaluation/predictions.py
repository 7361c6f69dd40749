"""The table of each scored clip's truth and scores, such as a run's `test_predictions.csv`.

Its columns are `path`, `start`, `end` and `group`, then `true/CLASS` and `score/CLASS` for each
class. An unknown label is an empty cell, and so are the times of a clip that is a whole file.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from instrec.files.numbers import parse_number
from instrec.files.storage import open_text
from instrec.files.tables import Row, csv_line, csv_text, open_table
from instrec.labels.clip import Clip

_CLIP_COLUMNS = ("path", "start", "end", "group")


@dataclass(frozen=True)
class SavedPredictions:
    """A row for each clip; `targets`, `known` and `scores` are (clips, classes).

    Attributes:
        spans: Start and end in seconds, or None for a whole file.
        groups: Each clip's recording: its group, or else its file.
    """

    paths: list[str]
    spans: list[tuple[float, float] | None]
    groups: list[str]
    class_names: tuple[str, ...]
    targets: np.ndarray
    known: np.ndarray
    scores: np.ndarray


def predictions_file(run: Path, split: str) -> Path:
    return run / f"{split}_predictions.csv"


def recordings(clips: Sequence[Clip]) -> list[str]:
    """Each clip's group, or else its file."""
    return [clip.group or str(clip.path) for clip in clips]


def write_predictions(
    path: Path,
    clips: Sequence[Clip],
    class_names: Sequence[str],
    targets: np.ndarray,
    known: np.ndarray,
    scores: np.ndarray,
) -> None:
    """No score is rounded, so each falls on the same side of a threshold when it is read."""
    header = [f"{kind}/{name}" for name in class_names for kind in ("true", "score")]
    cells = np.empty((len(clips), len(header)), object)
    cells[:, 0::2] = np.where(known, np.where(targets, "1", "0"), "")
    cells[:, 1::2] = scores.astype(float)
    with open_text(path) as file:
        file.write(csv_line([*_CLIP_COLUMNS, *header]))
        for clip, group, row in zip(clips, recordings(clips), cells, strict=True):
            file.write(csv_line([str(clip.path), *(clip.span or ("", "")), group, *row]))


def read_predictions(path: Path) -> SavedPredictions:
    """Raises `InstrecError`, with the line and the cause, if the table is damaged."""
    table = open_table(
        path, [set(_CLIP_COLUMNS).issubset], f"the columns {', '.join(_CLIP_COLUMNS)}"
    )
    header, top = table.header, table.row(table.line)
    split = [cell.partition("/") for cell in header]
    keys = [f"{kind.strip().lower()}/{name}" if name else kind.lower() for kind, _, name in split]
    kinds = ("true/", "score/")
    names = tuple(dict.fromkeys(key.partition("/")[2] for key in keys if key.startswith(kinds)))
    if not names or not table.records:
        raise top.error("expected the columns true/CLASS and score/CLASS, and a row for each clip")
    wanted = [*_CLIP_COLUMNS, *(kind + name for kind in kinds for name in names)]
    for key in wanted:
        if keys.count(key) != 1:
            raise top.error(f"expected one column named {key}, but found {keys.count(key)}")
    columns = {key: keys.index(key) for key in wanted}
    rows = []
    for line, cells in table.records:
        if len(cells) <= max(columns.values()) or any(cells[len(header) :]):
            raise table.row(line).error(f"{len(cells)} cells, but the header has {len(header)}")
        rows.append(table.row(line, {key: cells[index] for key, index in columns.items()}))
        if not (rows[-1]["path"] and rows[-1]["group"]):
            raise rows[-1].error("each row needs a clip's path and group")
    truth = np.array([[_truth(row, f"true/{name}") for name in names] for row in rows])
    return SavedPredictions(
        [_text(row["path"]) for row in rows],
        [(r.number("start"), r.number("end")) if r["start"] or r["end"] else None for r in rows],
        [_text(row["group"]) for row in rows],
        names,
        truth == 1,
        ~np.isnan(truth),
        np.array([[row.number(f"score/{name}") for name in names] for row in rows]),
    )


def is_predictions(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(64).replace(b'"', b"").startswith(b"path,start,end,group,true/")


def _truth(row: Row, column: str) -> float:
    if not row[column]:
        return math.nan
    if (value := parse_number(row[column])) not in (0, 1):
        raise row.error(f"{column} must be 1, 0 or empty, not {row[column]!r}")
    return value


def _text(cell: str) -> str:
    """Without the apostrophe that keeps a spreadsheet from running it."""
    return cell[1:] if csv_text(cell[1:]) == cell else cell
