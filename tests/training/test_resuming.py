"""A run that is stopped anywhere and given again ends as one that was not stopped."""

import json
import math
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
import yaml
from hypothesis import given
from hypothesis import strategies as st
from lightning import Trainer

from instrec.data.sampling import Epochs, RestOfEpoch
from instrec.files.locks import locked
from instrec.training.checkpoints import load_checkpoint

# Five batches an epoch, with every kind of randomness: crops, pitch, mixing, masks and dropout.
NOISY = (
    *("--data.batch_size=4", "--model.window={mode: slide, seconds: 0.4}"),
    "--model.augment={pitch_semitones: 1, mixup: 0.5, time_mask: 0.2}",
)


class Killed(BaseException):
    pass


def kill():
    raise Killed


def state(run, name="last"):
    checkpoint = load_checkpoint(f"{run}/{name}.ckpt")
    return {key: checkpoint[key] for key in ("state_dict", "global_step")}


def assert_same_runs(one, other):
    for name in ("last", "best"):
        torch.testing.assert_close(state(one, name), state(other, name), rtol=0, atol=0)
    assert Path(one, "metrics.json").read_text() == Path(other, "metrics.json").read_text()


@pytest.mark.filterwarnings("error:You're resuming")
@pytest.mark.parametrize(
    "flags",
    [
        "",
        "--data.num_workers=1 --trainer.val_check_interval=0.4",
        "--trainer.max_steps=18 --trainer.check_val_every_n_epoch=3",
        "--trainer.val_check_interval=1 --trainer.accumulate_grad_batches=2",
        "--trainer.val_check_interval=3 --trainer.check_val_every_n_epoch=null",
    ],
)
def test_a_killed_run_ends_with_the_same_weights(fit, at_epoch, flags):
    args = (*NOISY, *flags.split())
    assert fit(*args, "--run_dir=whole", "--data.num_workers=0")[0] == 0
    for place in ((2, 1), (2, 4), (3, 5), (4, 2)):
        at_epoch[place] = kill
        with pytest.raises(Killed):
            fit(*args, "--run_dir=broken")
    assert fit(*args, "--run_dir=broken")[0] == 0
    assert_same_runs("whole", "broken")


