"""`split.csv`: a run's clips, so that a resumed run cannot go on with other ones."""

import csv
from collections import defaultdict
from pathlib import Path

from instrec.data import ClipDataModule
from instrec.errors import InstrecError
from instrec.files.storage import open_text
from instrec.files.tables import csv_text
from instrec.inference.spec import short_digest
from instrec.labels.clip import SPLITS
from instrec.labels.digests import clip_digests, file_digests, fingerprint

_NAME = "split.csv"
_COLUMNS = ("path", "start", "end", "split", "labels", "bytes", "sound")
_Rows = list[dict[str, str]]


def split_rows(data: ClipDataModule) -> _Rows:
    rows = []
    for split in SPLITS:
        clips = data.recordings(split)
        files = file_digests(clips)
        for clip, digest in zip(clips, clip_digests(clips), strict=True):
            sound = fingerprint([files[str(file)].sound for file in clip.files], clip.span)
            cells = [
                csv_text(str(clip.path)),
                *map(str, clip.span or ("", "")),
                split,
                csv_text(";".join(sorted(clip.labels))),
                *map(short_digest, (digest, sound)),
            ]
            rows.append(dict(zip(_COLUMNS, cells, strict=True)))
    return rows


def write_split(folder: Path, rows: _Rows) -> None:
    with open_text(folder / _NAME) as file:
        writer = csv.DictWriter(file, _COLUMNS)
        writer.writeheader()
        writer.writerows(rows)


def check_split(folder: Path, rows: _Rows) -> None:
    """Refuse clips, labels or splits other than the run's. Runs before version 0.3 have no list."""
    if not (path := folder / _NAME).is_file():
        return
    try:
        with path.open(encoding="utf-8", newline="") as file:
            changes = _changes(list(csv.DictReader(file)), rows)
    except (KeyError, TypeError, ValueError, csv.Error) as error:
        raise InstrecError(f"{path} is damaged. Delete it to resume unchecked.") from error
    if changes:
        more = f", and there are {len(changes) - 1} more changes" if changes[1:] else ""
        raise InstrecError(
            f"A run keeps its clips and its split, but since {folder} began, {changes[0]}{more}.\n"
            "Put the data and its options back as they were, or give a new --run_dir."
        )


def _changes(before: _Rows, now: _Rows) -> list[str]:
    """The causes first: a clip that is new or gone moves others to another split."""
    # Two machines may decode the same bytes a little differently.
    sounds = {row["bytes"]: row["sound"] for row in before}
    old, new = defaultdict(list), defaultdict(list)
    for row in before:
        old[row["sound"]].append(row)
    for row in now:
        new[sounds.get(row["bytes"], row["sound"])].append(row)
    found = []
    for some, others, what in ((new, old, "is new or has changed"), (old, new, "is gone")):
        for sound, copies in some.items():
            found += [f"{row['path']} {what}" for row in copies[len(others.get(sound, ())) :]]
    for column in ("labels", "split"):
        for sound, copies in new.items():
            was, has = (sorted(row[column] for row in each) for each in (old[sound], copies))
            if len(was) == len(has) and was != has:
                found.append(f"the {column} of {copies[0]['path']} went from {was[0]} to {has[0]}")
    return found
