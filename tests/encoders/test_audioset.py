import csv
import json
import shutil
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import torch
from safetensors import safe_open
from safetensors.torch import load_file
from scipy.special import expit, logit

from instrec import Recognizer
from instrec.encoders import EncoderSettings
from instrec.encoders.audioset import CLASS_NAMES
from instrec.errors import InstrecError
from instrec.inference.model_file import save_model
from instrec.inference.named import open_model
from instrec.instruments import canonical
from instrec.networks.audioset import AudioSetTagger

# Where AudioSet's name is not simply ours.
TITLES = {
    "cymbals": ["Cymbal", "Hi-hat"],
    "drums": ["Drum kit"],
    "mallet_percussion": ["Mallet percussion", "Marimba, xylophone", "Glockenspiel", "Vibraphone"],
    "organ": ["Organ", "Electronic organ", "Hammond organ"],
    "violin": ["Violin, fiddle"],
    "voice": ["Singing", "Choir", "Male singing", "Female singing", "Child singing", "Rapping"],
}


@pytest.fixture
def recognizer(shared, cache):
    shutil.copy(shared / "models/mn04_as.safetensors", cache)
    return Recognizer.load("audioset", device="cpu")


@pytest.mark.parametrize(
    ("probabilities", "expected"),
    [
        ({187: 0.9, 191: 0.5}, {"trumpet": 0.9, "violin": 0.5}),
        ({27: 0.3, 28: 0.6, 36: 0.2}, {"voice": 0.6}),  # Singing, Choir, Rapping.
        ({162: 0.05, 187: 0.05}, {"drums": 0.05}),  # Each has a threshold of its own.
        ({0: 0.99, 137: 0.99}, {}),  # Speech, Music.
    ],
)
def test_audioset_classes_become_instruments(mobilenet, cache, probabilities, expected):
    """The head is set to give these probabilities, by AudioSet's indices, for any audio."""
    weights = mobilenet(0.4)[1]
    weights["classifier.5.weight"].zero_()
    answers = [probabilities.get(index, 1e-4) for index in range(527)]
    weights["classifier.5.bias"] = torch.tensor(answers).logit()
    torch.save(weights, cache / "mn04_as_mAP_432.pt")
    result = Recognizer.load("audioset", device="cpu").tag(np.sin(np.arange(16000)), 16000)
    assert result.instruments == list(expected)
    assert {name: result.scores[name] for name in expected} == pytest.approx(expected)


def test_accurate_averages_log_odds_from_each_members_threshold(mobilenet, cache, clips, tmp_path):
    torch.save(mobilenet(0.4)[1], cache / "mn04_as_mAP_432.pt")
    path, members = clips / "cello/0.wav", []
    for name in ("music", "audioset"):
        spec, scores = open_model(name)[0].spec, Recognizer.load(name).tag(path).scores
        pairs = list(zip(spec.class_names, spec.thresholds, strict=True))
        if name == "audioset":
            pairs = [(n, t if n in ("drums", "piano", "voice") else t / 2) for n, t in pairs]
        members.append({n: logit(scores[n]) - logit(t) for n, t in pairs if scores[n] > 0.005})
    (music, audioset), accurate = members, Recognizer.load("accurate")
    scores = accurate.tag(path).scores
    assert list(accurate.class_names) == Recognizer.load("music").class_names
    assert music.keys() & audioset.keys()
    for name in music.keys() & audioset.keys():
        expected = expit(0.7 * music[name] + 0.3 * audioset[name])
        assert scores[name] == pytest.approx(expected, abs=0.005)
    silence = accurate.tag(np.zeros(32000), 16000, timeline=True)
    assert not any(silence.scores.values()) and not silence.timeline
    # A reader of format 1 would take the plain mean, and one of format 2 pass over the decoding.
    model = open_model("accurate")[0]
    for version in (3, 2):
        save_model(tmp_path / "saved", model)
        with safe_open(tmp_path / "saved", "np") as file:
            assert json.loads(file.metadata()["instrec"])["format_version"] == version
        model.members[0].spec = replace(model.members[0].spec, decoding=None)
    assert Recognizer.load(tmp_path / "saved").tag(path).scores == pytest.approx(scores, abs=0.05)


def test_each_name_has_the_logit_of_its_audioset_classes(shared):
    reference = load_file(shared / "models/mn04_as_reference.safetensors")
    with (shared / "models/audioset_classes.csv").open() as file:
        titles = [row["display_name"] for row in csv.DictReader(file)]
    logits = dict(zip(map(canonical, titles), reference["logits"][0].tolist(), strict=True))
    expected = [
        max(logits[canonical(title)] for title in TITLES.get(name, [name])) for name in CLASS_NAMES
    ]
    tagger = AudioSetTagger(EncoderSettings(checkpoint=str(shared / "models/mn04_as.safetensors")))
    torch.testing.assert_close(
        tagger(reference["waveform"]), torch.tensor([expected]), atol=1e-3, rtol=0
    )


@pytest.mark.parametrize(
    ("name", "instruments"),
    [
        ("trumpet", ["trumpet"]),
        ("string_orchestra", ["violin", "cello"]),
        ("jazz_combo", ["mallet_percussion", "drums"]),
    ],
)
def test_recordings(shared, recognizer, name, instruments):
    assert recognizer.tag(shared / f"data/recordings/{name}.ogg").instruments == instruments


def test_clips_without_music_get_no_tag(shared, recognizer):
    folder = shared / "data/tuning"
    with (folder / "labels.csv").open() as file:
        paths = [folder / row["path"] for row in csv.DictReader(file) if not row["labels"]]
    assert [recognizer.tag(path).instruments for path in paths] == [[]] * 9


def test_other_encoders_are_refused():
    with pytest.raises(InstrecError, match="mn04 or mn10"):
        AudioSetTagger(EncoderSettings("beats"))


def test_the_class_names_need_no_heavy_import():
    program = "import sys, instrec.encoders.audioset; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert not {"timm", "torchvision", "torchaudio", "requests"} & set(modules)
