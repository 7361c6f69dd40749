"""The user's own clips."""

from dataclasses import dataclass

from instrec.data.base import ClipDataModule
from instrec.data.clip import Clip
from instrec.data.labelled import MANIFEST, list_folder
from instrec.errors import InstrecError


@dataclass(eq=False, repr=False, kw_only=True)
class FolderDataModule(ClipDataModule):
    """A folder per class, or a labels.csv with path, labels, and optional group and split."""

    def list_clips(self) -> list[Clip]:
        folder = self.folder()
        if (folder / MANIFEST).exists():
            raise InstrecError(
                f"{folder} holds generated clips, which cannot be validated or tested on. "
                "Add them to a real dataset with --data.extra_train."
            )
        return list_folder(folder)
