"""IRMAS's protocol in its own layout: train on one label a clip, and test on several."""

import json
from itertools import combinations

import numpy as np
import pytest
import soundfile

RATE = 8000
# Han's global pooling cannot tell where a pattern lies, so the patterns themselves differ.
HARMONICS = {"cel": (1, 2, 3, 4, 5), "cla": (8,), "voi": np.arange(9, 15, 0.13)}
FEATURES = "{sample_rate: 8000, n_fft: 512, win_length: 512, hop_length: 512, n_mels: 32}"
SMALL = {
    # Han's own loss leaves each sigmoid's scale free, so that S2 can drop a second instrument.
    "han.yaml": [
        *("--model.loss.name=bce", "--model.window.seconds=0.5"),
        *("--data.batch_size=6", "--trainer.max_epochs=10"),
    ],
    "swin.yaml": [
        "--model.network={width: 32, heads: 2, mlp: 32, picture_rows: 32, picture_frames: 16}",
        *("--model.optimizer.learning_rate=3e-3", "--data.batch_size=3", "--trainer.max_epochs=8"),
    ],
}


@pytest.fixture(scope="module")
def irmas(tmp_path_factory):
    """The test clips have pitches of their own, and one or two instruments in turn."""
    root, noise = tmp_path_factory.mktemp("irmas"), np.random.default_rng(0)

    def write(path, codes, step, seconds):
        time, hz = np.arange(seconds * RATE) / RATE, 220 * 2 ** (step / 48)
        notes = [sum(np.sin(2 * np.pi * hz * n * time) for n in HARMONICS[code]) for code in codes]
        samples = np.concatenate([note / np.abs(note).max() for note in notes])
        path.parent.mkdir(parents=True, exist_ok=True)
        soundfile.write(path, 0.5 * samples + noise.normal(0, 0.01, len(samples)), RATE)

    for number, code in enumerate(HARMONICS):
        for step in range(5):
            name = f"{code}/[{code}][cla]{number}{step:03}__1.wav"
            write(root / "IRMAS-TrainingData" / name, [code], 2 * step, 3)
    for step, codes in enumerate([*combinations(HARMONICS, 1), *combinations(HARMONICS, 2)]):
        path = root / f"IRMAS-TestingData-Part1/Part1/song {step}-1.wav"
        write(path, codes, step + 1.5, 6 // len(codes))
        path.with_suffix(".txt").write_text("".join(f"{code}\t\n" for code in codes))
    return root


@pytest.mark.parametrize("recipe", SMALL)
def test_a_model_learns_single_labels_and_names_several(train, irmas, recipe, monkeypatch):
    monkeypatch.setattr("instrec.training.run.add_figures", lambda *_: None)  # It takes seconds.
    run = train(
        *("--config", recipe, *SMALL[recipe]),
        *("--model.features", FEATURES, "--model.features.standardise=true"),
        data=["--data", "irmas.yaml", "--data.root", irmas],
    )
    metrics = json.loads((run / "metrics.json").read_text())
    assert metrics["val/f1_micro"] == 1, "the model has not learned"
    assert metrics["test/clips"] == 6
    assert [metrics[f"test/support/{name}"] for name in ("cello", "clarinet", "voice")] == [3] * 3
    # One answer a clip finds at most six of the nine labels, and naming all is half wrong.
    assert metrics["test/recall_micro"] > 0.7 and metrics["test/precision_micro"] > 0.6
    assert metrics["test/map"] > 0.9
