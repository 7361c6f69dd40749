"""The Python examples in the releases' manuals still run."""

import shutil
from dataclasses import dataclass
from pathlib import Path

import pytest
import soundfile
import torch
from lightning import Trainer

import instrec
from instrec.data import Clip, ClipDataModule, FolderDataModule
from instrec.encoders import EncoderSettings, load_encoder
from instrec.models import HanClassifier


@dataclass(eq=False, repr=False, kw_only=True)
class MyDataModule(ClipDataModule):
    """Files named instrument-recording.wav."""

    def list_clips(self) -> list[Clip]:
        named = {path: path.stem.split("-") for path in sorted(self.folder().glob("*.wav"))}
        return [Clip(path, frozenset({name}), group) for path, (name, group) in named.items()]


def test_tagging(release):
    recognizer = instrec.Recognizer.load("models/music_cnn.safetensors")
    old = release("answers.json")["music_cnn"][-1]
    result = recognizer.tag("long.wav", timeline=True)
    assert (result.instruments, result.duration) == (old["instruments"], 7.6)
    assert [(span.instrument, span.start, span.end) for span in result.timeline] == [
        tuple(span.values()) for span in old["timeline"]
    ]
    samples = soundfile.read("long.wav")[0]
    for audio in (samples, torch.tensor(samples).expand(2, -1)):
        scores = recognizer.tag(audio, sample_rate=44100).scores
        assert scores == pytest.approx(old["scores"], abs=3e-4)
    [failed] = recognizer.tag_files(["answers.json"])
    assert failed.to_dict() == {"path": "answers.json", "error": failed.error}
    with pytest.raises(instrec.AudioError) as raised:
        recognizer.tag("answers.json")
    assert isinstance(raised.value, instrec.InstrecError)


@pytest.mark.filterwarnings("ignore:.*does not have many workers")
@pytest.mark.parametrize("unpacked", ["release_0_1"], indirect=True)  # It reads only the audio.
def test_training_on_a_dataset_of_ones_own(release, tmp_path):
    for path in Path("clips").glob("*/*.wav"):
        shutil.copy(path, tmp_path / f"{path.parent.name}-{path.name}")
    model, data = HanClassifier(decision={"fit_thresholds": True}), MyDataModule(root=tmp_path)
    trainer = Trainer(max_epochs=1, logger=False, enable_checkpointing=False, accelerator="cpu")
    trainer.fit(model, datamodule=data)
    [metrics] = trainer.test(model, datamodule=data)
    assert metrics["test/clips"] == 3  # One of the eight recordings, on each instrument.
    recognizer = instrec.Recognizer(model.recognizer.eval())
    assert recognizer.class_names == ["piano", "violin", "voice"]
    assert recognizer.tag("short.wav").scores != recognizer.tag("long.wav").scores


def test_batches_without_a_trainer(release):
    data = FolderDataModule(root="clips", batch_size=4)
    data.input_spec = HanClassifier().input_spec
    waveforms, targets, known = next(iter(data.train_dataloader()))
    assert (waveforms.shape, targets.shape, known.shape) == ((4, 22050), (4, 3), (4, 3))


def test_embedding(release):
    encoder = load_encoder(EncoderSettings("mn04"))
    assert encoder(torch.randn(4, encoder.sample_rate)).shape == (4, encoder.dim) == (4, 896)
