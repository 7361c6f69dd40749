"""What a run's result depends on beside its settings: the code, the libraries and the split."""

import hashlib
import platform
import subprocess
from importlib import metadata
from pathlib import Path
from typing import Any

import instrec
from instrec.data import ClipDataModule
from instrec.inference.spec import short_digest
from instrec.labels.clip import SPLITS

_LIBRARIES = ("torch", "lightning", "torchmetrics", "timm", "numpy")


def code_and_split(data: ClipDataModule) -> dict[str, Any]:
    versions = {"instrec": instrec.__version__, "python": platform.python_version()}
    # An installed instrec may lie inside somebody else's checkout, in its virtual environment.
    source = Path(instrec.__file__).parents[1]
    commits = {
        "working_folder": git_commit(Path()),
        "instrec": git_commit(source) if (source / ".git").exists() else None,
    }
    return {
        "git": {name: commit for name, commit in commits.items() if commit},
        "versions": versions | {name: metadata.version(name) for name in _LIBRARIES},
        "split_hash": split_hash(data),
    }


def git_commit(folder: Path) -> str | None:
    """The commit of the checkout around a folder, with `-dirty` if a tracked file has changed."""
    command = ["git", "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*"]
    try:
        found = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=10)
    except (OSError, subprocess.TimeoutExpired):
        return None
    return found.stdout.strip() or None


def split_hash(data: ClipDataModule) -> str:
    """Of each clip's split, audio and labels, but not of where the files lie."""
    clips = sorted(
        repr((split, digest, sorted(clip.labels)))
        for split in SPLITS
        for clip, digest in data.splits[split]
    )
    return short_digest(hashlib.sha256("\n".join(clips).encode()).hexdigest())
