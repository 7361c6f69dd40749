"""The scripts in examples/ run, at a small size."""

import json
import shutil
from importlib import import_module
from pathlib import Path

import pytest

from instrec import Recognizer

QUICK = {"trainer.logger": False, "trainer.enable_progress_bar": False}


@pytest.fixture
def example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "examples")
    return import_module


def test_an_own_network_against_swin_and_its_plots(example, clips, capsys):
    small = QUICK | {"trainer.max_epochs": 1, "report": False}
    own, swin = example("own_network").main(str(clips), **small)
    compared = capsys.readouterr().out.rpartition("recipe")[2]
    assert "custom" in compared and "swin" in compared
    assert (own / "split.csv").read_text() == (swin / "split.csv").read_text()

    curves, _ = example("plots").main(own, clips / "cello/0.wav").axes
    metrics = json.loads((own / "metrics.json").read_text())
    assert curves.lines[0].get_label() == f"cello (AP = {metrics['test/ap/cello']:.2f})"
    assert Path("plots.png").stat().st_size


@pytest.mark.filterwarnings("ignore:.*many workers")
def test_an_own_dataset(example, clips):
    Path("takes").mkdir()
    for path in clips.glob("*/*.wav"):
        shutil.copy(path, f"takes/{path.parent.name}-{path.name}")
    example("own_dataset").main("takes", **QUICK)
    assert Recognizer.load("takes.safetensors").tag("takes/flute-0.wav").instruments == ["flute"]
