"""The default device, on a machine that is made to look as if it had a GPU."""

import subprocess
import sys
from pathlib import Path

import pytest
import soundfile
import torch

import instrec
from instrec import Recognizer
from instrec.audio import read
from instrec.inference import auto_device, devices
from instrec.inference.named import open_model
from instrec.inference.torch_model import TorchModel

MUSIC = read(Path(instrec.__file__).parent / "data/demo_clips/test/piece_00.ogg", 16000)[:64000]


@pytest.fixture
def on_gpu(monkeypatch):
    """The architectures that were moved to the GPU, where they compute on the CPU after all."""
    moved = []

    def prepare(self, device):
        if device != "cpu":
            moved.append(self.spec.architecture)

    monkeypatch.setattr(devices, "_has_gpu_driver", lambda: True)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(auto_device, "usable_device", str)
    monkeypatch.setattr(TorchModel, "prepare", prepare)
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    return moved


def test_a_small_job_imports_no_torch_beside_a_gpu(clips, tmp_path):
    program = (
        "import sys, instrec.inference.devices as devices; from instrec.cli import main\n"
        "devices._has_gpu_driver = lambda: True\n"
        "assert main(['tag', sys.argv[1]]) == main(['embed', sys.argv[1], '--output=a.npz']) == 0\n"
        "assert 'torch' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", program, clips], cwd=tmp_path, check=True)


def test_jobs_add_up_until_the_gpu_pays_and_the_answer_stays(on_gpu, monkeypatch):
    monkeypatch.setattr(auto_device, "_ONNX_SECONDS", 6)
    recognizer = Recognizer.load("music", thresholds=0.05)
    before, fingerprint = recognizer.tag(MUSIC, 16000), recognizer.fingerprint
    assert on_gpu == []
    monkeypatch.setattr(auto_device.OnnxModel, "logits", None)
    for _ in range(2):
        after = recognizer.tag(MUSIC, 16000)
        assert on_gpu == ["music_cnn"] and after.instruments == before.instruments != []
    assert after.scores == pytest.approx(before.scores, abs=2e-4)
    assert recognizer.fingerprint == fingerprint


def test_a_library_is_judged_by_its_files_sizes(on_gpu, tmp_path):
    soundfile.write(short := tmp_path / "short.wav", MUSIC, 16000)
    with (long := tmp_path / "long.mp3").open("wb") as file:
        file.truncate(100_000_000)  # At 192 kbit/s, 69 minutes.
    for device, path, expected in (
        ("auto", short, []),
        ("cpu", long, []),
        ("auto", long, ["music_cnn"]),
    ):
        next(Recognizer.load("music", device=device).tag_files([short, path]))
        assert on_gpu == expected


def test_a_model_in_torch_moves_sooner(on_gpu):
    model = open_model("music")[0]
    choose = auto_device.AutoDevice(model)
    assert choose([3.0]) is model and on_gpu == []
    assert choose([600.0]) is model and on_gpu == ["music_cnn"]


def test_a_gpu_that_cannot_be_used_leaves_the_job_on_the_cpu(on_gpu, monkeypatch, capsys):
    monkeypatch.setattr(auto_device, "usable_device", lambda _: devices.usable_device("cuda:99"))
    model = open_model("music", "auto")[0]
    assert model.for_job([1e6]) is model and "staying on the CPU" in capsys.readouterr().err
