"""LightningDataModules. A dataset lists its clips; splitting, caching and cropping are shared."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from instrec.data.base import ClipDataModule
    from instrec.data.combined import CombinedDataModule
    from instrec.data.datasets import Batch
    from instrec.data.demo import DemoDataModule
    from instrec.data.files import FilesDataModule
    from instrec.data.folder import FolderDataModule
    from instrec.data.input_spec import InputSpec
    from instrec.data.irmas import IRMASDataModule
    from instrec.data.mixtures import MixturesDataModule
    from instrec.data.moisesdb import MoisesDBDataModule
    from instrec.data.openmic import OpenMICDataModule
    from instrec.data.philharmonia import PhilharmoniaDataModule
    from instrec.labels.clip import Clip

__all__ = [
    "Batch",
    "Clip",
    "ClipDataModule",
    "CombinedDataModule",
    "DemoDataModule",
    "FilesDataModule",
    "FolderDataModule",
    "IRMASDataModule",
    "InputSpec",
    "MixturesDataModule",
    "MoisesDBDataModule",
    "OpenMICDataModule",
    "PhilharmoniaDataModule",
]
_FILES = {
    "Batch": "datasets",
    "ClipDataModule": "base",
    "CombinedDataModule": "combined",
    "DemoDataModule": "demo",
    "FilesDataModule": "files",
    "FolderDataModule": "folder",
    "IRMASDataModule": "irmas",
    "InputSpec": "input_spec",
    "MixturesDataModule": "mixtures",
    "MoisesDBDataModule": "moisesdb",
    "OpenMICDataModule": "openmic",
    "PhilharmoniaDataModule": "philharmonia",
}


def __getattr__(name: str) -> Any:
    # Imported on demand, so that a labelled folder can be listed without torch.
    if name not in __all__:
        raise AttributeError(f"module 'instrec.data' has no attribute {name!r}")
    if name == "Clip":
        return import_module("instrec.labels.clip").Clip
    # jsonargparse finds a data module by its bare name only once all of them are imported.
    modules = {each: import_module(f"instrec.data.{file}") for each, file in _FILES.items()}
    return getattr(modules[name], name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
