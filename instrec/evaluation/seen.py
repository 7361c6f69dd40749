"""The one check for clips that a model has seen. It goes by recording, and by sound."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from instrec.labels.clip import Clip, Split
from instrec.labels.digests import seen_clips

if TYPE_CHECKING:
    from instrec.inference.ensemble import Ensemble
    from instrec.inference.model import Model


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
