import gc
import os
import pickle
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from instrec.data.cache import cached
from instrec.encoders import EncoderSettings
from instrec.inference import embedder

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


def test_a_spawned_worker_is_not_sent_the_encoder(monkeypatch):
    monkeypatch.setattr(embedder, "load_encoder", lambda _: torch.nn.Linear(500, 500))
    front_end = embedder.Embedder(EncoderSettings())
    encoder = front_end.encoder()
    assert len(pickle.dumps(front_end)) < 5000
    assert front_end.encoder() is encoder
