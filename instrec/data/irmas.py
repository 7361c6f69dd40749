"""IRMAS: predominant instruments in music. Bosch et al. 2012; CC BY-NC-SA 3.0."""

from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

from instrec.audio import find_audio
from instrec.data.downloadable import Archive, PublicDataModule
from instrec.errors import InstrecError, suggest
from instrec.files.tables import read_text
from instrec.instruments import IRMAS_CODES
from instrec.labels.clip import Clip
from instrec.labels.names import IRMAS_NAME

_MD5 = {
    "IRMAS-TrainingData.zip": "4fd9f5ed5a18d8e2687e6360b5f60afe",
    "IRMAS-TestingData-Part1.zip": "5a2e65520dcedada565dff2050bb2a56",
    "IRMAS-TestingData-Part2.zip": "afb0c8ea92f34ee653693106be95c895",
    "IRMAS-TestingData-Part3.zip": "9b3fb2d0c89cdc98037121c25bd5b556",
}


@dataclass(eq=False, repr=False, kw_only=True)
class IRMASDataModule(PublicDataModule):
    """6,705 single-label training clips of 3 s, and 2,874 multi-label test clips of 5 to 20 s."""

    published_clips: ClassVar[int] = 9579
    archives: ClassVar[tuple[Archive, ...]] = tuple(
        Archive(name, f"https://zenodo.org/record/1290750/files/{name}?download=1", f"md5:{md5}")
        for name, md5 in _MD5.items()
    )

    def list_clips(self) -> list[Clip]:
        folder = self.folder()
        clips = []
        for path in find_audio(folder):
            if name := IRMAS_NAME.fullmatch(path.stem):
                labels = _instruments(path, [name["code"]])
                clips.append(Clip(path, labels, name["recording"], "train", predominant=True))
            elif "TestingData" in str(path.relative_to(folder)) or _label_file(path).exists():
                labels = _instruments(path, read_text(_label_file(path)).split())
                clips.append(Clip(path, labels, split="test"))
        if not clips:
            raise InstrecError(
                f"{folder} has no IRMAS-TrainingData or IRMAS-TestingData folders with audio. "
                "To download them, add --data.download true."
            )
        if all(clip.split == "train" for clip in clips):
            self._say(f"{folder} has no IRMAS test clips, so this run will have no test metrics.")
        return clips


def _label_file(path: Path) -> Path:
    return path.with_suffix(".txt")


def _instruments(path: Path, codes: list[str]) -> frozenset[str]:
    for code in codes:
        if code not in IRMAS_CODES:
            raise InstrecError(f"{path}: unknown label {code!r}. {suggest(code, IRMAS_CODES)}")
    return frozenset(IRMAS_CODES[code] for code in codes)
