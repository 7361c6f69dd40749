"""The Philharmonia Orchestra's sound samples: single notes of 20 classes. CC BY-SA 3.0."""

from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar, Literal

from instrec.audio import find_audio
from instrec.data.downloadable import Archive, PublicDataModule
from instrec.errors import InstrecError
from instrec.files.downloads import unpack
from instrec.instruments import INSTRUMENTS, philharmonia_name
from instrec.labels.clip import Clip

_URL = "https://philharmonia-assets.s3-eu-west-1.amazonaws.com/uploads/2020/02/12112005/"
_CLASSES = {name for name, each in INSTRUMENTS.items() if each.philharmonia}


@dataclass(eq=False, repr=False, kw_only=True)
class PhilharmoniaDataModule(PublicDataModule):
    """13,683 files named instrument_note_length_dynamic_articulation.mp3.

    Args:
        split: `random` splits the files; `pitch` keeps each pitch of an instrument in one split.
    """

    published_clips: ClassVar[int] = 13_683
    # No checksum is published; the zip's own CRCs are checked while unpacking.
    archives: ClassVar[tuple[Archive, ...]] = (
        Archive("all-samples.zip", f"{_URL}all-samples.zip", None),
    )
    split: Literal["random", "pitch"] = "random"
    val_fraction: float = 0.05
    test_fraction: float = 0.10

    def list_clips(self) -> list[Clip]:
        folder = self.folder()
        clips = []
        for path in find_audio(folder):
            fields = path.stem.split("_")
            names = [*map(philharmonia_name, path.relative_to(folder).parts[:-1])]
            name = next((name for name in reversed(names) if name in _CLASSES), None)
            if name and len(fields) >= 5:
                by_pitch = self.split == "pitch" and fields[1]  # Percussion has no pitch.
                group = f"{name} {fields[1]}" if by_pitch else None
                clips.append(Clip(path, frozenset({name}), group))
        if not clips:
            raise InstrecError(
                f"{folder} has no Philharmonia folders, such as violin/. "
                "To download them, add --data.download true."
            )
        return clips

    def unpack(self, archive: Path, folder: Path) -> None:
        """The archive holds a zip per instrument."""
        inside = folder / archive.stem
        unpack(archive, inside)
        for inner in sorted(inside.rglob("[!.]*.zip")):
            unpack(inner, inner.with_suffix(""))
            inner.unlink()
