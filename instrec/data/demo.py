"""The small synthetic set that comes with the package; see demo_clips/README.md."""

from dataclasses import dataclass
from pathlib import Path

from instrec.data.base import ClipDataModule
from instrec.errors import InstrecError
from instrec.labels.clip import Clip
from instrec.labels.folders import list_folder

_PACKAGED = Path(__file__).with_name("demo_clips")


@dataclass(eq=False, repr=False, kw_only=True)
class DemoDataModule(ClipDataModule):
    """Music composed by program, with IRMAS's 11 classes. `root` is for a copy of this set."""

    def list_clips(self) -> list[Clip]:
        if self.root is None:
            return list_folder(_PACKAGED)
        if not (self.folder() / "labels.csv").is_file():
            raise InstrecError(
                f"--data.root {self.root} was given without its kind of dataset. "
                "Add --data folder.yaml, or irmas.yaml, philharmonia.yaml or openmic.yaml."
            )
        return list_folder(self.folder())
