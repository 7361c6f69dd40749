"""The files of an `hf:` encoder: in a local folder, by hash in the cache folder, or on the hub."""

import hashlib
import json
import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from instrec.encoders.settings import HUB_PREFIX, LAST_LAYER, EncoderSettings
from instrec.errors import InstrecError
from instrec.files.storage import cache_dir, file_digest

# The network's settings, its feature extractor's, and the weights: of each, the first that exists.
_FILES = (
    ("config.json",),
    ("preprocessor_config.json", "processor_config.json"),
    ("model.safetensors", "pytorch_model.bin"),
)
_AUTO_CLASSES = ("AutoConfig", "AutoModel", "AutoFeatureExtractor")


@dataclass(frozen=True)
class HubFiles:
    """A model of `transformers` on disk.

    `config` and `extractor` hold the settings of the network and of its feature extractor, and
    `code` maps an auto class to the "module.Class" that the model brings for it. `sha256` is the
    hash of what `sha256sum` prints for all files that are used, sorted by name.
    """

    weights: Path
    config: dict[str, Any]
    extractor: dict[str, Any]
    code: dict[str, str]
    sha256: str

    @property
    def folder(self) -> Path:
        return self.weights.parent


def locate(settings: EncoderSettings) -> tuple[EncoderSettings, HubFiles]:
    """The settings with all that a model file records filled in, and the files that they name."""
    if find_spec("transformers") is None:
        raise InstrecError(
            f'The encoder {settings.name} needs the hf extra: pip install ".[hf]" in a clone.'
        )
    folder = _local_folder(settings)
    if files := _by_hash(settings.sha256, folder):
        settings = replace(settings, checkpoint=str(files.folder))
    elif folder and settings.sha256:
        raise _not_found(settings, f"{folder} is missing or holds other files")
    elif folder:
        if settings.revision:
            raise InstrecError(f"{folder} is a local folder, so it has no encoder.revision.")
        files, settings = _read(folder), replace(settings, checkpoint=str(folder))
    else:
        files = _read(_download(settings.name.removeprefix(HUB_PREFIX), settings.revision))
        settings = replace(settings, revision=files.folder.name)
        if settings.sha256 not in (None, files.sha256):
            raise _not_found(settings, f"commit {settings.revision} holds other files")
    rate = files.extractor["sampling_rate"]
    if settings.sample_rate not in (None, rate):
        raise InstrecError(f"{settings.name} takes {rate} Hz. Leave out encoder.sample_rate.")
    layer = LAST_LAYER if settings.layer is None else settings.layer
    return replace(settings, sha256=files.sha256, sample_rate=rate, layer=layer), files


def _local_folder(settings: EncoderSettings) -> Path | None:
    """The folder that the settings name, whether or not it exists; None for a repository."""
    name = settings.name.removeprefix(HUB_PREFIX)
    is_path = name.startswith((".", "~")) or Path(name).is_absolute() or name.count("/") > 1
    if settings.checkpoint or is_path or (os.path.isdir(name) and not settings.revision):  # noqa: PTH112
        return Path(os.path.expanduser(settings.checkpoint or name)).resolve()  # noqa: PTH111
    return None


def _by_hash(sha256: str | None, named: Path | None) -> HubFiles | None:
    cached = sorted((cache_dir() / "encoders").absolute().glob("*"))
    for folder in filter(None, [named, *cached] if sha256 else []):
        with suppress(InstrecError):
            if (files := _read(folder)).sha256 == sha256:
                return files
    return None


def _not_found(settings: EncoderSettings, cause: str) -> InstrecError:
    return InstrecError(
        f"The {settings.name} weights with SHA-256 {settings.sha256} were not found: {cause}.\n"
        f"Copy the folder that the model was trained with into {cache_dir() / 'encoders'}."
    )


def _choose(source: object, has: Callable[[str], bool]) -> list[str]:
    chosen = []
    for names in _FILES:
        if not (name := next(filter(has, names), None)):
            raise InstrecError(
                f"{source} has no {' or '.join(names)}, which an audio model of transformers needs."
            )
        chosen.append(name)
    return chosen


def _read(folder: Path) -> HubFiles:
    try:
        names = _choose(folder, {path.name for path in folder.iterdir()}.__contains__)
        config, extractor, code = _read_settings(folder, names)
        used = sorted(names + [path.name for path in folder.glob("*.py") if code])
        lines = "".join(f"{file_digest(folder / name)}  {name}\n" for name in used)
    except OSError as error:
        raise InstrecError(f"Cannot read {error.filename or folder}: {error.strerror}.") from error
    sha256 = hashlib.sha256(os.fsencode(lines)).hexdigest()
    return HubFiles(folder / names[2], config, extractor, code, sha256)


def _read_settings(
    folder: Path, names: list[str]
) -> tuple[dict[str, Any], dict[str, Any], dict[str, str]]:
    """The `config`, `extractor` and `code` of `HubFiles`."""
    config, extractor = (_read_json(folder / name) for name in names[:2])
    extractor = extractor.get("feature_extractor") or extractor.get("audio_processor") or extractor
    if not isinstance(extractor, dict) or not isinstance(extractor.get("sampling_rate"), int):
        raise InstrecError(f"{folder / names[1]} has no sampling_rate, so this is no audio model.")
    maps = [m for each in (config, extractor) if isinstance(m := each.get("auto_map"), dict)]
    code = {name: str(each[name]) for each in maps for name in _AUTO_CLASSES if name in each}
    return config, extractor, code


def _read_json(path: Path) -> dict[str, Any]:
    def without_kernels(fields: dict[str, Any]) -> dict[str, Any]:
        # `attn_implementation` and its like can name a repository of kernels, which are code.
        return {key: value for key, value in fields.items() if "_implementation" not in key}

    with suppress(ValueError):
        if isinstance(fields := json.loads(path.read_bytes(), object_hook=without_kernels), dict):
            return fields
    raise InstrecError(f"{path} is damaged: it holds no JSON object. Get the model again.")


def _download(repo: str, revision: str | None) -> Path:
    """One commit's folder in the hub's cache. A commit that is there already needs no network."""
    import huggingface_hub as hub
    from huggingface_hub.errors import LocalEntryNotFoundError, RemoteEntryNotFoundError

    def has(name: str) -> bool:
        if (known := hub.try_to_load_from_cache(repo, name, revision=folder.name)) is not None:
            return isinstance(known, str)  # Or the cache has noted that there is no such file.
        with suppress(RemoteEntryNotFoundError):
            return bool(hub.hf_hub_download(repo, name, revision=folder.name))
        return False

    try:
        folder = Path(hub.hf_hub_download(repo, "config.json", revision=revision)).parent
        *_, code = _read_settings(folder, _choose(repo, has))
        if code:
            hub.snapshot_download(repo, revision=folder.name, allow_patterns="*.py")
    except (InstrecError, MemoryError):
        raise
    except Exception as error:  # The HTTP client's errors pass through, and it varies by version.
        cause = " ".join(str(error).split())[:200].rstrip(".")
        if isinstance(error, LocalEntryNotFoundError):
            cause = "it is not in the hub's cache, and the hub cannot be reached"
        raise InstrecError(
            f"Cannot get {repo}{f' at {revision}' if revision else ''}: {cause}.\n"
            "Check the name and the network, or name a local folder, as in hf:./FOLDER."
        ) from error
    return folder
