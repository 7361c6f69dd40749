"""A few steps, a resume and tagging for each architecture, on a GPU and in mixed precision."""

import json

import pytest
import torch
from safetensors.torch import save_file

from instrec import Recognizer
from instrec.networks.table import _ARCHITECTURES
from instrec.training.checkpoints import load_checkpoint

pytestmark = pytest.mark.gpu
RECIPES = {
    **{name: name for name in _ARCHITECTURES if name != "audioset"},  # That one is not trained.
    "music_cnn": "music",
    "finetune": "finetune",
}


@pytest.fixture(params=["16-mixed", "bf16-mixed"])
def precision(request, device):
    if (device, request.param) == ("cpu", "16-mixed"):
        pytest.skip("on a CPU, Lightning turns this into bf16-mixed")
    if (device, request.param) == ("cuda", "bf16-mixed") and not torch.cuda.is_bf16_supported():
        pytest.skip("this GPU has no bfloat16")
    return request.param


@pytest.fixture
def fit_and_resume(train, cli, device, precision, mobilenet, tmp_path):
    """Trains for an epoch, and then for another. Returns the run's folder."""

    def run(recipe, *args):
        if recipe == "embedding_mlp":
            weights = {name: each.contiguous() for name, each in mobilenet(0.4)[1].items()}
            save_file(weights, file := tmp_path / "mn04.safetensors")
            args = (f"--model.encoder.checkpoint={file}", "--model.window.seconds=1")
            args += ("--model.encoder.support_seconds=1",)
        folder = train(
            *(f"--config={recipe}.yaml", f"--trainer.precision={precision}", *args),
            *(f"--trainer.accelerator={device}", "--trainer.devices=1", "--data.batch_size=4"),
        )
        first = load_checkpoint(last := folder / "last.ckpt")
        status, _, errors = cli("fit", "--ckpt_path", last, "--trainer.max_epochs=2")
        assert status == 0, errors
        second = load_checkpoint(last)
        assert second["global_step"] == 2 * first["global_step"] > 0
        assert all(each.isfinite().all() for each in second["state_dict"].values())
        moved = [not each.equal(first["state_dict"][k]) for k, each in second["state_dict"].items()]
        assert any(moved) or recipe == "mtf_svm"  # It may well find the same machines again.
        return folder

    return run


def assert_the_devices_agree(model, device, clips):
    paths = sorted(clips.glob("*/[05].wav"))
    ours, cpus = (Recognizer.load(model, device=each).tag_files(paths) for each in (device, "cpu"))
    for result, expected in zip(ours, cpus, strict=True):
        assert result.error is None
        # cuDNN's convolutions multiply with ten bits.
        assert result.scores == pytest.approx(expected.scores, abs=1e-2)


@pytest.mark.parametrize("recipe", RECIPES.values())
def test_a_classifier_trains_resumes_and_tags(fit_and_resume, device, clips, recipe):
    run = fit_and_resume(recipe)
    assert json.loads((run / "metrics.json").read_text())["test/clips"] == 4
    assert_the_devices_agree(run, device, clips)


def test_a_wavegan_trains_resumes_and_generates(fit_and_resume, cli, tmp_path):
    small = ("--model.steps_per_epoch=2", "--model.network.width=2", "--trainer.max_steps=-1")
    run = fit_and_resume("wavegan_small", *small)
    args = ("--count=2", "--min-similarity=0", "--output", tmp_path / "clips")
    assert cli("generate", run, *args)[0] == 0
    assert len(list(tmp_path.glob("clips/*.wav"))) == 2


def test_an_ensemble_is_tested_and_tags(train, trained, device, precision, clips):
    run = train(
        *(
            "--config=ensemble.yaml",
            f"--model.members=[{trained},{trained}]",
            "--data.val_fraction=0.15",
        ),
        *(f"--trainer.accelerator={device}", "--trainer.devices=1"),
        f"--trainer.precision={precision}",
        command="test",
    )
    assert_the_devices_agree(run, device, clips)


@pytest.mark.parametrize("name", ["music", "notes"])
def test_a_shipped_model_tags_as_on_the_cpu(device, clips, name):
    assert_the_devices_agree(name, device, clips)
