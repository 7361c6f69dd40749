"""What Lightning's manual teaches works with `fit`."""

import csv
import json
from pathlib import Path

import pytest
import torch
import yaml

from instrec.inference.model_file import load_model
from instrec.training.checkpoints import AtomicCheckpointIO, load_checkpoint


class Killed(BaseException):
    pass


def kill():
    raise Killed


def callback(name, **options):
    return f"--trainer.callbacks+={json.dumps({'class_path': name, 'init_args': options})}"


@pytest.fixture
def run(fit):
    def succeed(*args):
        status, _, errors = fit("--run_dir=run", *args)
        assert status == 0, errors
        return errors

    return succeed


def saved(folder="run"):
    weights = load_model(f"{folder}/model.safetensors")[0].state_dict()
    return {f"scorer.{name}": each for name, each in weights.items()}


def metrics(folder="run"):
    return json.loads(Path(folder, "metrics.json").read_text())


def assert_the_file_has_the_closing_scores(cli):
    args = ("--trainer.logger=false", "--report=false", "--run_dir=again")
    data = yaml.safe_load(Path("run/config.yaml").read_text())["data"]
    assert cli("validate", "--ckpt_path=run/model.safetensors", f"--data={data}", *args)[0] == 0
    with (
        Path("run/val_predictions.csv").open() as ours,
        Path("again/val_predictions.csv").open() as theirs,
    ):
        for one, other in zip(csv.DictReader(ours), csv.DictReader(theirs), strict=True):
            assert float(one["score/cello"]) == pytest.approx(float(other["score/cello"]), abs=1e-5)


