"""What a clip's labels still say among the classes of other datasets."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

from instrec.instruments import INSTRUMENTS, is_kind_of
from instrec.labels.clip import Clip


@cache
def kinds_in(vocabulary: frozenset[str]) -> dict[str, frozenset[str]]:
    """The instruments that each general class covers, as "guitar" does the two guitars."""
    covered = {
        general: frozenset(name for name in INSTRUMENTS if is_kind_of(name, general, vocabulary))
        for general in vocabulary
    }
    return {general: kinds for general, kinds in covered.items() if kinds}


def classes_of(clips: Sequence[Clip]) -> frozenset[str]:
    """Every class that is present in one of the clips, or is named as absent."""
    return frozenset(name for clip in clips for name in clip.labels | (clip.known or set()))


def among(
    clip: Clip, labelled: frozenset[str], classes: frozenset[str], beside_fuller: bool
) -> Clip:
    """`clip`, from a dataset that labels `labelled`, with what is known of `classes`.

    Args:
        beside_fuller: It joins clips that name more than their predominant instrument, so an
            absence has come to mean that the instrument does not play at all.
    """
    labels, known = set(clip.labels), set(labelled if clip.known is None else clip.known)
    if clip.predominant and beside_fuller:
        known = set(labels)
    # Without this, IRMAS's guitars would never be absent beside OpenMIC.
    for general, kinds in kinds_in(labelled).items():
        if general in known - labels:
            known |= kinds - labelled
    for general, kinds in kinds_in(classes).items():
        if general not in labelled and (labels & kinds or kinds <= known):
            known.add(general)
            labels |= {general} if labels & kinds else set()
    is_whole = clip.known is None and known >= classes
    return replace(
        clip,
        labels=frozenset(labels & classes),
        known=None if is_whole else frozenset(known & classes),
    )
