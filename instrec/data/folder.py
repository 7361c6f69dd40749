"""The user's own clips."""

from dataclasses import dataclass, replace
from pathlib import Path

from instrec.data.base import ClipDataModule
from instrec.errors import InstrecError
from instrec.labels.clip import Clip
from instrec.labels.folders import MANIFEST, list_folder


@dataclass(eq=False, repr=False, kw_only=True)
class FolderDataModule(ClipDataModule):
    """Clips with a table of labels, with Audacity's label files, or in a folder per class.

    Args:
        labels: The table, as CSV, TSV or .xlsx. By default it is looked for in `root`.
        predominant: A clip's label names only its main instrument. Beside other datasets, the
            other classes are then unknown, not absent.
    """

    labels: str | Path | None = None
    predominant: bool = False

    def list_clips(self) -> list[Clip]:
        folder = self.folder()
        if (folder / MANIFEST).exists():
            raise InstrecError(
                f"{folder} holds generated clips, which cannot be validated or tested on. "
                "Add them to a real dataset with --data.extra_train."
            )
        labels = Path(self.labels) if self.labels else None
        clips = list_folder(folder, labels, model_classes=self.model_classes, say=self._say)
        return [replace(clip, predominant=True) for clip in clips] if self.predominant else clips