def test_ema_is_scored_and_saved_and_leaves_swins_indices_alone(cli, clips, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    status, _, errors = cli(
        *("fit", "--config=swin.yaml", "--data=folder.yaml", f"--data.root={clips}"),
        *("--run_dir=run", "--trainer.max_epochs=2", "--data.batch_size=4", "--report=false"),
        *(
            "--trainer.logger=false",
            "--model.window.seconds=0.5",
            "--model.optimizer.learning_rate=0.01",
        ),
        callback("EMAWeightAveraging", decay=0.9),
    )
    assert status == 0, errors
    best = load_checkpoint("run/best.ckpt")
    torch.testing.assert_close(saved(), best["state_dict"], rtol=0, atol=0)
    name = next(name for name in saved() if name.endswith("qkv.weight"))
    assert not torch.equal(saved()[name], best["current_model_state"][name])
    assert metrics()["val/loss"] == pytest.approx(
        min(e["val/loss"] for e in best["callbacks"]["Run"]["history"])
    )
    assert_the_file_has_the_closing_scores(cli)


def test_swa_ends_with_the_average_and_new_statistics(run, cli, epochs):
    swa = callback("StochasticWeightAveraging", swa_lrs=0.01, swa_epoch_start=2)
    run(swa, "--model.optimizer={patience: 1, schedule: constant}")
    [state] = [v for k, v in load_checkpoint("run/best.ckpt")["callbacks"].items() if "Stoch" in k]
    name = "scorer.network.head.1.weight"
    assert state["n_averaged"] == 3
    torch.testing.assert_close(saved()[name], state["average_model_state"][name])
    assert saved()["scorer.front_end.statistics.running_mean"].mean() < -3  # Of log-mel bands.
    assert_the_file_has_the_closing_scores(cli)
    before = metrics()
    assert not epochs(run(swa, "--model.optimizer={patience: 1, schedule: constant}"))
    assert metrics() == before


@pytest.mark.parametrize("permanent", [True, False])
def test_pruning_reaches_the_model_file(run, cli, permanent):
    options = {"pruning_fn": "l1_unstructured", "amount": 0.5, "parameter_names": ["weight"]}
    run(
        callback("ModelPruning", **options, make_pruning_permanent=permanent),
        "--trainer.max_epochs=2",
    )
    weights = torch.cat([v.flatten() for name, v in saved().items() if name.endswith(".weight")])
    assert (weights == 0).float().mean() == pytest.approx(0.75, abs=0.02)
    assert_the_file_has_the_closing_scores(cli)


def test_the_users_early_stopping_wins(run, epochs):
    ours = "--model.optimizer={patience: 1, learning_rate: 1e-12, schedule: constant}"
    theirs = callback("EarlyStopping", monitor="val/loss", patience=3, min_delta=9)
    assert epochs(run(ours, theirs, "--trainer.max_epochs=9")) == [1, 2, 3, 4]


def test_checkpoints_bars_and_profiles(run, cli, monkeypatch):
    written, save = [], AtomicCheckpointIO.save_checkpoint
    monkeypatch.setattr(
        AtomicCheckpointIO,
        "save_checkpoint",
        lambda self, state, path, **_: (written.append(Path(path).name), save(self, state, path)),
    )
    errors = run(
        callback("ModelCheckpoint", save_top_k=-1, filename="{epoch}"),
        *("--trainer.callbacks+=TQDMProgressBar", "--trainer.plugins=AsyncCheckpointIO"),
        *("--trainer.profiler=simple", "--trainer.max_epochs=2"),
    )
    own = {"epoch=0.ckpt", "epoch=1.ckpt"}
    assert {path.name for path in Path("run/checkpoints").iterdir()} == own
    assert set(written) == own | {"best.ckpt", "last.ckpt"}
    assert "run_training_batch" in errors
    assert "run_training_batch" in Path("run/fit-profile.txt").read_text()
    assert cli("test", "--ckpt_path=run/checkpoints/epoch=0.ckpt", "--report=false")[0] == 0


def groups(folder="run"):
    return load_checkpoint(f"{folder}/last.ckpt")["optimizer_states"][0]["param_groups"]


def test_a_torch_optimiser_and_scheduler_are_saved_and_resumed(run, cli):
    run(
        *("--optimizer", "SGD", "--optimizer.lr", 0.05, "--optimizer.momentum", 0.9),
        *("--lr_scheduler", "StepLR", "--lr_scheduler.step_size", 1, "--trainer.max_epochs=2"),
    )
    assert (groups()[0]["lr"], groups()[0]["momentum"]) == (pytest.approx(0.05 * 0.1**2), 0.9)
    again = ("fit", "--ckpt_path=run/last.ckpt", "--trainer.max_epochs=3", "--report=false")
    assert cli(*again)[0] == 0
    assert groups()[0]["lr"] == pytest.approx(0.05 * 0.1**3)
    status, _, errors = cli(*again, "--optimizer.lr=1")
    assert status == 2 and "optimizer.lr 0.05" in errors


def test_a_plateau_scheduler_misses_no_step_over_kills(fit, at_epoch):
    args = (
        *("--optimizer=AdamW", "--lr_scheduler=ReduceLROnPlateau", "--lr_scheduler.patience=0"),
        *("--lr_scheduler.threshold=0.99", "--trainer.val_check_interval=1", "--run_dir=run"),
    )
    for place in ((3, 1), (3, 3)):
        at_epoch[place] = kill
        with pytest.raises(Killed):
            fit(*args)
    assert fit(*args)[0] == 0
    assert groups()[0]["lr"] == pytest.approx(1e-3 * 0.1**2)  # After the second and third epoch.


@pytest.mark.parametrize(
    ("finder", "options", "key"),
    [
        ("LearningRateFinder", {"num_training_steps": 20, "early_stop_threshold": None}, "rate"),
        ("BatchSizeFinder", {"max_trials": 2, "steps_per_trial": 1}, "batch"),
    ],
)
def test_what_a_finder_finds_is_used_recorded_and_kept(fit, at_epoch, epochs, finder, options, key):
    args = ("--run_dir=run", "--data.batch_size=3", callback(finder, **options))
    at_epoch[3] = kill
    with pytest.raises(Killed):
        fit(*args)
    status, _, errors = fit(*args)
    assert (status, epochs(errors)) == (0, [3, 4])
    config = yaml.safe_load(Path("run/config.yaml").read_text())
    rate = config["model"]["init_args"]["optimizer"]["learning_rate"]
    batch = config["data"]["init_args"]["batch_size"]
    assert (rate != 3e-3, batch != 3) == (key == "rate", key == "batch")
    assert load_checkpoint("run/last.ckpt")["global_step"] == 4 * -(-17 // batch)
    assert groups()[0]["initial_lr"] == rate and groups()[0]["lr"] < rate / 100


def test_the_schedule_follows_a_changing_accumulation(run):
    run(
        "--trainer.callbacks+=GradientAccumulationScheduler",
        "--trainer.callbacks.scheduling={2: 3}",
    )
    assert load_checkpoint("run/last.ckpt")["global_step"] == 3 + 3 + 1 + 1
    assert groups()[0]["lr"] == 0


@pytest.mark.parametrize(
    ("logger", "pattern"), [("CSVLogger", "metrics.csv"), ("TensorBoardLogger", "events.*")]
)
def test_other_loggers(run, logger, pattern):
    run(f"--trainer.logger={logger}", "--trainer.logger.save_dir=logs", "--trainer.max_epochs=1")
    logged = b"".join(path.read_bytes() for path in Path("logs").rglob(pattern))
    assert b"val/f1_micro" in logged


def test_compiling_changes_neither_the_weights_nor_the_files(fit, monkeypatch):
    graphs, compile = [], torch.compile

    def backend(graph, _):  # Generating code would take a minute.
        graphs.append(graph)
        return graph.forward

    monkeypatch.setattr(torch, "compile", lambda function: compile(function, backend=backend))
    for folder, flag in (("plain", "false"), ("compiled", "true")):
        assert (
            fit(f"--run_dir={folder}", f"--model.compile={flag}", "--trainer.max_epochs=1")[0] == 0
        )
        assert bool(graphs) == (flag == "true")
    torch.testing.assert_close(saved("plain"), saved("compiled"))


@pytest.mark.parametrize("flag", ["--trainer.callbacks+=EMAWeightAveraging", "--optimizer=SGD"])
@pytest.mark.parametrize("recipe", ["wavegan_small", "mtf_svm"])
def test_what_cannot_work_is_refused_in_a_line(cli, tmp_path, recipe, flag):
    status, _, errors = cli("fit", f"--config={recipe}", flag, f"--run_dir={tmp_path}/run")
    assert status == 2 and len(errors.splitlines()) == 1 and not list(tmp_path.iterdir())
