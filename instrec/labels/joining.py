"""What a clip's labels still say among the classes of other datasets."""

from collections.abc import Sequence, Set
from dataclasses import replace

from instrec.labels.clip import Clip

# OpenMIC's broad classes. Without them, IRMAS's guitars would never be absent beside OpenMIC.
KINDS = {
    "guitar": frozenset({"acoustic_guitar", "electric_guitar"}),
    "bass": frozenset({"bass_guitar", "double_bass"}),
}


def classes_of(clips: Sequence[Clip]) -> frozenset[str]:
    """Every class that is present in one of the clips, or is named as absent."""
    return frozenset(name for clip in clips for name in clip.labels | (clip.known or set()))


def among(clip: Clip, labelled: Set[str], classes: Set[str], beside_fuller: bool) -> Clip:
    """`clip`, from a dataset that labels `labelled`, with what is known of `classes`.

    Args:
        beside_fuller: It joins clips that name more than their predominant instrument, so an
            absence has come to mean that the instrument does not play at all.
    """
    labels, known = set(clip.labels), set(labelled if clip.known is None else clip.known)
    if clip.predominant and beside_fuller:
        known = set(labels)
    for broad, kinds in KINDS.items():
        if broad in labelled:
            if broad in known - labels:
                known |= kinds - labelled
        elif labels & kinds:
            labels.add(broad)
            known.add(broad)
        elif kinds <= known:
            known.add(broad)
    is_whole = clip.known is None and known >= classes
    return replace(
        clip,
        labels=frozenset(labels & classes),
        known=None if is_whole else frozenset(known & classes),
    )
