"""A W&B logger that follows W&B's own settings, and logs offline rather than prompt or block."""

import hashlib
import os
import re
import secrets
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import platformdirs
import requests
from lightning.pytorch.loggers import WandbLogger
from lightning.pytorch.utilities import rank_zero_only

from instrec.console import say
from instrec.files.storage import is_writable, spare_dir, write_text
from instrec.training.folder import recipe_of, saved_configs

if TYPE_CHECKING:
    from wandb import Settings

_PATIENCE_SECONDS = 5
_MAX_TAG = 64  # W&B refuses a longer one.
_UPLOADING = ("online", "run", "shared")  # "run" is an old name for "online".


def _run_id(folder: Path) -> str:
    """A folder's time stamp tells it apart wherever it moves. A --run_dir keeps an ID in a file."""
    if recipe_of(folder) != folder.absolute().name:
        return folder.name[-20:]
    if not (file := folder / "wandb" / "id").is_file():
        released = hashlib.sha256(os.fsencode(folder.resolve())).hexdigest()[:20]  # Until 0.3.
        write_text(file, released if saved_configs(folder) else secrets.token_hex(10))
    return file.read_text()


def _group(folder: Path, recipe: str | None, fallback: str | None) -> str:
    """A run stays in its first group when it is resumed without its recipe."""
    if (file := folder / "wandb" / "group").is_file():
        return file.read_text(encoding="utf-8")
    if recipe is None and recipe_of(folder) != folder.absolute().name:
        recipe = re.sub("-(validate|test)$", "", recipe_of(folder))
    return recipe or fallback or folder.absolute().name


class RunLogger(WandbLogger):
    """The run of a folder. `fallback` is its group if neither `recipe` nor the folder names one."""

    def __init__(
        self,
        folder: Path,
        recipe: str | None = None,
        fallback: str | None = None,
        job_type: str | None = None,
        tags: Sequence[str] = (),
    ) -> None:
        os.environ.setdefault("WANDB_SILENT", "true")
        os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
        _avoid_read_only_home()
        import wandb
        from wandb.sdk import wandb_setup

        # What `wandb.setup().settings` gives, without starting W&B's service in every process.
        settings = wandb_setup.singleton().settings
        mode = _mode(settings)
        online = mode in _UPLOADING
        self._group = _group(folder, recipe, fallback)
        tags = [tag[:_MAX_TAG] for tag in (*(settings.run_tags or ()), *tags) if tag]
        super().__init__(
            name=folder.name,
            save_dir=folder,
            project=settings.project or "instrec",
            group=settings.run_group or self._group,
            job_type=settings.run_job_type or job_type,
            tags=list(dict.fromkeys(tags)),
            resume="allow" if online else None,
            mode=mode,
            settings=wandb.Settings(console="off", init_timeout=6 * _PATIENCE_SECONDS),
        )
        self._folder: Path | None = None if settings.run_id else folder  # A sweep names its runs.
        self._wandb_init.pop("anonymous", None)  # Lightning passes it, and W&B warns of that.

    @property
    def experiment(self) -> Any:
        import wandb

        if self._folder and getattr(rank_zero_only, "rank", 0) == 0:
            write_text(self._folder / "wandb" / "group", self._group)
            identity, self._folder = _run_id(self._folder), None
            if self._wandb_init["mode"] in _UPLOADING:  # A resumed run carries on its curves.
                self._wandb_init["id"] = identity
        try:
            return super().experiment
        except wandb.Error as error:
            if self._wandb_init["mode"] not in _UPLOADING:
                raise
            say(f"W&B logs offline, as it could not start online: {str(error)[:100]}")
            wandb.teardown()  # Its service still holds the failed run, and would refuse that ID.
            self._wandb_init.update(mode="offline", resume=None)
            return super().experiment


def _mode(settings: "Settings") -> str:
    """The mode that the user asked for, or offline if that needs a login or a server we lack."""
    if settings.mode not in _UPLOADING:
        return settings.mode
    if not _is_logged_in():
        return "offline"
    try:
        requests.head(settings.base_url, timeout=_PATIENCE_SECONDS)
    except requests.RequestException:
        say("W&B cannot be reached, so it logs offline; upload later with `wandb sync`.")
        return "offline"
    return settings.mode


def _is_logged_in() -> bool:
    """Whether W&B finds credentials for its host. It does not prompt for any."""
    import wandb

    try:
        return bool(wandb.login(prompt=False, verify=False))
    except wandb.Error as error:
        say(f"W&B logs offline, as its login cannot be used: {str(error)[:100]}")
        return False


def _avoid_read_only_home() -> None:
    """W&B keeps its own log, and the tables that wait for upload, in the home folder."""
    for variable, usual in (
        ("WANDB_CACHE_DIR", platformdirs.user_cache_path("wandb")),
        ("WANDB_DATA_DIR", platformdirs.user_data_path("wandb")),
    ):
        if variable not in os.environ and not is_writable(usual):
            os.environ[variable] = str(spare_dir() / "wandb")
