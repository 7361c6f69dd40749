"""The options that format 2 of the model file added."""

import json
from dataclasses import replace

import librosa
import numpy as np
import pytest
import torch
from safetensors import safe_open

from instrec import Recognizer
from instrec.data.datasets import Batch
from instrec.features import FeatureSettings
from instrec.features.front_end import FrontEnd
from instrec.inference.model_file import save_model
from instrec.inference.named import open_model
from instrec.models import TimbreCNNClassifier

WINDOW = 3 * 22050


@pytest.mark.parametrize("windows", [1, 2, 4.5])
def test_a_tempogram_per_window_does_not_depend_on_the_clips_length(windows):
    rng = np.random.default_rng(0)
    audio = librosa.clicks(times=rng.uniform(0, 14, 60), length=round(windows * WINDOW))
    audio += rng.normal(0, 0.01, len(audio))
    front_end = FrontEnd(FeatureSettings("tempo", n_fft=2048, per_window=True), WINDOW)
    tempogram = front_end(torch.tensor(audio)[None])[0].numpy()
    first, last = (librosa.feature.tempogram(y=part) for part in (audio[:WINDOW], audio[-WINDOW:]))
    assert tempogram.shape[1] == pytest.approx(130 * windows, abs=1)
    np.testing.assert_allclose(tempogram[:, :130], first, atol=2e-3)
    np.testing.assert_allclose(tempogram[:, -60:], last[:, -60:], atol=2e-3)


@pytest.mark.parametrize("normalise", [True, False])
def test_level_counts_only_without_normalising_in_every_runtime(normalise, tmp_path):
    model = open_model("music")[0]
    window = replace(model.spec.window, normalise=normalise)
    model.spec = replace(model.spec, window=window, aggregation=("average",) * 25, decoding=None)
    save_model(path := tmp_path / "model.safetensors", model)
    with safe_open(path, "np") as file:
        assert json.loads(file.metadata()["instrec"])["format_version"] == (1 if normalise else 2)
    tone = librosa.chirp(fmin=200, fmax=400, sr=16000, duration=2)
    loud, quiet = (Recognizer(model).tag(tone * gain, 16000).scores for gain in (1, 0.01))
    assert (loud == pytest.approx(quiet, abs=1e-3)) == normalise
    assert Recognizer.load(path).tag(tone * 0.01, 16000).scores == pytest.approx(quiet, abs=1e-3)

    classifier = TimbreCNNClassifier(window={"seconds": 0.5, "normalise": normalise}).eval()
    classifier.build(("a", "b"), "bce")
    batch = Batch(0.01 * torch.randn(2, 11025), torch.ones(2, 2), torch.ones(2, 2))
    trained_on = classifier.eval().training_features(batch).inputs
    torch.testing.assert_close(trained_on, classifier.model.features(batch.inputs))
