"""Labelled spans that overlap."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace

from instrec.labels.clip import Clip

_MAX_BORDER_SHARE = 0.1  # Of a span. Borders that were set by hand overlap a little.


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
