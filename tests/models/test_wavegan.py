import copy
import json
import shutil
from unittest import mock

import numpy as np
import pytest
import soundfile
import torch
from lightning import Trainer

from instrec import Recognizer
from instrec.audio import read
from instrec.data import FolderDataModule
from instrec.errors import InstrecError
from instrec.features.similarity import Descriptors, frechet_distance, moments
from instrec.files.storage import file_digest
from instrec.labels.digests import seen_clips
from instrec.models import WaveGAN, forecast, wavegan
from instrec.training.checkpoints import load_checkpoint
from instrec.training.generation import check_distance, without_padding

NARROW = ("--model.network.width=1", "--data.batch_size=2", "--model.steps_per_epoch=2")


@pytest.fixture(scope="module")
def gan(train):
    return train(
        "--config", "wavegan_small.yaml", *NARROW, "--trainer.max_steps=3", epochs=9, logger=True
    )


def updates(run):
    states = load_checkpoint(run / "last.ckpt")["optimizer_states"]
    return [int(state["state"][0]["step"]) for state in states]


def fit_one_step(model, clips):
    quiet = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
    trainer = Trainer(max_steps=1, limit_val_batches=0, accelerator="cpu", **quiet)
    trainer.fit(model, datamodule=FolderDataModule(root=clips, batch_size=8))


def test_a_step_is_one_generator_update_and_both_optimisers_resume(cli, gan, tmp_path):
    assert updates(gan) == [3, 15]
    run = shutil.copytree(gan, tmp_path / "run", ignore=shutil.ignore_patterns("wandb"))
    assert (
        cli(
            "fit",
            "--ckpt_path",
            run / "last.ckpt",
            "--trainer.max_steps=6",
            "--trainer.logger=false",
        )[0]
        == 0
    )
    assert updates(run) == [6, 30]


def test_it_sees_only_the_training_clips_of_its_instrument(gan, clips):
    train = FolderDataModule(root=clips).splits["train"]
    seen = load_checkpoint(gan / "best.ckpt")["instrec"]["generator"]["trained_on"]
    cellos = [clip for clip, _ in train if clip.labels == {"cello"}]
    assert {file_digest(clip.path) for clip in cellos} < set(seen)
    assert seen_clips(FolderDataModule(root=clips).clips, seen) == cellos


def test_wandb_gets_the_distance_and_the_sounds(gan):
    log = next(gan.glob("wandb/offline-run-*/*.wandb")).read_bytes()
    for key in (b"val/frechet", b"report/audio", b"report/spectrograms"):
        assert key in log


def test_the_papers_recipe_runs_at_44_khz(train, clips):
    run = train(
        "--config", "wavegan.yaml", *NARROW, "--model.sample_rate=44100", "--trainer.max_steps=1"
    )
    splits = FolderDataModule(root=clips).splits

    def cellos(split):
        notes = [read(clip.path, 44100) for clip, _ in splits[split] if clip.labels == {"cello"}]
        padded = np.array([np.pad(note, (0, 65536 - len(note))) for note in notes])
        return moments(Descriptors(44100).segments(torch.tensor(padded)))

    metrics = json.loads((run / "metrics.json").read_text())
    expected = frechet_distance(cellos("train"), cellos("test"))
    assert metrics["test/frechet_real"] == pytest.approx(expected, rel=1e-3)


@pytest.mark.filterwarnings("ignore:.*does not have many workers")
def test_the_critic_learns_to_prefer_real_notes_and_the_generator_to_please_it(clips):
    torch.manual_seed(0)
    network = {"samples": 4096, "width": 2, "phase_shuffle": 0}
    model = WaveGAN(network=network, critic_steps=20, penalty_weight=0, learning_rate=1e-3)
    old_generator, old_critic = copy.deepcopy(model.generator), copy.deepcopy(model.critic).eval()
    fit_one_step(model, clips)
    real = torch.tensor(np.array([read(path, 16000)[:4096] for path in clips.glob("cello/*")]))
    real /= real.abs().amax(dim=1, keepdim=True)
    latents, critic = model.generator.latents(32), model.critic.eval()
    old, new = old_generator(latents), model.generator(latents)
    gaps = [each(real).mean() - each(old).mean() for each in (old_critic, critic)]
    assert gaps[1] > 10 * gaps[0].abs()
    assert critic(new).mean() > critic(old).mean()


