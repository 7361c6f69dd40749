import json
import os
import shutil
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
import requests
import soundfile
from hypothesis import settings

from instrec.cli import main

if worker := os.environ.get("PYTEST_XDIST_WORKER"):
    os.environ.setdefault("OMP_NUM_THREADS", "1")  # The workers fill the cores already.
    # Workers that compile librosa's functions at the same time can corrupt a shared cache.
    os.environ["NUMBA_CACHE_DIR"] = str(Path(__file__).parents[1] / ".pytest_cache/numba" / worker)

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("quick")

os.environ.update(WANDB_MODE="offline", WANDB_ERROR_REPORTING="false", HF_HUB_OFFLINE="1")
os.environ["ORT_DISABLE_TELEMETRY"] = "1"


def pytest_addoption(parser):
    parser.addoption("--gpu-device", default="cuda", help="`cpu` tries the tests of -m gpu there")


def pytest_configure(config):
    # A process that has seen a GPU cannot forget it, so it is hidden from a whole session.
    if config.option.markexpr != "gpu":
        os.environ["CUDA_VISIBLE_DEVICES"] = "-1"


@pytest.hookimpl(tryfirst=True)  # Before -m selects.
def pytest_collection_modifyitems(items):
    for item in items:
        if "general_midi" in item.fixturenames:
            item.add_marker("extra")
        for package in (name for mark in item.iter_markers("extra") for name in mark.args):
            if find_spec(package) is None:
                item.add_marker(pytest.mark.skip(reason=f"{package} is not installed"))


@pytest.fixture(scope="session", autouse=True)
def _private_cache(tmp_path_factory):
    os.environ["INSTREC_CACHE"] = str(tmp_path_factory.mktemp("cache"))
    for name in ("WANDB_CACHE_DIR", "WANDB_DATA_DIR", "WANDB_CONFIG_DIR"):
        os.environ[name] = str(tmp_path_factory.mktemp("wandb"))


@pytest.fixture(autouse=True)
def _no_downloads(monkeypatch):
    get = requests.get

    def local_only(url, **options):
        assert url.startswith("http://127.0.0.1:"), url
        return get(url, **options)

    monkeypatch.setattr(requests, "get", local_only)


@pytest.fixture(scope="session")
def shared():
    """Real audio and pretrained weights, kept beside the checkout."""
    folder = Path(__file__).parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("../shared is absent")
    return folder


@pytest.fixture(scope="session")
def general_midi():
    """A small soundfont, which `.ci/run` installs along with fluidsynth."""
    font = Path("/usr/share/sounds/sf2/TimGM6mb.sf2")
    if not (shutil.which("fluidsynth") and font.exists()):
        pytest.skip("needs fluidsynth and timgm6mb-soundfont")
    return font


@pytest.fixture(scope="session")
def mobilenet():
    """Builds EfficientAT's network with random weights, and its state dict under their names."""
    import torch
    from torchvision.models import mobilenet_v3_large

    def build(width):
        torch.manual_seed(0)
        network = mobilenet_v3_large(width_mult=width, num_classes=527)
        network.features[0][0] = torch.nn.Conv2d(
            1, network.features[0].out_channels, 3, stride=2, padding=1, bias=False
        )
        for layer in network.modules():
            if hasattr(layer, "scale_activation"):
                layer.scale_activation = torch.nn.Sigmoid()
            if isinstance(layer, torch.nn.BatchNorm2d):
                layer.momentum = 1
                torch.nn.init.uniform_(layer.weight, 0.5, 1)
                torch.nn.init.uniform_(layer.bias, 0, 1)
        # Without fitted statistics the signal fades, and every input gets the same embedding.
        network.requires_grad_(False)(torch.randn(8, 1, 128, 64) / 2 + torch.randn(8, 1, 1, 1))
        weights = {}
        for name, tensor in network.eval().state_dict().items():
            if ".fc" in name:
                name, tensor = name.replace(".fc", ".conc_se_layers.0.fc"), tensor.squeeze()
            name = name.replace("classifier.0", "classifier.2")
            weights[name.replace("classifier.3", "classifier.5")] = tensor
        return network, weights

    return build


@pytest.fixture(scope="session")
def write_tone():
    """Writes a sine of `hz` to `path`, and returns the path."""

    def write(path, hz=440.0, seconds=0.5, rate=16000):
        path.parent.mkdir(parents=True, exist_ok=True)
        time = np.arange(round(seconds * rate)) / rate
        soundfile.write(path, 0.5 * np.sin(2 * np.pi * hz * time), rate)
        return path

    return write


