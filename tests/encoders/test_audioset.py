import csv
import shutil
import subprocess
import sys

import pytest
import torch
from safetensors.torch import load_file

from instrec import Recognizer
from instrec.encoders import EncoderSettings
from instrec.encoders.audioset import CLASS_NAMES, AudioSetTagger
from instrec.errors import InstrecError
from instrec.instruments import canonical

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
