"""What a run sends to its loggers, beside the metrics that the model logs itself."""

from typing import TYPE_CHECKING, Any

from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.loggers import WandbLogger

from instrec.models import WaveGAN
from instrec.reports.page import Report
from instrec.reports.run_report import add_generated
from instrec.training.tracking import RunLogger

if TYPE_CHECKING:
    from instrec.training.run import Run


class Dashboard(Callback):
    def __init__(self, run: "Run") -> None:
        self.run = run

    def default_logger(self) -> RunLogger:
        return RunLogger(self.run.folder)

    def start(self, trainer: Trainer) -> None:
        """Called once, in the first process, when the run's settings have been accepted."""
        for logger in trainer.loggers:
            logger.log_hyperparams(self.run.settings)

    def on_validation_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        training = trainer.state.fn == "fit" and not trainer.sanity_checking
        if training and isinstance(pl_module, WaveGAN) and (run := _wandb_run(trainer)):
            add_generated(progress := Report(), pl_module)
            progress.log(run)

    def finish(self, trainer: Trainer, report: Report, metrics: dict[str, float]) -> None:
        """Called in the first process, when the run's results have been written."""
        if run := _wandb_run(trainer):
            report.log(run)
            run.summary.update(metrics)


def _wandb_run(trainer: Trainer) -> Any:
    loggers = [logger for logger in trainer.loggers if isinstance(logger, WandbLogger)]
    return loggers[0].experiment if loggers and trainer.is_global_zero else None