def test_a_killed_wavegan_ends_with_the_same_weights(cli, clips, at_epoch, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    args = (
        *("fit", "--config=wavegan_small.yaml", "--data=folder.yaml", f"--data.root={clips}"),
        *("--data.batch_size=2", "--model.network={width: 1, samples: 4096}"),
        *("--model.steps_per_epoch=2", "--model.critic_steps=2", "--trainer.max_steps=4"),
        *("--trainer.logger=false", "--trainer.callbacks=interruptions.Interrupt"),
        "--report=false",
    )
    assert cli(*args, "--run_dir=whole")[0] == 0
    at_epoch[2, 2] = kill
    with pytest.raises(Killed):
        cli(*args, "--run_dir=broken")
    assert cli(*args, "--run_dir=broken")[0] == 0
    assert_same_runs("whole", "broken")


def test_an_epoch_that_max_steps_cut_short_is_finished_later(fit):
    args = (*NOISY, "--model.optimizer.schedule=constant", "--trainer.max_epochs=2")
    assert fit(*args, "--run_dir=whole")[0] == 0
    assert fit(*args, "--run_dir=cut", "--trainer.max_steps=7")[0] == 0
    assert fit(*args, "--run_dir=cut")[0] == 0
    torch.testing.assert_close(state("whole"), state("cut"), rtol=0, atol=0)


class Indices:
    def __init__(self, count):
        self.count = count

    def __len__(self):
        return self.count

    def draw(self, index, rng):
        return index


@given(st.integers(1, 40), st.integers(1, 5), st.integers(0, 3))
def test_the_processes_share_out_each_epoch(count, processes, epoch):
    trainer, epochs = Trainer(logger=False, enable_checkpointing=False), Epochs(Indices(count), 0)
    trainer.fit_loop.epoch_progress.current.processed = epoch
    shares = []
    for rank in range(processes):
        trainer.strategy.world_size, trainer.strategy.global_rank = processes, rank
        shares.append([epochs[item] for item in RestOfEpoch(epochs, 4, trainer)])
    assert {len(share) for share in shares} == {math.ceil(count / processes)}
    assert set(np.concatenate(shares)) == set(range(count))


def test_changed_options_are_applied_or_refused(fit, cli, epochs):
    options = "--model.optimizer={schedule: constant, patience: 1, learning_rate: 1e-12}"
    errors = fit("--run_dir=run", options, "--trainer.max_epochs=9")[2]
    stopped = epochs(errors)[-1]
    assert stopped < 6
    status, _, errors = cli(
        *("fit", "--ckpt_path=run/last.ckpt", f"--trainer.max_epochs={stopped + 3}"),
        "--model.optimizer={patience: 5, learning_rate: 1e-11, weight_decay: 0.25}",
    )
    assert status == 0 and len(epochs(errors)) == 3
    [group] = load_checkpoint("run/last.ckpt")["optimizer_states"][0]["param_groups"]
    assert (group["lr"], group["weight_decay"]) == (1e-11, 0.25)
    for flag, named in {
        "optimizer.name=muon": "optimizer.name",
        "features.floor=1": "other features",
        "loss.name=bce": "softmax",
    }.items():
        status, _, errors = cli("fit", "--ckpt_path=run/last.ckpt", f"--model.{flag}")
        assert status == 2 and named in errors
    assert not Path("run/config-3.yaml").exists()


def test_a_new_peak_rate_continues_the_schedule(fit, cli, at_epoch):
    for run, rate in (("run", 0.01), ("other", 0.02)):
        at_epoch[3] = kill
        with pytest.raises(Killed):
            fit(f"--run_dir={run}", f"--model.optimizer.learning_rate={rate}")
        at_epoch[4] = kill
        with pytest.raises(Killed):
            cli("fit", f"--ckpt_path={run}/last.ckpt", "--model.optimizer.learning_rate=0.02")
    ours, theirs = (load_checkpoint(f"{run}/last.ckpt") for run in ("run", "other"))
    [[group], [expected]] = (each["optimizer_states"][0]["param_groups"] for each in (ours, theirs))
    assert group == expected and group["lr"] < 0.01


def test_a_spent_max_time_is_said(fit, epochs):
    args = ("--run_dir=run", "--trainer.max_time={milliseconds: 1}")
    assert fit(*args)[0] == 0
    status, _, errors = fit(*args)
    assert status == 0 and "max_time is spent" in errors and not epochs(errors)


def test_epochs_without_a_validation_are_saved_and_the_last_is_scored(fit, at_epoch, epochs):
    args = ("--run_dir=run", "--trainer.check_val_every_n_epoch=3", "--trainer.max_epochs=5")
    at_epoch[3] = kill
    with pytest.raises(Killed):
        fit(*args)
    assert load_checkpoint("run/last.ckpt")["epoch"] == 1
    assert epochs(fit(*args)[2]) == [3, 5]
    assert load_checkpoint("run/last.ckpt")["epoch"] == 4


def test_a_run_keeps_its_clips_and_its_split(fit, cli, clips, write_tone):
    shutil.copytree(clips, "data")
    args = ("--run_dir=run", "--data.root=data", "--trainer.max_epochs=1")
    assert fit(*args)[0] == 0
    before = Path("run/metrics.json").read_text()

    added = write_tone(Path("data/cello/00.wav"))
    status, _, errors = fit(*args)
    assert status == 2 and f"{added} is new" in errors
    added.unlink()
    status, _, errors = cli("fit", "--ckpt_path=run/last.ckpt", "--data.seed=1")
    assert status == 2 and "the split of" in errors
    status, _, errors = cli("fit", "--ckpt_path=run/best.ckpt", "--data.seed=1")
    assert status == 2 and "was trained on" in errors

    assert cli("tag", "data", "--model=run", "--write-tags")[0] == 0
    assert fit(*args)[0] == 0 and Path("run/metrics.json").read_text() == before
    Path("data/flute/3.wav").unlink()
    status, _, errors = fit(*args)
    assert status == 2 and "3.wav is gone" in errors


def test_a_config_without_later_options_or_with_another_way_to_its_data_is_the_same_run(
    fit, clips, tmp_path, monkeypatch
):
    shutil.copytree(clips, "data")
    for folder in ("a", "b"):
        (tmp_path / folder).mkdir()
        monkeypatch.chdir(tmp_path / folder)
        assert fit("--run_dir=../run", "--data.root=../data", "--trainer.max_epochs=1")[0] == 0
        config = yaml.safe_load((path := tmp_path / "run/config.yaml").read_text())
        config["model"]["init_args"]["augment"].pop("mixup", None)
        path.write_text(yaml.safe_dump(config))


def test_a_run_dir_in_use_is_refused(fit):
    with locked(Path("run/.lock"), ""):
        status, _, errors = fit("--run_dir=run")
    assert status == 2 and "Another process" in errors and not Path("run/config.yaml").exists()


@pytest.mark.parametrize("flag", ["--trainer.default_root_dir", "--run_dir", "--data.root"])
def test_a_url_is_not_taken_for_a_folder(fit, flag):
    status, _, errors = fit(f"{flag}=s3://bucket/runs")
    assert status == 2 and "URL" in errors and not list(Path().iterdir())


def test_a_validation_interval_beyond_the_epoch_is_refused(fit):
    status, _, errors = fit("--trainer.val_check_interval=99")
    assert status == 2 and "the 3 batches" in errors and not list(Path().iterdir())


def test_the_svm_is_fitted_on_all_clips_however_often_it_is_validated(train):
    args = ("--config=mtf_svm.yaml", "--data.batch_size=4", "--test_after_fit=false")
    runs = train(*args), train(*args, "--trainer.val_check_interval=0.25")
    torch.testing.assert_close(*(state(run, "best")["state_dict"] for run in runs))
    assert json.loads((runs[1] / "metrics.json").read_text())["val/f1_macro"] == 1


def test_a_run_of_version_0_2_goes_on_with_the_recipe_that_it_began_with(cli, clips, tmp_path):
    args = (
        *("fit", "--config=mtf_dnn.yaml", "--data=folder.yaml", f"--data.root={clips}"),
        *(f"--run_dir={tmp_path}", "--trainer.logger=false", "--report=false"),
    )
    assert cli(*args, "--data.val_fraction=0.2", "--trainer.max_epochs=1")[0] == 0
    assert "another run" in cli(*args)[2]
    config = tmp_path / "config.yaml"
    config.write_text(config.read_text().partition("\n")[2])
    for epochs in (2, 3):
        assert cli(*args, f"--trainer.max_epochs={epochs}")[0] == 0
    assert json.loads((tmp_path / "metrics.json").read_text())["val/clips"] == 5


def test_a_run_inside_its_dataset_is_not_read_as_labels(fit, clips):
    shutil.copytree(clips, "data")
    for _ in range(2):
        assert fit("--run_dir=data/run", "--data.root=data", "--trainer.max_epochs=1")[0] == 0
