"""onnxruntime and torch give the same answers from the same model file."""

import json
import subprocess
import sys
import tomllib
from dataclasses import replace
from pathlib import Path

import librosa
import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from safetensors import safe_open
from safetensors.torch import load_file, save_file

from instrec import InstrecError, Recognizer
from instrec.audio import read
from instrec.data import DemoDataModule
from instrec.features import FeatureSettings
from instrec.inference.model_file import load_model
from instrec.inference.named import model_path, open_model
from instrec.inference.onnx_model import OnnxModel
from instrec.inference.torch_model import TorchModel
from instrec.models import MusicFramesClassifier

ROOT = Path(__file__).parents[2]
FEATURES = st.builds(
    FeatureSettings,
    sample_rate=st.sampled_from([8000, 16000, 44100]),
    n_fft=st.sampled_from([512, 600]),
    win_length=st.sampled_from([None, 301, 400]),
    hop_length=st.integers(200, 500),
    n_mels=st.integers(16, 70),
    fmin_hz=st.sampled_from([0.0, 25.0, 1500.0]),
    fmax_hz=st.sampled_from([None, 3000.0]),
    power=st.sampled_from([0.5, 1.0, 2.0]),
    standardise=st.booleans(),
)


@pytest.fixture(scope="module")
def samples():
    return np.concatenate([read(clip.path, 16000) for clip in DemoDataModule().clips[-4:]])


@pytest.mark.parametrize("name", ["music", "notes"])
def test_a_shipped_model_file_tags_alike_in_both_runtimes(name, samples):
    assert isinstance(open_model(name, "cpu")[0], OnnxModel)
    ours = Recognizer.load(name, device="cpu").tag(samples, 16000, timeline=True)
    theirs = Recognizer(open_model(name)[0]).tag(samples, 16000, timeline=True)
    assert ours.scores == pytest.approx(theirs.scores, abs=2e-4)
    assert (ours.instruments, ours.timeline) == (theirs.instruments, theirs.timeline)
    assert ours.timeline


@pytest.mark.parametrize(
    ("name", "network"), [("music", {"width": 3}), ("notes", {"channels": [3, 4, 2, 5, 3]})]
)
@settings(max_examples=8)
@given(features=FEATURES, samples=st.integers(2000, 9000))
def test_any_size_and_front_end_gives_torchs_logits(name, network, features, samples):
    torch.manual_seed(0)
    spec = replace(open_model(name)[0].spec, features=features, network=network)
    model, waveforms = TorchModel(spec), torch.randn(3, samples).cumsum(1) / 1000
    for _ in range(20):
        model(waveforms)  # Moves the batch norms' statistics from their start.
    expected = model.eval().logits(waveforms.numpy())
    logits = OnnxModel(spec, model.weights()).logits(waveforms.numpy())
    np.testing.assert_allclose(logits, expected, atol=1e-3)


@settings(max_examples=8)
@given(st.sampled_from([0, 5]), st.sampled_from([0, 25]), st.integers(8000, 140_000))
def test_frames_and_their_leads_have_torchs_logits(context, leads, samples):
    torch.manual_seed(0)
    spec = replace(
        open_model("music", "cpu")[0].spec,
        architecture="music_frames",
        network={"width": 3, "context": context},
        window=MusicFramesClassifier.window,
        leads=leads,
    )
    model, waveforms = TorchModel(spec).eval(), torch.randn(2, samples).numpy() / 5
    for parameter in model.network.parameters():
        torch.nn.init.normal_(parameter, std=0.2)  # Some layers start at zero.
    ours = OnnxModel(spec, model.weights())
    for output in ("frame_logits", "logits", "embeddings"):
        values, expected = (getattr(each, output)(waveforms) for each in (ours, model))
        np.testing.assert_allclose(values, expected, atol=1e-4, rtol=1e-3)


@pytest.mark.filterwarnings("ignore:Empty filters")
@given(FEATURES)
def test_the_mel_filters_are_librosas(features):
    expected = librosa.filters.mel(
        sr=features.sample_rate,
        n_fft=features.n_fft,
        n_mels=features.n_mels,
        fmin=features.fmin_hz,
        fmax=features.fmax_hz,
    )
    np.testing.assert_allclose(features.mel_filters(), expected.T, atol=1e-7)


@pytest.mark.extra("onnx")
def test_the_graph_is_valid_onnx():
    import onnx

    graph = onnx.load_from_string(open_model("music", "cpu")[0].graph())
    onnx.checker.check_model(graph, full_check=True)
    operators = [node.op_type for node in graph.graph.node]
    assert operators.count("Conv") == 8


def test_the_graph_follows_the_file(tmp_path):
    with safe_open(model_path("notes"), "pt") as file:
        metadata, weights = file.metadata(), load_file(model_path("notes"))
    names, path = json.loads(metadata["instrec"])["model"]["class_names"], tmp_path / "model"
    weights["network.head.1.bias"][names.index("tuba")] = 1000
    save_file({name: each.bfloat16() for name, each in weights.items()}, path, metadata)
    assert Recognizer.load(path).tag(np.sin(np.arange(9000)), 8000).instruments == ["tuba"]
    save_file(weights | {"network.extra": torch.ones(1)}, path, metadata)
    with pytest.raises(InstrecError, match=r"no place for network\.extra"):
        load_model(path, onnx=True)


def test_tagging_imports_only_what_the_tagging_install_has(clips, tmp_path):
    program = (
        "import os, sys\n"
        "sys.modules.update(dict.fromkeys(['torch', 'scipy', 'yaml', 'requests', 'onnx']))\n"
        "from instrec.cli import main\n"
        "tag = ['tag', sys.argv[1], '--model=music', '--model=notes']\n"
        "assert main([*tag, '--report=a.html']) == main(['models']) == 0\n"
        "assert os.environ['ORT_DISABLE_TELEMETRY'] == '1'\n"
        "assert main([*tag, '--device=cuda']) == main(['export', 'music', '--output=a']) == 2\n"
    )
    done = subprocess.run(
        [sys.executable, "-c", program, clips / "flute/0.wav"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert done.stderr.count("needs torch") == done.stderr.count("`pip install .`") == 2


def test_the_tagging_install_has_the_full_installs_bounds():
    full, tagging = (
        tomllib.loads((ROOT / folder / "pyproject.toml").read_text())["project"]["dependencies"]
        for folder in (".", "tagging")
    )
    assert set(tagging) < set(full)
