"""Every packaged YAML goes through the real command line."""

import json
import re

import numpy as np
import pytest
import yaml
from sklearn.metrics import label_ranking_average_precision_score as lrap

from instrec import Recognizer
from instrec.cli import main
from instrec.data import FolderDataModule
from instrec.resources import configs_dir

# The others need more than a folder of clips, and have tests of their own.
PLAIN = sorted(
    path.name
    for path in configs_dir().glob("*.yaml")
    if not path.name.startswith(
        ("wavegan", "openmic", "irmas", "embedding", "ensemble", "custom", "add_classes")
    )
)


@pytest.fixture
def settings(capsys):
    def parse(*args):
        capsys.readouterr()
        with pytest.raises(SystemExit, match="0"):
            main(["fit", *map(str, args), "--print_config"])
        return yaml.safe_load(capsys.readouterr().out)

    return parse


@pytest.mark.parametrize("recipe", PLAIN)
def test_a_recipe_trains_and_its_model_file_tags(train, clips, recipe):
    run = train(
        "--config", recipe, "--data.batch_size", 4, "--trainer.limit_train_batches", 2, report=True
    )
    assert {path.name for path in run.iterdir()} == {
        *("config.yaml", "last.ckpt", "best.ckpt", "split.csv"),
        *("model.safetensors", "metrics.json", "report.html"),
        *("val_predictions.csv", "test_predictions.csv"),
    }
    metrics = json.loads((run / "metrics.json").read_text())
    assert metrics["test/clips"] == sum(v for k, v in metrics.items() if "test/support" in k) == 4
    data = FolderDataModule(
        **yaml.safe_load((run / "config.yaml").read_text())["data"]["init_args"]
    )
    paths, names = [clip.path for clip, _ in data.splits["test"]], ["cello", "clarinet", "flute"]
    results = Recognizer.load(run).tag_files(paths)
    scores = np.array([[result.scores[name] for name in names] for result in results])
    truth = np.array([[path.parent.name == name for name in names] for path in paths])
    assert len(np.unique(scores, axis=0)) > 1, "the scores do not depend on the audio"
    # The model file ranks the classes as the run did, but for ties that rounding has made.
    lowest, highest = (lrap(truth, scores + nudge * truth) for nudge in (-1e-5, 1e-5))
    assert lowest - 1e-6 <= metrics["test/lrap"] <= highest + 1e-6


@pytest.mark.parametrize(
    "path", sorted(configs_dir().glob("data/*.yaml")), ids=lambda path: path.name
)
def test_a_dataset_replaces_the_demo_wherever_it_stands(settings, path):
    combined = path.stem == "combined"  # Its folders are those of its datasets.
    root = (
        ["--data.datasets+=IRMASDataModule", "--data.datasets.root"]
        if combined
        else ["--data.root"]
    )
    data = settings(*root, "DIR", "--data", path.name, "--config", "han.yaml")["data"]
    rooted = data["init_args"]["datasets"][0] if combined else data
    assert data["class_path"].lower() == f"instrec.data.{path.stem}datamodule"
    assert (rooted["init_args"]["root"], data["init_args"]["batch_size"]) == ("DIR", 16)


@pytest.mark.parametrize(
    "path", sorted(configs_dir().glob("trainer/*.yaml")), ids=lambda path: path.name
)
def test_a_trainer_file_keeps_the_recipes_clipping(settings, path):
    trainer = settings("--config", "swin.yaml", "--config", path.name)["trainer"]
    assert trainer["strategy"]["class_path"].endswith("DDPStrategy")
    assert trainer["gradient_clip_val"] == 1.0


@pytest.mark.parametrize(
    "path", sorted(configs_dir().glob("sweeps/*.yaml")), ids=lambda path: path.name
)
def test_a_sweeps_options_exist(settings, path):
    sweep = yaml.safe_load(path.read_text())
    fixed = [
        each for each in sweep["command"][sweep["command"].index("fit") + 1 :] if "${" not in each
    ]
    chosen = {name: options["values"][-1] for name, options in sweep["parameters"].items()}
    parsed = settings(*fixed, *(f"--{name}={value}" for name, value in chosen.items()))
    assert parsed["seed_everything"] == chosen["seed_everything"]


