"""OpenMIC-2018: partly labelled 10 s clips. Humphrey, Durand and McFee 2018; CC BY 4.0."""

import json
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import ClassVar, Literal

import numpy as np

from instrec.data.datasets import StoredClip
from instrec.data.downloadable import Archive, PublicDataModule
from instrec.data.input_spec import InputSpec
from instrec.errors import AudioError, InstrecError, suggest
from instrec.files.tables import read_table, read_text
from instrec.instruments import canonical
from instrec.labels.clip import Clip, Split

_PARTITIONS: dict[Split, tuple[str, ...]] = {
    "train": ("split01_train.csv", "train01.txt"),
    "test": ("split01_test.csv", "test01.txt"),
}


@dataclass(eq=False, repr=False, kw_only=True)
class OpenMICDataModule(PublicDataModule):
    """The official partitions, with validation drawn by artist. A missing label is unknown.

    Args:
        inputs: Serve the audio, or the VGGish features that come with the set.
    """

    published_clips: ClassVar[int] = 20_000
    archives: ClassVar[tuple[Archive, ...]] = (
        Archive(
            "openmic-2018-v1.0.0.tgz",
            "https://zenodo.org/record/1432913/files/openmic-2018-v1.0.0.tgz?download=1",
            "md5:e4ccf187e2bb5ab2e115416e8aafe7f4",
        ),
    )
    inputs: Literal["audio", "vggish"] = "audio"
    val_fraction: float = 0.10

    @cached_property
    def class_names(self) -> tuple[str, ...]:
        return tuple(sorted(json.loads(read_text(self._home() / "class-map.json"))))

    def list_clips(self) -> list[Clip]:
        home = self._home()
        metadata = read_table(home / "openmic-2018-metadata.csv", ("sample_key", "artist_id"))
        artists = {row["sample_key"]: row["artist_id"] for row in metadata}
        relevance = self._relevance(home / "openmic-2018-aggregated-labels.csv")
        suffix = ".ogg" if self.inputs == "audio" else ".json"
        clips = []
        for split, names in _PARTITIONS.items():
            files = [home / "partitions" / name for name in names]
            for key in read_text(next(filter(Path.exists, files), files[0])).split():
                source = f"artist {artists[key]}" if artists.get(key) else f"track {key[:6]}"
                clips.append(
                    Clip(
                        home / self.inputs / key[:3] / f"{key}{suffix}",
                        frozenset(name for name, value in relevance[key].items() if value > 0.5),
                        group=f"{split} {source}",
                        split=split,
                        known=frozenset(relevance[key]),
                    )
                )
        return clips

    def _store(self, clips: list[tuple[Clip, str]], split: Split) -> list[StoredClip]:
        embedder = self.input_spec.embedder
        if (self.inputs == "vggish") != bool(embedder and embedder.settings.name == "vggish"):
            raise InstrecError(
                "--data.inputs vggish and --model.encoder.name vggish go together; "
                "the recipe openmic_vggish.yaml sets both."
            )
        return super()._store(clips, split)

    def compute(self, clip: Clip, input_spec: InputSpec) -> np.ndarray:
        if self.inputs == "audio" or input_spec.embedder is None:
            return super().compute(clip, input_spec)
        try:
            frames = np.array(json.loads(clip.path.read_bytes())["features"], np.float32) / 255
            support = min(len(frames), max(1, round(input_spec.embedder.settings.support_seconds)))
            fragments = frames[: len(frames) // support * support].reshape(-1, support, 128)
        except (OSError, ValueError, KeyError, TypeError, ZeroDivisionError) as error:
            raise AudioError(f"no VGGish features ({error})") from error
        return np.asarray(fragments.mean(axis=1).T[None])

    def _relevance(self, table: Path) -> dict[str, dict[str, float]]:
        relevance: dict[str, dict[str, float]] = defaultdict(dict)
        for row in read_table(table, ("sample_key", "instrument", "relevance")):
            if (name := canonical(row["instrument"])) not in self.class_names:
                raise row.error(f"unknown instrument {name!r}. {suggest(name, self.class_names)}")
            relevance[row["sample_key"]][name] = row.number("relevance")
        return relevance

    def _home(self) -> Path:
        folder = self.folder()
        for home in (folder, folder / "openmic-2018"):
            if (home / "class-map.json").is_file():
                return home
        raise InstrecError(
            f"{folder} has no OpenMIC class-map.json. To download it, add --data.download true."
        )
