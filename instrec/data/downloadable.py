"""Datasets that can be downloaded."""

from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

from filelock import FileLock

from instrec.data.base import ClipDataModule
from instrec.files.downloads import download, unpack


@dataclass(frozen=True)
class Archive:
    name: str
    url: str
    checksum: str | None


@dataclass(eq=False, repr=False, kw_only=True)
class PublicDataModule(ClipDataModule):
    """A dataset with published archives.

    Args:
        download: Fetch and unpack the archives into `root`. An interrupted download resumes.
    """

    archives: ClassVar[tuple[Archive, ...]]
    download: bool = False

    def folder(self, remedy: str = "To download it, add --data.download true.") -> Path:
        return super().folder(remedy)

    def fetch(self) -> None:
        if not self.download:
            return
        if self.root is not None:
            Path(self.root).expanduser().mkdir(parents=True, exist_ok=True)
        folder = self.folder("")
        for archive in self.archives:
            # Written last, so that a kill while unpacking is not taken for a finished dataset.
            done = folder / f".{archive.name}.unpacked"
            if done.exists():
                continue  # Without a lock, as the folder may be read-only by now.
            # Of several nodes that share the folder, one does the work while the others wait.
            with FileLock(folder / f".{archive.name}.unpacking.lock"):
                if not done.exists():
                    self._say(f"Fetching {archive.name}")
                    file = download(archive.url, folder / archive.name, archive.checksum)
                    self.unpack(file, folder)
                    done.touch()

    def unpack(self, archive: Path, folder: Path) -> None:
        unpack(archive, folder)
