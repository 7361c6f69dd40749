import json
import re
import shutil

import numpy as np
import onnxruntime
import pytest
import soundfile
import torch
import yaml
from torch import nn

from instrec import Recognizer
from instrec.audio import read
from instrec.inference.model_file import load_model
from instrec.inference.named import model_path
from instrec.networks.base import Shape
from instrec.networks.han import Han, HanOptions
from instrec.reports.activations import deconvolve
from instrec.reports.layers import layer_activations


@pytest.fixture(scope="module")
def run_of(train):
    runs = {}

    def run(recipe):
        if recipe not in runs:
            runs[recipe] = train("--config", recipe, "--test_after_fit=false")
        return runs[recipe]

    return run


def test_compare_pools_a_run_with_one_that_is_older_than_its_options(cli, trained, tmp_path):
    config = yaml.safe_load((trained / "config.yaml").read_text())
    for index in range(2):
        (run := tmp_path / f"cnn-20260101-00000{index}-abcd").mkdir()
        (run / "config.yaml").write_text(yaml.safe_dump(config))
        (run / "metrics.json").write_text(json.dumps({"val/map": index}))
        config["model"]["init_args"]["window"].pop("normalise", None)
        config["model"]["init_args"].pop("decision", None)
        config["data"]["init_args"].pop("seed", None)
        config["trainer"].pop("barebones", None)
    assert ["cnn", "2", "0.500", "±", "0.707"] in map(
        str.split, cli("compare", *tmp_path.iterdir())[1].splitlines()
    )


def test_compare_pools_seeds_and_names_what_differs(cli, trained, tmp_path):
    config = (trained / "config.yaml").read_text()
    changes = [
        ("", ""),
        ("seed_everything: 0", "seed_everything: 1"),
        ("dropout: 0.2", "dropout: 0.5"),
    ]
    for index, (change, f1) in enumerate(zip(changes, (0.5, 0.7, 0.9), strict=True)):
        (run := tmp_path / f"cnn-20260101-00000{index}-abcd").mkdir()
        (run / "config.yaml").write_text(config.replace(*change))
        (run / "metrics.json").write_text(json.dumps({"test/f1_micro": f1, "test/clips": 3}))
    rows = [
        " ".join(line.split())
        for line in cli("compare", *sorted(tmp_path.iterdir()))[1].splitlines()
    ]
    assert "cnn model.network.dropout=0.2 2 0.600 ± 0.141" in rows
    assert "cnn model.network.dropout=0.5 1 0.900" in rows
    assert "not a finished run" in cli("compare", tmp_path)[2]


def test_compare_pools_ensembles_whose_members_differ_only_in_their_seed(cli, tmp_path):
    def write(folder, seed, model, f1=0.0):
        folder.mkdir(parents=True)
        (folder / "config.yaml").write_text(json.dumps({"seed_everything": seed, "model": model}))
        (folder / "metrics.json").write_text(json.dumps({"test/f1_micro": f1, "test/clips": 3}))
        return str(folder)

    for seed, (heads, f1) in enumerate([(8, 0.5), (8, 0.7), (4, 0.9)]):
        swin = {"class_path": "instrec.models.SwinClassifier", "init_args": {"heads": heads}}
        members = [write(tmp_path / f"{seed}/swin", seed, swin), "music"]
        write(tmp_path / f"{seed}/voting", 0, {"init_args": {"members": members}}, f1)
    output = cli("compare", *sorted(tmp_path.glob("*/voting")))[1]
    rows = [" ".join(line.split()) for line in output.splitlines()]
    assert "voting member1.model.heads=8 2 0.600 ± 0.141" in rows
    assert "voting member1.model.heads=4 1 0.900" in rows


def test_the_layers_of_hans_figure_6_are_four_blocks_the_hidden_layer_and_the_sigmoids(run_of):
    model = load_model(run_of("han.yaml") / "model.safetensors")[0]
    features = torch.randn(17, 128, 44, generator=torch.Generator().manual_seed(0))
    layers = layer_activations(model, features)
    assert [units.shape[1] for units in layers.values()] == [32, 64, 128, 256, 1024, 3]
    with torch.no_grad():
        scores = model.network.head[-1](torch.tensor(layers["hidden layer"])).sigmoid()
    np.testing.assert_allclose(layers["output"], scores, atol=1e-5)
    # Table I of the paper, with three classes in place of its eleven.
    metrics = json.loads((run_of("han.yaml") / "metrics.json").read_text())
    assert metrics["parameters"] == 1_446_123 - 8 * 1025


