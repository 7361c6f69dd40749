"""What the cache holds, by kind, and clearing it."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_UNFINISHED = r"\.[0-9a-f]{12}\.partial(\.\w+)?"
_ENTRY = rf"[0-9a-f]{{2}}/([0-9a-f]{{64}}(\.npy)?|{_UNFINISHED})"
# $INSTREC_CACHE may be a folder with other files in it, so ours are known by their whole path.
_CLEARED = {
    "decoded audio": rf"clips/audio-[^/]+/{_ENTRY}",
    "synthesised parts": rf"clips/parts-[^/]+/{_ENTRY}",
    "teachers' scores": rf"clips/scores-[^/]+/{_ENTRY}",
    "embeddings and features": rf"clips/[^/]+/{_ENTRY}",
    "mixtures": rf"mixtures/\w+-[0-9a-f]{{16}}/(\d+\.wav|labels\.json|\.lock|{_UNFINISHED})",
    "file hashes": rf"digests/{_ENTRY}",
}
KEPT = {"encoder weights": r"encoders/.+"}
_FOLDERS = ("clips", "mixtures", "digests", "encoders")


def cached_files(root: Path) -> dict[str, dict[Path, int]]:
    """For each kind, its files and their bytes."""
    files: dict[str, dict[Path, int]] = {kind: {} for kind in _CLEARED | KEPT}
    for kind, path in _known_files(root):
        with suppress(FileNotFoundError):  # A run has just renamed it.
            files[kind][path] = path.lstat().st_size
    return files


def clear_cache(root: Path) -> dict[Path, int]:
    """Delete what can be computed again, and return those files and their bytes."""
    files = cached_files(root)
    sizes = {path: size for kind in _CLEARED for path, size in files[kind].items()}
    _delete(list(sizes), root)
    return sizes


def _known_files(root: Path) -> Iterator[tuple[str, Path]]:
    """Each file with its kind. Links to folders are followed only at the top."""
    patterns = {kind: re.compile(pattern) for kind, pattern in (_CLEARED | KEPT).items()}
    for folder in _FOLDERS:
        for parent, _, names in os.walk(root / folder):
            for path in (Path(parent, name) for name in names):
                name = path.relative_to(root).as_posix()
                if kind := next((k for k, p in patterns.items() if p.fullmatch(name)), None):
                    yield kind, path


def _delete(paths: list[Path], root: Path) -> None:
    # A table of mixtures says that its clips are whole, so it must not outlast any of them.
    for path in sorted(paths, key=lambda path: path.name != "labels.json"):
        path.unlink(missing_ok=True)
    folders = {root / parent for path in paths for parent in path.relative_to(root).parents[:-1]}
    for folder in sorted(folders, reverse=True):
        with suppress(OSError):  # It holds something else too.
            folder.rmdir()
