"""The audio that the stored files refer to. Changing a sample of it invalidates them."""

import json
import lzma
import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile

# Harmonics, and decay per second.
TIMBRES = {"piano": (range(1, 7), 5.0), "voice": ((1, 4), 0.0), "violin": (range(1, 17), 0.5)}
# Shorter than every window; longer than every window; longer than `window.clip_seconds`.
PIECES = {"short.wav": 0.4, "medium.wav": 4.3, "long.wav": 7.6}
NOTES = {"C4": 0, "D4": 2, "E4": 4, "F4": 5, "G4": 7, "A4": 9, "B4": 11, "C5": 12}
RATE = 44100

RELEASES = ("release_0_1", "release_0_2")
# The folder that release_0_2 was written in, which its configs name.
WORK = "/tmp/instrec-0.2"
# Commands that release_0_2 was given, and that the tests give again.
STOPPED = "fit --config tiny.yaml --data folder.yaml --data.root clips --run_dir stopped"
REPRODUCE = "reproduce paper.yaml --output reproduced --trainer.logger false"
TAG = (
    "tag tagged --model models/music_cnn.safetensors --threshold 0.01 --write-tags --resume "
    "--output tagged.jsonl"
)


def play(instrument, semitones, seconds):
    harmonics, decay = TIMBRES[instrument]
    time = np.arange(round(seconds * RATE)) / RATE
    phase = 2 * np.pi * 261.63 * 2 ** (semitones / 12) * time
    tone = sum(np.sin(n * phase) / n for n in harmonics) * np.exp(-decay * time)
    # Noise keeps every band above rounding errors. NumPy never changes RandomState's numbers.
    return 0.2 * tone + 0.004 * np.random.RandomState(semitones).randn(len(time))


def write_audio(folder):
    """clips/INSTRUMENT/NOTE.wav, and `PIECES`, in which the instruments take turns."""
    files = {
        f"clips/{instrument}/{note}.wav": play(instrument, semitones, 0.6)
        for instrument in TIMBRES
        for note, semitones in NOTES.items()
    }
    turns = np.concatenate([play(name, step, 0.52) for name in TIMBRES for step in (0, 4, 7, 4, 2)])
    files |= {name: turns[: round(seconds * RATE)] for name, seconds in PIECES.items()}
    for name, samples in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        soundfile.write(folder / name, np.round(samples * 32767).astype(np.int16), RATE)


@pytest.fixture(scope="session", params=RELEASES)
def unpacked(request, tmp_path_factory):
    """A copy of a release's folder, with its audio."""
    folder = tmp_path_factory.mktemp("stored") / request.param
    shutil.copytree(Path(__file__).with_name(request.param), folder)
    for packed in list(folder.rglob("*.xz")):
        packed.with_suffix("").write_bytes(lzma.decompress(packed.read_bytes()))
    write_audio(folder)
    return folder


@pytest.fixture
def release(unpacked, monkeypatch):
    """Works in the copy of each release in turn. Returns a reader of its JSON files."""
    monkeypatch.chdir(unpacked)
    monkeypatch.setenv("INSTREC_CACHE", str(unpacked / "cache"))
    return lambda name: json.loads((unpacked / name).read_text())


@pytest.fixture(scope="session")
def commands():
    """`WORK` and the commands, for the tests, which cannot import this file."""
    return SimpleNamespace(work=WORK, stopped=STOPPED, reproduce=REPRODUCE, tag=TAG)
