import gc
import os
import pickle
import shutil
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import pytest
import soundfile
import torch
from hypothesis import given
from hypothesis import strategies as st

from instrec.data import FolderDataModule
from instrec.data.cache import cached
from instrec.data.input_spec import InputSpec
from instrec.encoders import EncoderSettings
from instrec.inference import embedder
from instrec.inference.windows import Windowing

BOUND = st.none() | st.integers(-12, 12)


@given(st.integers(0, 9), BOUND, BOUND)
def test_an_entry_is_sliced_as_its_array_is(rows, start, stop):
    array = np.arange(rows * 6, dtype=np.float32).reshape(rows, 2, 3)
    entry = cached(f"{rows:064}", "slices", lambda: array)
    np.testing.assert_array_equal(entry[start:stop], array[start:stop])
    for row in range(rows):
        np.testing.assert_array_equal(entry.row(row)[start:stop], array[row][start:stop])


def test_entries_open_in_threads_that_take_turns_during_garbage_collection():
    def shape(depth):
        return shape(depth - 1) if depth else cached("1" * 64, "ones", lambda: np.ones(9)).shape

    shape(0)
    before = gc.get_threshold()
    gc.callbacks.append(lambda *_: time.sleep(1e-5))
    gc.set_threshold(5, 10**6, 10**6)
    try:
        with ThreadPoolExecutor(4) as pool:
            shapes = set(pool.map(shape, range(100)))
    finally:
        gc.set_threshold(*before)
        gc.callbacks.pop()
    assert shapes == {(9,)}


def test_more_arrays_can_be_held_than_files_can_be_open():
    resource = pytest.importorskip("resource")
    entry, limits = cached("0" * 64, "ones", lambda: np.ones(9)), resource.RLIMIT_NOFILE
    before, room = resource.getrlimit(limits), max(map(int, os.listdir("/dev/fd"))) + 20  # noqa: PTH208
    resource.setrlimit(limits, (room, before[1]))
    try:
        held = [entry[:4] for _ in range(2 * room)]
    finally:
        resource.setrlimit(limits, before)
    assert np.sum(held) == 8 * room


def first_array(data):
    data.input_spec = InputSpec(8000, Windowing())
    return data.stored("train")[0].load()


@pytest.mark.parametrize("own_first", [False, True])
def test_a_subclass_that_computes_has_entries_of_its_own(clips, tmp_path, monkeypatch, own_first):
    @dataclass(eq=False, repr=False, kw_only=True)
    class Scaled(FolderDataModule):
        gain: float = 2

        def compute(self, clip, input_spec):
            return self.gain * super().compute(clip, input_spec)

    monkeypatch.setenv("INSTREC_CACHE", str(tmp_path))
    if own_first:
        first_array(Scaled(root=clips))
    plain = FolderDataModule(root=clips)
    expected = plain.splits["train"][0][0].read(8000)[0]
    np.testing.assert_array_equal(first_array(plain), expected)
    for gain in (2, 4):
        np.testing.assert_array_equal(first_array(Scaled(root=clips, gain=gain)), gain * expected)
    Scaled.compute = lambda self, clip, input_spec: np.zeros(3)
    assert first_array(Scaled(root=clips)).tolist() == [0, 0, 0]


def test_one_huge_sample_is_mended_and_a_file_with_many_is_skipped(clips, tmp_path, capsys):
    folder = shutil.copytree(clips, tmp_path / "clips")
    samples = np.sin(np.arange(9000, dtype=np.float32))
    samples[4000] = 3e38
    soundfile.write(folder / "flute/spike.wav", samples, 16000, "FLOAT")
    samples[4000:4100] = 3e38
    soundfile.write(folder / "flute/burst.wav", samples, 16000, "FLOAT")
    data = FolderDataModule(root=folder, val_fraction=0, test_fraction=0)
    first_array(data)
    peaks = {each.clip.path.stem: np.abs(each.load()).max() for each in data.stored("train")}
    assert len(data.stored("train")) == 25 and peaks["spike"] < 2 and "burst" not in peaks
    said = capsys.readouterr().err
    assert "spike.wav" in said and "burst.wav" in said


def test_a_spawned_worker_is_not_sent_the_encoder(monkeypatch):
    monkeypatch.setattr(embedder, "load_encoder", lambda _: torch.nn.Linear(500, 500))
    front_end = embedder.Embedder(EncoderSettings())
    encoder = front_end.encoder()
    assert len(pickle.dumps(front_end)) < 5000
    assert front_end.encoder() is encoder
