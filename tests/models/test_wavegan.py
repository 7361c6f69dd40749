import json
import shutil

import pytest
import soundfile

from instrec.data import FolderDataModule
from instrec.errors import InstrecError
from instrec.runs.checkpoints import load_checkpoint

NARROW = ("--model.network.width=1", "--data.batch_size=2", "--model.steps_per_epoch=2")


@pytest.fixture(scope="module")
def gan(train):
    return train(
        "--config", "wavegan_small.yaml", *NARROW, "--trainer.max_steps=3", epochs=9, logger=True
    )


def updates(run):
    states = load_checkpoint(run / "last.ckpt")["optimizer_states"]
    return [int(state["state"][0]["step"]) for state in states]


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
    train = FolderDataModule(root=clips, val_fraction=0.2).splits["train"]
    seen = load_checkpoint(gan / "best.ckpt")["instrec"]["generator"]["trained_on"]
    assert set(seen) == {digest for clip, digest in train if clip.labels == {"cello"}}


def test_wandb_gets_the_distance_and_the_sounds(gan):
    log = next(gan.glob("wandb/offline-run-*/*.wandb")).read_bytes()
    for key in (b"val/frechet", b"report/audio", b"report/spectrograms"):
        assert key in log


def test_the_papers_recipe_runs_at_44_khz(train):
    run = train(
        "--config", "wavegan.yaml", *NARROW, "--model.sample_rate=44100", "--trainer.max_steps=1"
    )
    figures = json.loads((run / "metrics.json").read_text())
    assert figures["test/frechet"] > figures["test/frechet_real"]


def test_generated_clips_are_seeded_and_train_only_where_their_generator_did(
    cli, gan, clips, tmp_path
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
    assert soundfile.info(tmp_path / "a/000002.wav").frames == 16384
    assert "in use" in cli("generate", gan, "--count=1", "--output", tmp_path / "a")[2]
    splits = FolderDataModule(root=clips, val_fraction=0.2, extra_train=str(tmp_path)).splits
    assert [sum(tmp_path in clip.path.parents for clip, _ in each) for each in splits.values()] == [
        6,
        0,
        0,
    ]
    with pytest.raises(InstrecError, match="was trained on"):
        FolderDataModule(root=clips, seed=1, extra_train=str(tmp_path)).splits  # noqa: B018


def test_generating_stops_when_too_few_clips_pass(cli, gan, tmp_path):
    status, _, errors = cli("generate", gan, "--count=3", "--output", tmp_path / "out")
    assert status == 2 and "Only 0 of 256" in errors
    assert not list(tmp_path.iterdir())
