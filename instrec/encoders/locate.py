"""Finding an encoder's weights: by path, by hash in the cache folder, or by download."""

import os
from dataclasses import replace
from pathlib import Path

from instrec.encoders.hub_files import locate
from instrec.encoders.releases import RELEASES, Release
from instrec.encoders.settings import EncoderSettings
from instrec.errors import InstrecError
from instrec.files.storage import cache_dir, file_digest


def resolve(settings: EncoderSettings) -> EncoderSettings:
    """`settings` with the absolute path of weights that exist, and their hash.

    An `hf:` encoder also gets its layer and sample rate, and from the hub a commit, not a path.
    """
    if settings.is_from_hub:
        return locate(settings)[0]
    if settings.name == "vggish":
        return settings
    try:
        path = _by_hash(settings) if settings.sha256 else _by_name(settings)
        digest = settings.sha256 or file_digest(path)
    except OSError as error:
        raise InstrecError(f"Cannot get the {settings.name} weights: {error}") from error
    return replace(settings, checkpoint=str(path.absolute()), sha256=digest)


def _folder() -> Path:
    return cache_dir() / "encoders"


def _by_name(settings: EncoderSettings) -> Path:
    release = RELEASES[settings.name]
    if settings.checkpoint is not None:
        path = Path(settings.checkpoint).expanduser()
        if not path.is_file():
            raise InstrecError(
                f"There is no {settings.name} checkpoint at {path}.\n"
                f"Correct the path, or get the weights from {release.url}"
            )
        return path
    for name in release.files:
        if (_folder() / name).is_file():
            return _folder() / name
    if release.sha256 is None:
        raise InstrecError(
            f"The {settings.name} encoder needs its weights: download {release.url}\n"
            f"Save them as {_folder() / release.files[0]}, or pass --model.encoder.checkpoint."
        )
    return _download(release)


def _by_hash(settings: EncoderSettings) -> Path:
    release = RELEASES[settings.name]
    named = [Path(settings.checkpoint).expanduser()] if settings.checkpoint else []
    # Hashing takes seconds per gigabyte, so files with a likely name go first.
    likely = {*release.files, *(path.name for path in named)}
    cached = sorted(_folder().glob("*"), key=lambda path: (path.name not in likely, path))
    for path in [*named, *cached]:
        if _has_hash(path, settings.sha256):
            return path
    if settings.sha256 == release.sha256:
        return _download(release)
    cause = "".join(
        f": {path} {'is another file' if _is_readable(path) else 'is missing'}" for path in named
    )
    raise InstrecError(
        f"The {settings.name} weights with SHA-256 {settings.sha256} were not found{cause}.\n"
        f"Copy the file that the model was trained with into {_folder()}, under any name."
    )


def _is_readable(path: Path) -> bool:
    # A path from another machine may lead into a folder that is closed to this user.
    return os.path.isfile(path) and os.access(path, os.R_OK)  # noqa: PTH113


def _has_hash(path: Path, sha256: str | None) -> bool:
    return _is_readable(path) and file_digest(path) == sha256


def _download(release: Release) -> Path:
    from instrec.files.downloads import download  # Slow to import, and needed once.

    return download(release.url, _folder() / release.files[0], f"sha256:{release.sha256}")
