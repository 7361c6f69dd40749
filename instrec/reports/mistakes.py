"""The clips that a model gets most wrong, to listen to."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from instrec.console import printable
from instrec.errors import AudioError
from instrec.evaluation.metrics import Evaluation
from instrec.labels.clip import Clip
from instrec.reports.page import ReportSection, Sound

_EXCERPT_SECONDS = 8.0
_LEAD_IN_SECONDS = 2.0
_SAMPLE_RATE = 22050


def excerpt(clip: Clip, offset_seconds: float, sample_rate: int) -> np.ndarray:
    """Some seconds from this far into a clip, without decoding the rest of a long file."""
    first, last = clip.span or (0.0, np.inf)
    start = first + offset_seconds
    return replace(clip, span=(start, min(last, start + _EXCERPT_SECONDS))).read(sample_rate)[0]


def worst_mistakes(
    title: str,
    evaluation: Evaluation,
    clips: Sequence[Clip],
    strongest: Callable[[int, int], float],
    count: int,
) -> ReportSection:
    """A mistake is the worse the farther its score is from the truth, which is 0 or 1.

    `strongest(row, column)` is when a class scores highest, in seconds into a clip. In a long
    clip, that is the place to listen.
    """
    names, targets = np.array(evaluation.class_names), evaluation.targets
    wrong = (evaluation.predictions != targets) & evaluation.known
    errors = np.abs(evaluation.scores - targets) * wrong
    order = np.argsort(-errors.sum(axis=1), kind="stable")
    mistaken = order[wrong.any(axis=1)[order]]
    worst, sounds, unheard = mistaken[:count], [], []
    for row in worst:
        clip, findings = clips[row], {}
        for kind, columns in (("missed", targets[row]), ("wrongly named", ~targets[row])):
            chosen = wrong[row] & columns
            pairs = zip(names[chosen], evaluation.scores[row, chosen], strict=True)
            findings[kind] = [f"{name} ({score:.2f})" for name, score in pairs]
        offset, samples = _around(clip, float(strongest(row, errors[row].argmax())))
        start = (clip.span[0] if clip.span else 0.0) + offset
        where = f" from {int(start) // 60}:{int(start) % 60:02}" if start else ""
        path, labels = printable(clip.path), ", ".join(sorted(clip.labels)) or "no instrument"
        found = "; ".join(f"{kind} {each}" for kind, some in findings.items() for each in some)
        cells: dict[str, str | float] = {"path": path, "start": round(start, 2), "labels": labels}
        cells |= {kind: ", ".join(some) for kind, some in findings.items()}
        caption = f"{path}{where}, labelled {labels}: {found}"
        if samples is None:
            unheard.append(caption)
        else:
            sounds.append(Sound(caption, samples, _SAMPLE_RATE, cells))
    note = f"The worst {len(worst)} of {len(mistaken)} clips with mistakes."
    if unheard:
        note += f" These have no audio that can be read: {'. '.join(unheard)}."
    return ReportSection(
        title, sounds=sounds, note=note if len(worst) else "No clip has a mistake."
    )


def _around(clip: Clip, seconds: float) -> tuple[float, np.ndarray | None]:
    """An excerpt with this moment in it, and its offset. A short clip is heard whole."""
    offset = max(0.0, seconds - _LEAD_IN_SECONDS)
    try:
        samples = excerpt(clip, offset, _SAMPLE_RATE)
        if offset and (lacking := _EXCERPT_SECONDS - len(samples) / _SAMPLE_RATE) > 0:
            offset = max(0.0, offset - lacking)
            samples = excerpt(clip, offset, _SAMPLE_RATE)
    except AudioError:  # Such as features that came without their audio.
        return 0.0, None
    return offset, samples