@pytest.mark.parametrize("recipe", ["han.yaml", "swin_tempo.yaml"])
def test_a_checkpoint_keeps_its_input_when_its_recipe_has_changed(settings, tmp_path, recipe):
    released = settings("--config", recipe, "--model.window.pad=zeros")
    options = released["model"]["init_args"]
    options["features"]["standardise"] = recipe != "han.yaml"
    del options["features"]["per_window"], options["window"]["normalise"]
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(released))
    (tmp_path / "last.ckpt").touch()
    now = settings("--config", recipe, "--ckpt_path", tmp_path / "last.ckpt")["model"]["init_args"]
    assert now["features"] == options["features"] | {"per_window": False}
    assert now["window"] == options["window"] | {"normalise": True}


def test_the_recipes_leave_the_split_to_the_dataset():
    for path in configs_dir().glob("*.yaml"):
        options = yaml.safe_load(path.read_text())["data"]["init_args"]
        assert not options.keys() & {"val_fraction", "test_fraction", "seed"}, path.name


def test_the_papers_inherit_from_their_frozen_recipes_alone():
    papers = "".join(path.read_text() for path in configs_dir().glob("papers/*.yaml"))
    frozen = {f"papers/recipes/{path.name}" for path in configs_dir().glob("papers/recipes/*")}
    # No paper fine-tunes; that copy is for the runs that version 0.2 began.
    assert {*re.findall(r"--config=(\S+)", papers), "papers/recipes/finetune.yaml"} == frozen


def test_a_config_from_a_windows_editor(settings, tmp_path):
    text = (configs_dir() / "han.yaml").read_text().replace("\n", "\r\n")
    (tmp_path / "mine.yaml").write_bytes(text.encode("utf-16"))
    assert settings("--config", tmp_path / "mine.yaml") == settings("--config", "han.yaml")


@pytest.mark.parametrize(
    ("args", "message"),
    [
        ("fit", "Name a recipe"),
        ("fit --config swim.yaml", "Did you mean swin.yaml?"),
        (
            "fit --config swin.yaml --model.network.head 4",
            "model: unrecognized arguments: --network.head=4\n",
        ),
        ("fit --config swin.yaml --model.network.heads 7", "must divide"),
        (
            "fit --config swin.yaml --model.network.heads many",
            "network.heads: Expected int. Got value: many\n",
        ),
        ("fit --config swin.yaml --trainer.max_epoch 1", "max_epoch"),
        ("fit --config swin.yaml --trainer.devices 0", "devices"),
        ("fit --config swin.yaml --data.spilt pitch", "data: Option 'spilt' is not accepted\n"),
        ("fit --config swin.yaml --model instrec.models.Swim", "no attribute 'Swim'\n"),
        ("fit --config swin.yaml --data irmas.yaml", "--data.root DIR"),
        ("fit --config swin.yaml --data irmas.yaml --data.root absent", "no folder absent"),
        ("fit --config swin.yaml --data.root .", "--data folder.yaml"),
        ("fit --config swin.yaml --data .", "--data.root ."),
        ("fit --config wavegan_small.yaml --model.instrument celo", "Did you mean cello?"),
        ("fit --ckpt_path absent.ckpt", "no checkpoint"),
        ("test --config ensemble.yaml", "--model.members"),
        ("fitt", "Did you mean fit?"),
    ],
)
def test_a_wrong_call_gets_a_short_message_and_no_folder(cli, tmp_path, monkeypatch, args, message):
    monkeypatch.chdir(tmp_path)
    status, _, errors = cli(*args.split())
    assert status == 2 and message in errors
    assert len(errors.splitlines()) <= 3
    assert not list(tmp_path.iterdir())
