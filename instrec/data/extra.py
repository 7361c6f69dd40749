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


def extra_clips(
    folder: Path,
    class_names: Sequence[str],
    held_out: Sequence[Clip],
    model_classes: Sequence[str] = (),
    say: Callable[[str], None] = console.say,
) -> list[Clip]:
    """The clips of a labelled folder, or of generated folders in it."""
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
    for clip in clips:
        for name in clip.labels.difference(class_names):
            hint = suggest(name, class_names)
            raise InstrecError(f"{clip.path} is labelled {name}, which the dataset lacks. {hint}")
    if copies := seen_clips(clips, set().union(*recording_digests(held_out))):
        twin = seen_clips(held_out, set().union(*recording_digests(copies)))[0]
        raise InstrecError(f"{copies[0].path} is a copy of the held-out clip {twin.path}.")
    return [replace(clip, split="train") for clip in clips]


def _training_digests(manifest: Path) -> set[str]:
    try:
        return set(json.loads(read_text(manifest))["trained_on"])
    except (ValueError, KeyError, TypeError) as error:
        raise InstrecError(f"{manifest} is damaged; generate the clips again.") from error
