"""LightningDataModules. A dataset lists its clips; splitting, caching and cropping are shared."""

from instrec.data.base import ClipDataModule
from instrec.data.clip import Clip
from instrec.data.demo import DemoDataModule
from instrec.data.files import FilesDataModule
from instrec.data.folder import FolderDataModule
from instrec.data.irmas import IRMASDataModule
from instrec.data.mixtures import MixturesDataModule
from instrec.data.moisesdb import MoisesDBDataModule
from instrec.data.openmic import OpenMICDataModule
from instrec.data.philharmonia import PhilharmoniaDataModule

__all__ = [
    "Clip",
    "ClipDataModule",
    "DemoDataModule",
    "FilesDataModule",
    "FolderDataModule",
    "IRMASDataModule",
    "MixturesDataModule",
    "MoisesDBDataModule",
    "OpenMICDataModule",
    "PhilharmoniaDataModule",
]
