"""The one check for clips that a model has seen. It goes by recording, and by sound."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from instrec.data.clip import Clip, Split
from instrec.data.digests import recording_digests
from instrec.inference.spec import short_digest

if TYPE_CHECKING:
    from instrec.inference.ensemble import Ensemble
    from instrec.inference.model import Model


def seen_clips(clips: Sequence[Clip], record: Iterable[str]) -> list[Clip]:
    """The clips that share a file, a sound or a group with audio whose digest is in `record`."""
    if not (known := set(map(short_digest, record))):
        return []
    direct = [not known.isdisjoint(map(short_digest, each)) for each in recording_digests(clips)]
    groups = {clip.group for clip, seen in zip(clips, direct, strict=True) if seen and clip.group}
    return [clip for clip, seen in zip(clips, direct, strict=True) if seen or clip.group in groups]


def record_of(model: "Model | Ensemble", split: Split = "test") -> set[str]:
    """What must stay out of `split`: training clips, and from a test the validation clips too."""
    specs = [member.spec for member in model.models()]
    record = {digest for spec in specs for digest in spec.trained_on or ()}
    if split == "test":
        record.update(digest for spec in specs for digest in spec.validated_on or ())
    return record


def leak(name: str, model: "Model | Ensemble", clips: Sequence[Clip], split: Split) -> str | None:
    """What to tell the user if a score of `model` on `clips` would count what it has seen."""
    records = {"trained": record_of(model, "val"), "validated": record_of(model, split)}
    for verb, record in records.items():
        if seen := seen_clips(clips, record):
            return (
                f"{name} was {verb} on {len(seen)} of these {len(clips)} {split} clips, such as "
                f"{seen[0].path}.\nUse the data, the --data.seed and the fractions that it was "
                "trained with, or a table with a split column."
            )
    return None
