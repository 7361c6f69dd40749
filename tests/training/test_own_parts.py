"""A researcher's own network, front end, loss, augmentation, classifier and dataset."""

import json
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import torch
import yaml
from lightning import Trainer

import instrec
from instrec.models import CustomClassifier
from instrec.training.checkpoints import load_checkpoint

EXAMPLES = Path(__file__).parents[2] / "examples"
PARTS = """
from dataclasses import dataclass
import torch
from instrec.data import Clip, ClipDataModule
from instrec.models import TimbreFCClassifier

calls = []

class Spectrum(torch.nn.Module):
    def __init__(self, sample_rate, size=128):
        super().__init__()
        self.size, self.scale = size, torch.nn.Parameter(torch.ones(()))
        calls.append(sample_rate)
    def forward(self, waveforms):
        frames = waveforms.unfold(1, self.size, self.size)
        return self.scale * torch.fft.rfft(frames).abs().log1p().transpose(1, 2)

class Lazy(torch.nn.Sequential):
    def __init__(self, num_classes):
        super().__init__(torch.nn.Flatten(), torch.nn.LazyLinear(num_classes))

class Wrong(torch.nn.Linear):
    def __init__(self, frames):
        super().__init__(frames, 3)

class Constant(torch.nn.Module):
    def __init__(self, gamma: float = 1.0):
        super().__init__()
        self.gamma = gamma
    def forward(self, logits, targets):
        return self.gamma + 0 * logits.sum()

class Mute(torch.nn.Module):
    def forward(self, waveforms, sample_rate):
        calls.append(tuple(waveforms.shape))
        return 0 * waveforms

class Doubled(TimbreFCClassifier):
    def training_step(self, batch, batch_idx):
        calls.append(batch_idx)
        return 2 * super().training_step(batch)

@dataclass(eq=False, repr=False, kw_only=True)
class Notes(ClipDataModule):
    last: int = 7
    def list_clips(self):
        paths = sorted(self.folder().glob(f"*/[0-{self.last}].wav"))
        return [Clip(path, frozenset({path.parent.name})) for path in paths]
"""