@pytest.fixture(scope="session")
def clips(tmp_path_factory):
    """A folder per class of eight short notes; the classes differ in their harmonics."""
    folder = tmp_path_factory.mktemp("clips")
    time = np.arange(9600) / 16000
    for name, harmonics in {"cello": range(1, 13), "clarinet": (1, 3, 5), "flute": (4,)}.items():
        (folder / name).mkdir()
        for index in range(8):
            hz = 220 * 2 ** (index / 24)
            note = sum(np.sin(2 * np.pi * hz * harmonic * time) for harmonic in harmonics)
            soundfile.write(folder / name / f"{index}.wav", note / 16, 16000)
    return folder


@pytest.fixture(scope="session")
def train(tmp_path_factory, clips):
    """Runs a training command in this process, by default on `clips`, and returns its folder."""

    def run(*args, command="fit", data=None, epochs=1, logger=False, report=False):
        root = tmp_path_factory.mktemp("runs")
        data = ["--data", "folder.yaml", "--data.root", clips] if data is None else data
        trainer = [f"--trainer.default_root_dir={root}", f"--trainer.logger={str(logger).lower()}"]
        trainer += [] if report or logger else ["--report=false"]  # It takes seconds.
        assert (
            main([command, *map(str, [*data, *trainer, f"--trainer.max_epochs={epochs}", *args])])
            == 0
        )
        return next(root.iterdir(), None)

    return run


@pytest.fixture(scope="session")
def trained(train):
    """The folder of a run whose small sliding-window model has learned `clips`."""
    return train(
        *("--config", "timbre_cnn.yaml", "--model.network.channels", "[8, 16]"),
        *("--model.window.mode", "slide", "--data.batch_size", 4),
        *("--model.optimizer.monitor", "loss"),
        epochs=10,
        logger=True,
    )


@pytest.fixture
def cli(capsys):
    """Runs a command in this process, and returns its status, stdout and stderr."""

    def run(*args):
        capsys.readouterr()
        return main(list(map(str, args))), *capsys.readouterr()

    return run


class _Files(BaseHTTPRequestHandler):
    def do_GET(self):
        if self.path not in self.server.files:
            self.send_error(404)
            return
        start = int(self.headers.get("Range", "bytes=0-")[6:-1])
        self.server.starts.append(start)
        data = self.server.files[self.path][start:]
        self.send_response(206 if start else 200)
        self.send_header("Content-Length", str(len(data)))
        self.end_headers()
        self.wfile.write(data[: self.server.cut_at])

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch):
    """Serves `files` on loopback, with ranges; `cut_at` breaks each transfer off."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), _Files) as running:
        running.files, running.starts, running.cut_at = {}, [], None
        running.url = f"http://127.0.0.1:{running.server_port}"
        threading.Thread(target=running.serve_forever, args=(0.01,), daemon=True).start()
        yield running
        running.shutdown()


@pytest.fixture(scope="session")
def openmic(tmp_path_factory, clips):
    """`clips` in OpenMIC's layout: two by each artist, with one of three labels unknown."""
    home, names = (
        tmp_path_factory.mktemp("openmic") / "openmic-2018",
        ["cello", "clarinet", "flute"],
    )
    texts = {
        "class-map.json": json.dumps({name: index for index, name in enumerate(names)}),
        "openmic-2018-metadata.csv": "artist_id,sample_key\n",
        "openmic-2018-aggregated-labels.csv": "sample_key,instrument,relevance\n",
        "partitions/split01_train.csv": "",
        "partitions/split01_test.csv": "",
    }
    (home / "audio/000").mkdir(parents=True)
    for index in range(24):
        key, name = f"{index:06}_0", names[index % 3]
        soundfile.write(
            home / f"audio/000/{key}.ogg", *soundfile.read(clips / name / f"{index // 3}.wav")
        )
        features = (np.arange(128) % 3 == index % 3) * 200 + index
        texts[f"vggish/000/{key}.json"] = json.dumps({"features": [features.tolist()] * 10})
        texts["openmic-2018-metadata.csv"] += f"{index // 2},{key}\n"
        texts["openmic-2018-aggregated-labels.csv"] += (
            f"{key},{name},0.8\n{key},{names[index % 3 - 1]},0.2\n"
        )
        texts[f"partitions/split01_{'train' if index < 18 else 'test'}.csv"] += f"{key}\n"
    for name, text in texts.items():
        (home / name).parent.mkdir(parents=True, exist_ok=True)
        (home / name).write_text(text)
    return home