@pytest.mark.parametrize(
    ("recipe", "title"),
    [("han.yaml", "block 4, unit"), ("timbre_attention.yaml", "attention weights")],
)
def test_explain_draws_the_views_and_the_networks_insides(
    cli, run_of, clips, tmp_path, recipe, title
):
    assert (
        cli("explain", run_of(recipe), clips / "cello/0.wav", "--output", tmp_path / "a.svg")[0]
        == 0
    )
    drawing = (tmp_path / "a.svg").read_text()
    assert all(text in drawing for text in ("mel spectrogram", "modgdgram", "tempogram", title))


def test_deconvolution_of_a_linear_network_is_the_gradient_of_the_units_energy():
    torch.manual_seed(0)
    network = Han(HanOptions("relu"), Shape(32, 20, 2)).eval()
    for layer in network.modules():
        if isinstance(layer, nn.Conv2d):
            layer.weight.data.abs_().add_(1e-3)  # All is positive, so no ReLU cuts anything.
    picture = (torch.rand(32, 20) + 0.1).requires_grad_()
    [(unit, projection)] = deconvolve(network, picture, 1)[1]
    (network.blocks[:2](picture[None, None])[0, unit].square().sum() / 2).backward()
    np.testing.assert_allclose(projection, picture.grad, rtol=1e-3)


@pytest.mark.extra("onnx", "onnxscript")
@pytest.mark.parametrize("recipe", ["swin.yaml", "han.yaml", "music_frames.yaml", None])
def test_an_exported_graph_gives_the_models_scores(cli, run_of, clips, tmp_path, recipe):
    model = run_of(recipe) if recipe else "music"
    assert cli("export", model, "--output", tmp_path / "a.onnx")[0] == 0
    session = onnxruntime.InferenceSession(tmp_path / "a.onnx")
    about = {
        key: json.loads(text) for key, text in session.get_modelmeta().custom_metadata_map.items()
    }
    rate = about["sample_rate"]
    window = np.resize(read(clips / "cello/0.wav", rate), round(about["window"]["seconds"] * rate))
    [scores] = session.run(None, {"waveforms": window[None]})[0]
    expected = Recognizer.load(model_path(model), aggregation="average").tag(window, rate).scores
    assert dict(zip(about["class_names"], scores, strict=True)) == pytest.approx(expected, abs=1e-3)


def test_calibrate_prints_the_tables_and_stores_families(cli, trained, clips, tmp_path):
    for index in range(16):
        name, stem = (("cello", "bowed_strings"), ("flute", "wind"))[index % 2]
        (song := tmp_path / "songs" / str(index) / stem).mkdir(parents=True)
        samples, rate = soundfile.read(clips / name / f"{index // 2}.wav")
        soundfile.write(song / "a.wav", samples[::-1], rate)  # Its training clips are refused.
        stems = [{"stemName": stem, "tracks": [{"id": "a", "extension": "wav"}]}]
        (song.parent / "data.json").write_text(json.dumps({"stems": stems}))
    model = shutil.copy(trained / "model.safetensors", tmp_path)
    status, output, _ = cli("calibrate", model, "--root", tmp_path / "songs")
    assert status == 0
    assert re.search(r"top3_average +1\.000", output) and re.search(r"all 2 +best +1\.000", output)
    results = json.loads(cli("calibrate", model, "--root", tmp_path / "songs", "--format=json")[1])
    assert {name: count for name, count in results["songs"].items() if count} == {
        "wind": 8,
        "strings": 8,
    }
    assert results["methods"]["best"]["all"]["f1"] == 1
    assert results["methods"]["max"]["f1"] == {"wind": 1, "strings": 1}
    assert load_model(model)[1].members == (("clarinet", "flute"), ("cello",))
    assert Recognizer.load(model, families=True).tag(clips / "flute/0.wav").instruments == ["wind"]
    assert Recognizer.load(model).tag(clips / "flute/0.wav").instruments == ["flute"]
