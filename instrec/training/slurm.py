"""Requeueing a SLURM job, and finding its run folders again when it restarts.

SLURM restarts the whole job script, with the same job ID and a higher restart count. So each
command leaves a marker in its run folder that names the job, the command and that count.
"""

import hashlib
import os
import signal
import subprocess
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from lightning import Trainer
from lightning.pytorch.plugins.environments import ClusterEnvironment, SLURMEnvironment

from instrec.console import say
from instrec.errors import InstrecError


@dataclass(frozen=True)
class SlurmCommand:
    """One command of a job. `prefix` starts the names of its markers; `restarts` ends them."""

    prefix: str
    restarts: int

    @classmethod
    def detect(cls, args: Sequence[str]) -> "SlurmCommand | None":
        if not (job := os.environ.get("SLURM_JOB_ID")):  # Each task of an array has its own.
            return None
        identity = ascii([os.environ.get("SLURM_CLUSTER_NAME"), str(Path.cwd()), *args])
        digest = hashlib.sha256(identity.encode()).hexdigest()[:12]
        return cls(f".slurm-{job}-{digest}-", int(os.environ.get("SLURM_RESTART_COUNT", 0)))

    def earlier_folder(self, root: Path) -> Path | None:
        """The folder from before the restart. Equal commands get theirs in their first order."""
        markers = root.glob(f"*/{self.prefix}*") if self.restarts else []
        folders = [each.parent for each in sorted(markers, key=lambda each: each.stat().st_mtime)]
        return next((folder for folder in folders if not self._marker(folder).exists()), None)

    def claim(self, folder: Path) -> None:
        """Mark `folder` as taken. Call it only after every process has chosen its folder."""
        started = os.environ.get("SLURM_JOB_START_TIME", "")
        if not self.restarts:  # A reinstalled cluster gives out old job IDs again.
            for marker in folder.parent.glob(f"*/{self.prefix}*"):
                if marker.read_text() not in (started, ""):
                    marker.unlink(missing_ok=True)
        folder.mkdir(parents=True, exist_ok=True)
        try:
            with self._marker(folder).open("x") as file:
                file.write(started)
        except FileExistsError:
            raise InstrecError(
                f"An equal command of this job is resuming {folder}. Give each its own --run_dir."
            ) from None

    def _marker(self, folder: Path) -> Path:
        return folder / f"{self.prefix}{self.restarts}"


@contextmanager
def requeue_on_signal(trainer: Trainer, cluster: ClusterEnvironment | None) -> Iterator[None]:
    """Requeue the job on SLURM's warning signal, also while the cache is being filled.

    Lightning leaves a signal alone that has a handler. Its own handler would write an
    `hpc_ckpt_*`, which it then loads in every stage that is given no checkpoint.
    """
    warning = getattr(signal, "SIGUSR1", None) if "SLURM_JOB_ID" in os.environ else None
    if isinstance(cluster, SLURMEnvironment):
        warning = cluster.requeue_signal if cluster.auto_requeue else None
    if warning is None or threading.current_thread() is not threading.main_thread():
        yield
        return
    process = os.getpid()  # Loader workers inherit the handler, and get the signal too.
    previous = signal.signal(warning, lambda *_: _requeue(trainer, process))
    try:
        yield
    finally:
        signal.signal(warning, previous)


def _requeue(trainer: Trainer, process: int) -> None:
    if not trainer.is_global_zero or os.getpid() != process:
        return
    job = os.environ["SLURM_JOB_ID"]
    # The plain ID of an array's last task is also the whole array's.
    if array := os.environ.get("SLURM_ARRAY_JOB_ID"):
        job = f"{array}_{os.environ['SLURM_ARRAY_TASK_ID']}"
    try:
        subprocess.run(["scontrol", "requeue", job], check=True)
    except (OSError, subprocess.CalledProcessError) as error:
        say(f"Job {job} could not be requeued, and goes on: {error}")
