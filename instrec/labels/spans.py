"""Labelled spans: Audacity's label files, and spans that overlap."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from instrec.files.code_pages import decode
from instrec.files.tables import Row, read_bytes
from instrec.labels.clip import Clip
from instrec.labels.names import LabelNames
from instrec.labels.rows import read_labels, read_span

_TIME = r"-?\d+(?:[.,]\d+)?"
_AUDACITY_LINE = re.compile(rf"\s*{_TIME}\t{_TIME}(?:\t|$)")
_MAX_BORDER_SHARE = 0.1  # Of a span. Borders that were set by hand overlap a little.


def audacity_files(audio: Sequence[Path]) -> dict[Path, Path]:
    """The label file of each audio file that has one.

    It is take.txt or take.wav.txt for take.wav, or has any name if both are alone in a folder.
    """
    folders = defaultdict(list)
    for path in audio:
        folders[path.parent].append(path)
    found = {}
    for folder, paths in folders.items():
        texts = {
            each.stem: each for each in folder.glob("[!.]*.[tT][xX][tT]") if _is_audacity(each)
        }
        for path in paths:
            only = next(iter(texts.values())) if len(paths) == len(texts) == 1 else None
            if text := texts.get(path.name) or texts.get(path.stem) or only:
                found[path] = text
    return found


def audacity_clips(
    files: dict[Path, Path], names: LabelNames, say: Callable[[str], None]
) -> list[Clip]:
    """A clip for each labelled region. Regions with the same times are one clip."""
    clips: dict[tuple[Path, tuple[float, float] | None], Clip] = {}
    passed_over = []
    for audio, file in files.items():
        text, western = decode(read_bytes(file))
        for number, line in enumerate(text.split("\n"), 1):
            if not line.strip() or line.startswith("\\"):  # A label's range of frequencies.
                continue
            start, end, cell = [*map(str.strip, line.split("\t", 2)), "", ""][:3]
            row = Row(file, number, {"start": start, "end": end}, number not in western)
            if row.seconds("start") == row.seconds("end") or not cell:
                passed_over.append(f"{file}, line {number}")
                continue
            span, (labels, known) = read_span(row), read_labels(row, cell, names)
            first = clips.get((audio, span), Clip(audio, labels))
            labels |= first.labels
            known = None if known is None and first.known is None else labels
            clips[audio, span] = Clip(audio, labels, known=known, span=span)
    if passed_over:
        say(f"Passed over {len(passed_over)} point labels or empty ones, such as {passed_over[0]}.")
    return list(clips.values())


def mask_overlaps(clips: list[Clip], say: Callable[[str], None]) -> list[Clip]:
    """Where spans of a file overlap, the classes of one are not absent in the other but unknown."""
    spans = defaultdict(list)
    for index, clip in enumerate(clips):
        if clip.span:
            spans[clip.path].append((*clip.span, index))
    heard: dict[int, set[str]] = defaultdict(set)
    for each in spans.values():
        running: list[tuple[float, float, int]] = []
        for span in sorted(each):
            running = [earlier for earlier in running if earlier[1] > span[0]]
            for earlier in running:
                shared = min(span[1], earlier[1]) - span[0]
                for (start, end, index), other in ((span, earlier), (earlier, span)):
                    others = clips[other[2]].labels - clips[index].labels
                    # A row that answers class by class has said what is absent.
                    is_open = others and clips[index].known is None
                    if is_open and shared > _MAX_BORDER_SHARE * (end - start):
                        heard[index] |= others
            running.append(span)
    if not heard:
        return clips
    say(f"{len(heard)} spans overlap others, whose classes count as unknown in them.")
    classes = frozenset().union(*{clip.known or clip.labels for clip in clips})
    return [replace(c, known=classes - heard[i]) if i in heard else c for i, c in enumerate(clips)]


def _is_audacity(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return bool(_AUDACITY_LINE.match(decode(file.read(200))[0].lstrip().partition("\n")[0]))
    except OSError:
        return False
