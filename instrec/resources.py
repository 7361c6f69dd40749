"""Where the packaged configs and shipped models are: inside a wheel, or beside a checkout."""

from pathlib import Path

_PACKAGE = Path(__file__).parent


def _packaged(name: str) -> Path:
    installed = _PACKAGE / name
    return installed if installed.is_dir() else _PACKAGE.parent / name


def configs_dir() -> Path:
    return _packaged("configs")


def checkpoints_dir() -> Path:
    return _packaged("checkpoints")
