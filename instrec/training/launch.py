"""How this process was started, and the saved trainer settings that still hold for it."""

import os
from pathlib import Path
from typing import Any

_OF_THE_CLUSTER = ("num_nodes", "strategy", "plugins", "sync_batchnorm")
# They shorten a trial of training. A later test must not be cut short by them.
_OF_A_TRIAL = ("limit_", "overfit_batches", "fast_dev_run")


def is_started_by_srun() -> bool:
    """A job script, and a shell in an allocation, have SLURM's variables too."""
    in_step = any(f"SLURM_{name}" in os.environ for name in ("STEP_ID", "STEP_NUM_TASKS"))
    in_shell = os.environ.get("SLURM_JOB_NAME") in ("bash", "interactive")
    return (in_step and not in_shell) or int(os.environ.get("SLURM_PROCID", 0)) > 0


def slurm_tasks() -> tuple[int, int]:
    """The numbers of tasks and nodes of this step, or else of the job."""
    tasks = os.environ.get("SLURM_STEP_NUM_TASKS") or os.environ.get("SLURM_NTASKS", "1")
    nodes = os.environ.get("SLURM_STEP_NUM_NODES") or os.environ.get("SLURM_NNODES", "1")
    return int(tasks), int(nodes)


def is_one_of_several() -> bool:
    """Whether srun or torchrun has started this process as one rank of several."""
    if "TORCHELASTIC_RUN_ID" in os.environ:
        return int(os.environ.get("WORLD_SIZE", 1)) > 1
    return is_started_by_srun() and slurm_tasks()[0] > 1


def for_this_machine(trainer: dict[str, Any]) -> dict[str, Any]:
    """A run's saved trainer settings, without its hosts and devices, to score or predict with.

    Those are kept when srun or torchrun has started several processes, which need them.
    """
    trainer = {key: value for key, value in trainer.items() if not key.startswith(_OF_A_TRIAL)}
    if is_one_of_several():
        return trainer
    kept = {key: value for key, value in trainer.items() if key not in _OF_THE_CLUSTER}
    if kept.get("accelerator") != "cpu":
        kept["accelerator"] = "auto"
    if kept.get("devices", "auto") != "auto":
        kept["devices"] = 1
    root = Path(str(kept.get("default_root_dir")))
    if root.root and not root.is_dir():
        del kept["default_root_dir"]
    return kept
