"""Who starts a run's processes, and whether they are those that the trainer expects."""

import os

from lightning import Trainer
from lightning.pytorch.plugins.environments import (
    ClusterEnvironment,
    LightningEnvironment,
    SLURMEnvironment,
    TorchElasticEnvironment,
)

# Lightning has no public way to ask a strategy how it starts its processes.
from lightning.pytorch.strategies.launchers import _MultiProcessingLauncher

from instrec.errors import InstrecError
from instrec.training.launch import is_started_by_srun, slurm_tasks


class _TaskPerNode(LightningEnvironment):
    """srun has started one task on each node, which starts a process for each of its devices."""

    def __init__(self) -> None:
        super().__init__()
        self._address = SLURMEnvironment.resolve_root_node_address(
            os.environ.get("SLURM_STEP_NODELIST") or os.environ.get("SLURM_NODELIST", "127.0.0.1")
        )

    @property
    def main_address(self) -> str:
        return os.environ.get("MASTER_ADDR", self._address)

    @property
    def main_port(self) -> int:
        job = int(os.environ.get("SLURM_JOB_ID", 0))
        return int(os.environ.get("MASTER_PORT", 15_000 + job % 10_000))  # As Lightning's.

    def node_rank(self) -> int:
        return int(os.environ["SLURM_NODEID"])


def cluster_environment() -> ClusterEnvironment | None:
    """Under SLURM, where Lightning's own choice assumes that srun has started every process."""
    if "SLURM_NTASKS" not in os.environ or TorchElasticEnvironment.detect():
        return None
    tasks, nodes = slurm_tasks()
    if not is_started_by_srun() or tasks == 1:
        return LightningEnvironment()
    if tasks == nodes:
        return _TaskPerNode()
    if tasks % nodes or "," in os.environ.get("SLURM_STEP_TASKS_PER_NODE", ""):
        raise InstrecError(
            f"The {nodes} nodes have unequal shares of the {tasks} tasks. Replace --ntasks by "
            f"`#SBATCH --nodes={nodes} --ntasks-per-node={-(-tasks // nodes)}`."
        )
    # Lightning reads these, which describe the job. This step may be only a part of it.
    layout = {"NTASKS": tasks, "NTASKS_PER_NODE": tasks // nodes, "NNODES": nodes}
    os.environ.update({f"SLURM_{name}": str(count) for name, count in layout.items()})
    return SLURMEnvironment()


def check_processes(trainer: Trainer, cluster: ClusterEnvironment | None) -> None:
    """Refuse a trainer that would wait for ever, or use only a part of the data."""
    if isinstance(trainer.strategy.launcher, _MultiProcessingLauncher):
        raise InstrecError(
            "Spawned processes lose their results. Use --trainer.strategy ddp, or in a notebook "
            "one device."
        )
    cluster = cluster or getattr(trainer.strategy, "cluster_environment", None)
    devices, nodes = trainer.num_devices, trainer.num_nodes
    if isinstance(cluster, SLURMEnvironment | _TaskPerNode):
        tasks, hosts = slurm_tasks()
        each = devices if isinstance(cluster, _TaskPerNode) else tasks // hosts
        if (each, hosts) != (devices, nodes):
            raise InstrecError(
                f"SLURM has {tasks} tasks on {hosts} nodes, but the trainer has {devices} devices "
                f"on each of {nodes}. Add --trainer.devices {each} --trainer.num_nodes {hosts}, "
                f"or ask for `#SBATCH --nodes={nodes} --ntasks-per-node={devices}`."
            )
        if isinstance(cluster, SLURMEnvironment) and tasks > 1 and not is_started_by_srun():
            raise InstrecError(f"This would wait for ever for {tasks} tasks. Put srun before it.")
    elif TorchElasticEnvironment.detect():
        processes, each = int(os.environ["WORLD_SIZE"]), int(os.environ["LOCAL_WORLD_SIZE"])
        if (each, processes) != (devices, devices * nodes):
            raise InstrecError(
                f"torchrun has started {processes} processes, but the trainer expects "
                f"{devices * nodes}. Add --trainer.devices {each} "
                f"--trainer.num_nodes {processes // each}."
            )
    # Without a port Lightning picks a free one, at which no other node can know to call.
    elif nodes > 1 and type(cluster) is LightningEnvironment and "MASTER_PORT" not in os.environ:
        raise InstrecError(
            f"This would wait for ever for {nodes} nodes. Start it with srun or "
            "torchrun, or add --trainer.num_nodes 1 --trainer.devices auto."
        )
