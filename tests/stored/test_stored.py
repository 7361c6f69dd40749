"""What an earlier release wrote must open whole. Never regenerate these files; add a folder."""

import json
import shutil
from pathlib import Path

import pytest
import torch

from instrec import Recognizer


@pytest.fixture(params=["format_1"])
def run(request, tmp_path):
    return shutil.copytree(Path(__file__).with_name(request.param), tmp_path / "run")


def test_the_model_file_gives_its_old_answer(run):
    [old] = json.loads((run / "tags.json").read_text())
    result = Recognizer.load(run).tag(run / Path(old["path"]).name, timeline=True).to_dict()
    assert result["scores"] == pytest.approx(old["scores"], abs=2e-3)
    assert (result["instruments"], result["duration"]) == (old["instruments"], old["duration"])
    assert all(0 < span.pop("score") <= 1 for span in result["timeline"])  # A later field.
    assert result["timeline"] == old["timeline"]


def test_the_checkpoint_resumes_with_its_config(cli, run):
    args = ("--trainer.max_epochs=4", "--test_after_fit=false")
    assert cli("fit", "--ckpt_path", run / "last.ckpt", *args)[0] == 0
    assert torch.load(run / "last.ckpt", weights_only=True)["epoch"] == 3


def test_the_results_can_be_compared(cli, run):
    figure = json.loads((run / "metrics.json").read_text())["test/map"]
    assert f"{figure:.3f}" in cli("compare", run)[1]