@pytest.fixture
def fit(cli, clips, tmp_path, monkeypatch):
    """In a folder with `mine.py`, which is not on the path."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [each for each in sys.path if each])
    Path("mine.py").write_text((EXAMPLES / "crnn.py").read_text() + PARTS)
    quick = ("--trainer.logger=false", "--report=false", "--trainer.max_epochs=1", "--run_dir=run")
    data = ("--data=folder.yaml", f"--data.root={clips}", "--data.batch_size=4")
    yield lambda *args: cli("fit", *data, *quick, *args)
    sys.modules.pop("mine", None)


CRNN = ("--config=custom.yaml", "--model.network", "mine.CRNN", "--model.network.hidden", 8)


def spec(run="run"):
    return load_checkpoint(f"{run}/best.ckpt")["instrec"]["spec"]


def test_an_own_network_gets_all_that_a_packaged_one_gets(fit, cli, clips, trained):
    status, _, errors = fit(*CRNN, "--trainer.max_epochs=14", "--report=true")
    assert status == 0, errors
    assert json.loads(Path("run/metrics.json").read_text())["test/map"] == 1
    assert "Confusion matrix" in Path("run/report.html").read_text()
    assert spec()["network"] == {
        "class_path": "mine.CRNN",
        "init_args": {"hidden": 8, "channels": 16},
    }

    del sys.modules["mine"]
    note = clips / "flute/0.wav"
    status, _, errors = cli("tag", note, "--model=run")
    assert status == 2 and "mine.CRNN" in errors and "--trust-code" in errors
    described = cli("models", "run")[1]
    assert "recipe: custom" in described and "val/map: 1" in described and "Folder" in described
    assert cli("compare", "run", trained)[0] == 0 and "mine" not in sys.modules

    assert "flute" in cli("tag", note, "--model=run", "--trust-code")[1].split(".wav")[1]
    assert cli("evaluate", clips, "--model=run", "--trust-code")[0] == 0
    assert cli("embed", note, "--model=run", "--output=e.npz", "--trust-code")[0] == 0
    assert np.load("e.npz")["embeddings"].shape == (1, 16)
    assert cli("explain", "run", note, "--trust-code")[0] == 0
    quick = ("--trainer.logger=false", "--report=false")
    assert cli("fit", "--ckpt_path=run/last.ckpt", "--trainer.max_epochs=15", *quick)[0] == 0
    data = ("--data=folder.yaml", f"--data.root={clips}", *quick)
    vote = ("test", "--config=ensemble.yaml", f"--model.members=[run, {trained}]", *data)
    assert cli(*vote)[0] == 2
    assert cli(*vote, "--trust-code", "--run_dir=vote", "--data.val_fraction=0.15")[0] == 0
    assert "mine.CRNN" in cli("tag", note, "--model=vote")[2]
    tune = ("--config=finetune.yaml", "--model.start_from=run", "--trainer.max_epochs=1")
    assert cli("fit", *tune, *data, "--trust-code")[0] == 0


@pytest.mark.extra
def test_an_own_network_is_exported(fit, cli):
    pytest.importorskip("onnxscript")
    assert fit(*CRNN)[0] == 0
    status, _, errors = cli("export", "run", "--output=own.onnx", "--trust-code")
    assert status == 0 and "within" in errors


@pytest.mark.parametrize("kind", ["modgd", "tempo", "cqt"])
def test_an_own_network_takes_every_view(fit, kind):
    status, _, errors = fit(*CRNN, f"--model.features.kind={kind}")
    assert status == 0, errors
    assert spec()["features"]["kind"] == kind


def test_a_front_end_a_loss_and_an_augmentation(fit, cli, clips):
    Path("parts.yaml").write_text("model: {init_args: {loss: {class_path: mine.Constant}}}")
    status, _, errors = fit(
        *("--config=custom.yaml", "--config=parts.yaml", "--model.network=mine.Lazy"),
        *("--model.features=mine.Spectrum", "--model.features.size=64", "--model.loss.gamma=7"),
        *("--model.features.sample_rate=8000", "--model.augment=mine.Mute"),
        "--model.augment.time_mask=0.5",
    )
    assert status == 0, errors
    assert "train/loss 7.000, val/map" in errors and {8000, (4, 8000)} <= {
        *sys.modules["mine"].calls
    }
    weights = load_checkpoint("run/best.ckpt")["state_dict"]
    assert weights["scorer.network.module.1.weight"].shape == (3, 33 * 125)
    assert not weights["scorer.front_end.statistics.running_mean"].any()  # It heard only silence.
    options = yaml.safe_load(Path("run/config.yaml").read_text())["model"]["init_args"]
    assert (options["augment"]["time_mask"], options["loss"]["gamma"]) == (0.5, 1)
    assert cli("test", "--ckpt_path=run/best.ckpt", "--report=false", "--run_dir=test")[0] == 0
    assert json.loads(Path("test/metrics.json").read_text())["test/loss"] == 7
    assert "mine.Lazy, mine.Spectrum" in cli("tag", clips / "flute/0.wav", "--model=run")[2]


def test_torchs_losses_and_unknown_labels(fit, openmic):
    smoothed = ("--model.loss=torch.nn.CrossEntropyLoss", "--model.loss.label_smoothing=0.1")
    assert fit("--config=timbre_fc.yaml", *smoothed)[0] == 0 and spec()["output"] == "softmax"
    args = ("--config=timbre_fc.yaml", "--data=openmic.yaml", f"--data.root={openmic}")
    status, _, errors = fit(*args, "--model.loss=torch.nn.BCEWithLogitsLoss", "--run_dir=own")
    assert status == 2 and "`known`" in errors
    masked = ("--model.loss=torch.nn.BCEWithLogitsLoss", "--model.loss.reduction=none")
    assert fit(*args, *masked, "--run_dir=own")[0] == fit(*args, "--run_dir=built_in")[0] == 0
    own, built_in = (load_checkpoint(f"{run}/last.ckpt") for run in ("own", "built_in"))
    torch.testing.assert_close(own["state_dict"], built_in["state_dict"])


@pytest.mark.extra
def test_torch_audiomentations(fit):
    pytest.importorskip("torch_audiomentations")
    options = "{min_gain_in_db: -61, max_gain_in_db: -60, p: 1}"
    gain = f"{{class_path: torch_audiomentations.Gain, init_args: {options}}}"
    composed = (
        "--model.augment=torch_audiomentations.Compose",
        f"--model.augment.transforms=[{gain}]",
    )
    means = []
    for run, flags in (("plain", ()), ("quiet", composed)):
        status, _, errors = fit("--config=timbre_fc.yaml", f"--run_dir={run}", *flags)
        assert status == 0, errors
        means.append(
            load_checkpoint(f"{run}/last.ckpt")["state_dict"][
                "scorer.front_end.statistics.running_mean"
            ].max()
        )
    assert means[1] < means[0] - 3


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--config=custom.yaml", "Name your network"),
        ("--config=swin.yaml --model.network=mine.CRNN", "custom.yaml"),
        ("--config=custom.yaml --model.network=mine.Absent", "Cannot import mine.Absent"),
        ("--config=custom.yaml --model.network=mine.Notes", "torch.nn.Module"),
        ("--config=custom.yaml --model.network=mine.CRNN --model.network.hiden=3", "hiden"),
        ("--config=custom.yaml --model.network=mine.CRNN --model.network.hidden=a", "hidden"),
        ("--config=custom.yaml --model.network=mine.Wrong", "logits of shape (2, 3)"),
    ],
)
def test_a_mistake_is_named(fit, flags, cause):
    status, _, errors = fit(*flags.split())
    assert status == 2 and cause in errors and not Path("run").exists()


def test_a_subclass_trains_and_its_dataset_is_not_needed_later(fit, cli, clips):
    args = ("--data=mine.Notes", "--data.last=5", f"--data.root={clips}")
    assert fit("--config=timbre_fc.yaml", "--model=mine.Doubled", *args, "--run_dir=own")[0] == 0
    assert sys.modules["mine"].calls == [0, 1, 2]
    assert fit("--config=timbre_fc.yaml", *args)[0] == 0
    Path("mine.py").unlink()
    del sys.modules["mine"]
    data = ("--data=folder.yaml", f"--data.root={clips}", "--report=false", "--run_dir=test")
    status, _, errors = cli("test", "--ckpt_path=run/best.ckpt", *data)
    assert status == 0, errors
    assert json.loads(Path("test/metrics.json").read_text())["test/clips"] >= 6


def test_a_notebook_trains_saves_and_tags(clips, tmp_path):
    class Mean(torch.nn.Module):
        def __init__(self, rows, num_classes, bias=True):
            super().__init__()
            self.head = torch.nn.Linear(rows, num_classes, bias)

        def forward(self, features):
            return self.head(features.mean(dim=2))

    overrides = {"data": "folder.yaml", "data.root": clips, "data.batch_size": 4}
    recipe = instrec.load_recipe(
        "custom.yaml",
        overrides | {"model.network": partial(Mean, bias=False), "trainer.max_epochs": 5},
    )
    assert (recipe.trainer["max_epochs"], recipe.trainer["gradient_clip_val"]) == (5, 1)
    trainer = Trainer(**recipe.trainer, logger=False, enable_checkpointing=False)
    trainer.fit(recipe.model, recipe.data)
    recipe.model.save(path := tmp_path / "model.safetensors")
    with pytest.raises(instrec.InstrecError, match="trust_code=True"):
        instrec.Recognizer.load(path)
    model = instrec.inference.model_file.load_model(path, trust_code=True)[0]
    assert model.network.module.head.bias is None
    assert instrec.Recognizer(model).tag(clips / "flute/0.wav").instruments[0] == "flute"
    with pytest.raises(instrec.InstrecError, match="Give a class"):
        CustomClassifier(network=Mean(3, 3))


def test_the_printed_config_is_whole_and_trains(fit, capsys):
    with pytest.raises(SystemExit):
        fit(*CRNN, "--print_config", "--optimizer=SGD")
    Path("printed.yaml").write_text(printed := capsys.readouterr().out)
    assert {"model", "data", "trainer", "optimizer"} <= yaml.safe_load(printed).keys()
    assert fit("--config=printed.yaml")[0] == 0 and spec()["network"]["init_args"]["hidden"] == 8