@pytest.mark.filterwarnings("ignore:.*does not have many workers")
@pytest.mark.parametrize("weight", [0.0, 3.0, 10.0])
def test_the_critic_descends_the_loss_of_wgan_gp(clips, weight):
    """A linear critic w.x has the gradient w everywhere, so the loss has a closed form."""
    torch.manual_seed(0)
    model = WaveGAN(network={"samples": 4096, "width": 1}, critic_steps=1, penalty_weight=weight)
    linear = torch.nn.Linear(4096, 1, bias=False)
    model.critic, inputs, gradients = torch.nn.Sequential(linear, torch.nn.Flatten(0)), [], []
    w = linear.weight.detach()[0].clone()
    linear.register_forward_pre_hook(lambda _, x: inputs.append(x[0].detach()))
    linear.weight.register_post_accumulate_grad_hook(lambda x: gradients.append(x.grad[0].clone()))
    fit_one_step(model, clips)
    real, fake = inputs[0].chunk(2)
    assert real.abs().amax(dim=1).eq(1).all()
    penalty = 2 * (w.norm() - 1) * w / w.norm()
    torch.testing.assert_close(gradients[0], fake.mean(0) - real.mean(0) + weight * penalty)


@pytest.mark.parametrize("spoilt", ["weights", "clips"])
def test_a_generator_that_turns_nan_stops_and_replaces_no_checkpoint(
    cli, gan, tmp_path, monkeypatch, spoilt
):
    run = shutil.copytree(gan, tmp_path / "run", ignore=shutil.ignore_patterns("wandb"))
    before = {path: path.read_bytes() for path in run.glob("*.ckpt")}
    if spoilt == "weights":
        monkeypatch.setattr(wavegan, "gradient_penalty", lambda critic, x, _: critic(x).sum() / 0)
    else:
        monkeypatch.setattr(WaveGAN, "fixed", lambda *_: torch.full((2, 16384), np.nan))
    args = ("--trainer.max_steps=6", "--trainer.logger=false")
    status, _, errors = cli("fit", "--ckpt_path", run / "last.ckpt", *args)
    assert status == 2 and "has diverged" in errors
    assert len(before) == 2 and before == {path: path.read_bytes() for path in before}


def test_nan_is_far_from_everything_and_is_not_loaded(cli, gan, tmp_path):
    assert frechet_distance(moments(torch.eye(3) / 0), moments(torch.eye(3))) == np.inf
    checkpoint = load_checkpoint(gan / "best.ckpt")
    checkpoint["state_dict"]["generator.layers.0.bias"][0] = np.nan
    torch.save(checkpoint, tmp_path / "best.ckpt")
    status, _, errors = cli("generate", tmp_path, "--count=1", "--output", tmp_path / "out")
    assert status == 2 and "has diverged" in errors


def test_two_processes_average_a_networks_gradients_in_one_exchange(monkeypatch):
    """The other process is played by a function that adds its half of a gradient of 3."""
    model, sizes = WaveGAN(network={"samples": 4096, "width": 1}), []
    model.trainer = mock.Mock(world_size=2)
    model.manual_backward = torch.Tensor.backward
    exchange = lambda flat: sizes.append(len(flat.add_(3 / 2)))  # noqa: E731
    monkeypatch.setattr(torch.distributed, "all_reduce", exchange)
    weights = list(model.critic.parameters())
    model._backward(sum(index * each.sum() for index, each in enumerate(weights)), model.critic)
    assert sizes == [sum(each.numel() for each in weights)]
    assert all(each.grad.eq((index + 3) / 2).all() for index, each in enumerate(weights))


def test_generated_clips_are_seeded_and_train_only_where_their_generator_did(
    cli, gan, clips, tmp_path, tmp_path_factory
):
    for name in "ab":
        status, output, _ = cli(
            "generate",
            gan / "last.ckpt",
            "--count=3",
            "--min-similarity=0",
            "--output",
            tmp_path / name,
        )
        assert status == 0 and "100.0%" in output
    assert (tmp_path / "a/000002.wav").read_bytes() == (tmp_path / "b/000002.wav").read_bytes()
    other = tmp_path_factory.mktemp("other")
    cli(
        "generate",
        gan / "last.ckpt",
        "--count=3",
        "--min-similarity=0",
        "--seed=1",
        "--output",
        other,
    )
    assert (other / "000002.wav").read_bytes() != (tmp_path / "a/000002.wav").read_bytes()
    # The training notes have 9,600 samples; the generator's other 6,784 stand for padding.
    assert 9000 < soundfile.info(tmp_path / "a/000002.wav").frames <= 9600
    assert "in use" in cli("generate", gan, "--count=1", "--output", tmp_path / "a")[2]
    splits = FolderDataModule(root=clips, extra_train=str(tmp_path)).splits
    assert [sum(tmp_path in clip.path.parents for clip, _ in each) for each in splits.values()] == [
        6,
        0,
        0,
    ]
    with pytest.raises(InstrecError, match="was trained on"):
        FolderDataModule(root=clips, seed=1, extra_train=str(tmp_path)).splits  # noqa: B018


