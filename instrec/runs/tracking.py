"""A W&B logger that never prompts or blocks: online when that works, otherwise offline."""

import os
from pathlib import Path
from typing import Any

import requests
from lightning.pytorch.loggers import WandbLogger

from instrec.console import say
from instrec.runs.folder import recipe_of

_PATIENCE_SECONDS = 5


class RunLogger(WandbLogger):
    def __init__(self, folder: Path) -> None:
        os.environ.setdefault("WANDB_SILENT", "true")
        os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
        import wandb

        mode = _mode()
        super().__init__(
            name=folder.name,
            save_dir=folder,
            project=os.environ.get("WANDB_PROJECT", "instrec"),
            group=os.environ.get("WANDB_RUN_GROUP", recipe_of(folder)),
            # A resumed run carries on its curves; a sweep's agent names its own runs.
            id=folder.name[-20:] if mode == "online" and "WANDB_RUN_ID" not in os.environ else None,
            resume="allow" if mode == "online" else None,
            mode=mode,
            settings=wandb.Settings(console="off", init_timeout=6 * _PATIENCE_SECONDS),
        )
        self._wandb_init.pop("anonymous", None)  # Lightning passes it, and W&B warns of that.

    @property
    def experiment(self) -> Any:
        import wandb

        try:
            return super().experiment
        except wandb.Error as error:
            if self._wandb_init["mode"] != "online":
                raise
            say(f"W&B logs offline, as it could not start online: {str(error)[:100]}")
            self._wandb_init.update(mode="offline", resume=None)
            return super().experiment


def _mode() -> str:
    asked = os.environ.get("WANDB_MODE", "online")
    if asked != "online":
        return asked
    server = os.environ.get("WANDB_BASE_URL", "https://api.wandb.ai")
    if not (os.environ.get("WANDB_API_KEY") or requests.utils.get_netrc_auth(server)):
        return "offline"
    try:
        requests.head(server, timeout=_PATIENCE_SECONDS)
    except requests.RequestException:
        say("W&B cannot be reached, so it logs offline; upload later with `wandb sync`.")
        return "offline"
    return "online"
