"""Extra training clips, and the guard against generators that saw held-out audio."""

import json
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from instrec import console
from instrec.errors import InstrecError, suggest
from instrec.files.tables import read_text
from instrec.labels.clip import Clip
from instrec.labels.digests import recording_digests, seen_clips
from instrec.labels.folders import MANIFEST, list_folder
from instrec.labels.joining import among, classes_of, kinds_in


def extra_clips(
    folder: Path,
    class_names: Sequence[str],
    held_out: Sequence[Clip],
    predominant: bool = False,
    model_classes: Sequence[str] = (),
    say: Callable[[str], None] = console.say,
) -> list[Clip]:
    """The clips of a labelled folder, or of generated folders in it.

    Args:
        predominant: Whether the dataset that they join names only predominant instruments.
    """
    if not folder.is_dir():
        raise InstrecError(f"There is no folder {folder}. Check --data.extra_train.")
    manifests = sorted(folder.rglob(MANIFEST))
    for manifest in manifests:
        if seen := seen_clips(held_out, _training_digests(manifest)):
            raise InstrecError(
                f"The generator of {manifest.parent} was trained on {len(seen)} of this run's "
                f"validation or test clips, such as {seen[0].path}.\n"
                "Train it with the same data seed, split and fractions as this run."
            )
    folders = dict.fromkeys([folder, *(manifest.parent for manifest in manifests)])
    listed = [
        c for each in folders for c in list_folder(each, model_classes=model_classes, say=say)
    ]
    clips = list({(clip.path, clip.span): clip for clip in listed}.values())
    if not clips:
        raise InstrecError(f"There are no labelled audio files in {folder}.")
    classes = frozenset(class_names)
    accepted = classes.union(*kinds_in(classes).values())
    for clip in clips:
        for name in clip.labels - accepted:
            hint = f"{suggest(name, class_names)}\nTo add its classes, use --data combined.yaml."
            raise InstrecError(f"{clip.path} is labelled {name}, which the dataset lacks. {hint}")
    if copies := seen_clips(clips, set().union(*recording_digests(held_out))):
        twin = seen_clips(held_out, set().union(*recording_digests(copies)))[0]
        raise InstrecError(f"{copies[0].path} is a copy of the held-out clip {twin.path}.")
    generated = {manifest.parent for manifest in manifests}
    real = [clip for clip in clips if generated.isdisjoint(clip.path.parents)]
    labelled, is_single_label = classes_of(real), all(clip.is_single_label for clip in real)
    joined = []
    for clip in clips:
        # A generator has learned one instrument alone, so its clips hold no other.
        own = labelled if generated.isdisjoint(clip.path.parents) else classes
        clip = among(clip, own, classes, beside_fuller=not predominant)
        # Single-label data stays so, and keeps its softmax, which asks only for the main class.
        main = clip.predominant or (is_single_label and clip.known is not None)
        joined.append(replace(clip, split="train", predominant=main))
    return joined


def _training_digests(manifest: Path) -> set[str]:
    try:
        return set(json.loads(read_text(manifest))["trained_on"])
    except (ValueError, KeyError, TypeError) as error:
        raise InstrecError(f"{manifest} is damaged; generate the clips again.") from error
