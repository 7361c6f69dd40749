import signal
import sys
import types

import pytest
from lightning import Callback


@pytest.fixture
def fit(cli, clips, tmp_path, monkeypatch):
    """Trains a tiny model for four epochs, with `tmp_path` as the working directory."""
    monkeypatch.chdir(tmp_path)

    def run(*args, command="fit"):
        return cli(
            *(command, "--config=timbre_cnn.yaml", "--model.network.channels=[4]"),
            *("--data.batch_size=8", "--report=false"),
            *("--data=folder.yaml", f"--data.root={clips}", "--trainer.logger=false"),
            *("--trainer.max_epochs=4", "--trainer.callbacks=interruptions.Interrupt", *args),
        )

    return run


class Interrupt(Callback):
    """Runs `actions[epoch]` at the start of that epoch, or `actions[epoch, batch]`, once."""

    actions = {}  # noqa: RUF012

    def on_train_epoch_start(self, trainer, _):
        self.actions.pop(trainer.current_epoch + 1, lambda: None)()

    def on_train_batch_start(self, trainer, _, batch, index):
        self.actions.pop((trainer.current_epoch + 1, index + 1), lambda: None)()


Interrupt.__module__ = "interruptions"


@pytest.fixture(autouse=True)
def at_epoch(monkeypatch):
    """Maps an epoch, counted from 1, to a function that `fit` then calls at its start."""
    monkeypatch.setitem(sys.modules, "interruptions", types.ModuleType("interruptions"))
    sys.modules["interruptions"].Interrupt = Interrupt
    monkeypatch.setattr(Interrupt, "actions", {})
    on_ctrl_c = signal.getsignal(signal.SIGINT)
    yield Interrupt.actions
    # Lightning ignores Ctrl-C after the first.
    signal.signal(signal.SIGINT, on_ctrl_c)


@pytest.fixture(scope="session")
def epochs():
    """The epochs that a command's messages report."""
    return lambda errors: [
        int(line.split()[1][:-1]) for line in errors.splitlines() if line.startswith("Epoch ")
    ]
