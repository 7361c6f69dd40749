import shutil

import numpy as np
import pytest
import soundfile
import torch
from hypothesis import given
from hypothesis import strategies as st

from instrec.audio import read, stream
from instrec.data import Clip, FolderDataModule
from instrec.data.input_spec import InputSpec
from instrec.errors import AudioError, InstrecError
from instrec.evaluation.scoring import predict_clips
from instrec.inference.named import open_model
from instrec.inference.spec import short_digest
from instrec.inference.windows import Windowing
from instrec.labels.clip import SPLITS
from instrec.models.losses import Loss

SPAN = st.tuples(st.integers(0, 190), st.integers(1, 60))


def module(root, rows, **options):
    (root / "table.csv").write_text("\n".join(rows))
    data = FolderDataModule(root=root, labels="table.csv", **options)
    data.input_spec = InputSpec(8000, Windowing(0.25))
    return data


@pytest.fixture(scope="module")
def noise(tmp_path_factory):
    path = tmp_path_factory.mktemp("noise") / "noise.wav"
    soundfile.write(path, np.random.default_rng(0).uniform(-1, 1, 20 * 11025), 11025)
    return path, read(path, 8000)


@given(st.lists(SPAN, max_size=4))
def test_a_span_is_a_slice_of_the_file_in_any_order(noise, spans):
    path, whole = noise
    for start, length in spans:
        samples, _ = Clip(path, frozenset(), span=(start / 10, (start + length) / 10)).read(8000)
        np.testing.assert_array_equal(samples, whole[800 * start : 800 * (start + length)])


def test_a_span_past_the_end_is_named(noise):
    assert Clip(noise[0], frozenset(), span=(19, 20.5)).read(8000)[1] is None
    assert "past the end" in Clip(noise[0], frozenset(), span=(19, 60)).read(8000)[1]
    with pytest.raises(AudioError, match=r"past the end of the file, at 20\.0 s"):
        Clip(noise[0], frozenset(), span=(30, 40)).read(8000)


def test_spans_and_unknown_cells_reach_the_loss_from_one_decoding(tmp_path, monkeypatch):
    time = np.arange(80000) / 8000
    soundfile.write(
        tmp_path / "a.wav", np.sin(2 * np.pi * np.where(time < 9, 400, 1000) * time), 8000
    )
    opened, decode = [], stream.decode
    monkeypatch.setattr(stream, "decode", lambda *args: opened.append(1) or decode(*args))
    rows = ["path,start,end,cello,flute", "a,9.5,9.75,?,1", "a,0,0.25,1,0"]
    data = module(tmp_path, rows, val_fraction=0, test_fraction=0)
    crops = data.train_dataloader().dataset.windows  # In the table's order: an epoch is shuffled.
    drawn = [crops.draw(index, np.random.default_rng(0)) for index in range(len(crops))]
    waveforms, targets, known = map(torch.stack, zip(*drawn, strict=True))
    assert (4 * torch.fft.rfft(waveforms).abs().argmax(dim=1)).tolist() == [1000, 400]
    logits = torch.zeros(2, 2, requires_grad=True)
    Loss("bce")(logits, targets, known).sum().backward()
    assert logits.grad.sign().tolist() == [[0, -1], [-1, 1]]
    assert len(opened) == 1 and not data.is_single_label("train")


def test_a_recording_stays_on_one_side_whatever_its_spans(tmp_path, write_tone):
    (root := tmp_path / "data").mkdir()
    rows = ["path,labels,start,end"]
    for take in range(8):
        shutil.copy(write_tone(root / f"{take}.wav", 200 + take), root / f"{take}_copy.wav")
        rows += [f"{take},x,0,0.1", f"{take},x,0.1,0.2", f"{take}_copy,x,0.2,0.3"]
    data = module(root, rows, val_fraction=0.25, test_fraction=0.25)
    takes = [{clip.path.name[0] for clip, _ in data.splits[split]} for split in SPLITS]
    assert list(map(len, takes)) == [4, 2, 2]

    (extra := tmp_path / "extra").mkdir()
    held_out = data.splits["test"][0][0].path
    (extra / "labels.csv").write_text(f"path,labels,start,end\n{held_out},x,0.4,0.5")
    with pytest.raises(InstrecError, match="copy of the held-out"):
        module(root, rows, val_fraction=0.25, test_fraction=0.25, extra_train=str(extra)).stored(
            "val"
        )

    others = module(root, rows[:1] + [f"{take},x,0.3,0.4" for take in range(8)])
    assert others.test_on_all_but(set(map(short_digest, data.digests("train")))) == 4


def test_scoring_spans_in_any_order_decodes_the_file_once(noise, monkeypatch):
    opened, decode = [], stream.decode
    monkeypatch.setattr(stream, "decode", lambda *args: opened.append(1) or decode(*args))
    monkeypatch.setattr("instrec.inference.parallel.usable_cores", lambda: 1)
    model, lengths = open_model("music", "cpu")[0], {18: 1.0, 12: 1.5, 0: 0.5, 6: 2.0}
    clips = [Clip(noise[0], frozenset(), span=(at, at + each)) for at, each in lengths.items()]
    by_index, _ = predict_clips(model, clips)
    assert [(i, each[model].duration) for i, each in by_index.items()] == [
        *enumerate(lengths.values())
    ]
    assert len(opened) == 1