def test_padding_is_cut_and_pieces_are_joined_to_a_length(cli, gan, tmp_path):
    note = np.r_[np.ones(500), np.full(300, 0.001), np.ones(198), np.zeros(2)]
    lengths = [len(without_padding(note, longest)) for longest in (400, 800, None)]
    assert lengths == [400, 500, 1000]
    args = ("--count=1", "--min-similarity=0", "--seconds=2", "--output", tmp_path)
    assert cli("generate", gan, *args)[0] == 0
    samples = soundfile.read(tmp_path / "000000.wav")[0]
    assert len(samples) == 32000 and np.abs(samples).reshape(-1, 800).max(axis=1).all()


def test_generating_stops_when_too_few_clips_pass(cli, gan, tmp_path):
    status, _, errors = cli("generate", gan, "--count=3", "--force", "--output", tmp_path / "out")
    assert status == 2 and "Only 0 of 256" in errors
    assert not list(tmp_path.iterdir())


def test_a_generator_that_is_far_from_its_clips_is_refused_unless_forced(cli, gan, tmp_path):
    args = ("generate", gan, "--count=1", "--min-similarity=1e-12", "--output", tmp_path / "out")
    status, _, errors = cli(*args)
    assert status == 2 and "--force" in errors and not list(tmp_path.iterdir())
    metrics = json.loads((gan / "metrics.json").read_text())
    assert f"is {metrics['train/frechet']:.0f}. " in errors
    assert f"Real clips have {metrics['val/frechet_real']:.0f}," in errors
    with mock.patch.object(WaveGAN, "similarity", lambda _, clips: torch.ones(len(clips))):
        status, _, errors = cli(*args, "--force")
    assert status == 0 and "Warning: above a distance" in errors


def test_nine_tenths_of_the_way_to_real_clips_are_asked_for(capsys):
    with pytest.raises(InstrecError, match="Above a distance of 86,"):
        check_distance(24, 159, 648, force=False)
    check_distance(24, 86, 648, force=False)
    check_distance(None, 64, 648, force=False)
    assert "Warning" not in capsys.readouterr().err


def test_a_model_keeps_only_the_clips_in_which_it_hears_the_instrument(
    cli, gan, tmp_path, monkeypatch
):
    """The generator is played by one that makes noise and a tone in turn, which a model tells."""
    tone = torch.sin(torch.arange(16384) / 5)
    clips = torch.stack([torch.rand(16384) - 0.5, tone] * 8)
    monkeypatch.setattr("instrec.networks.wavegan.Generator.forward", lambda *_: clips)

    def tag(_, samples, rate):
        return mock.Mock(instruments=["cello"] if samples.std() > 0.5 else ["flute"])

    monkeypatch.setattr(Recognizer, "tag", tag)
    args = ("generate", gan, "--count=3", "--min-similarity=0", "--heard-by=notes", "--output")
    status, output, _ = cli(*args, tmp_path / "kept")
    assert status == 0 and "heard it in 50.0%" in output
    assert [soundfile.read(path)[0].std() > 0.5 for path in tmp_path.glob("*/*.wav")] == [True] * 3
    clips[1::2] = clips[0]
    status, _, errors = cli(*args, tmp_path / "none")
    assert status == 2 and "notes heard cello in only 0 of 256" in errors
    assert not (tmp_path / "none").exists()


@pytest.mark.parametrize(
    ("step_seconds", "expected"),
    [
        (0.4, "2.2 hours. A generator for each of the 11 classes takes 24 hours."),
        (300, "The 19,999 that are left will take about 69 days."),
    ],
)
def test_fit_says_once_how_long_it_will_take(monkeypatch, capsys, step_seconds, expected):
    trainer = mock.Mock(max_steps=20000, max_epochs=-1, num_training_batches=100, global_step=0)
    monkeypatch.setattr(forecast, "monotonic", lambda: trainer.global_step * step_seconds)
    monkeypatch.setattr(forecast, "labelled_data", lambda _: mock.Mock(class_names=range(11)))
    (callback := forecast.Forecast()).on_train_start(trainer, None)
    for trainer.global_step in range(1, 30):
        callback.on_train_batch_end(trainer)
    [line] = capsys.readouterr().err.splitlines()
    assert expected in line
