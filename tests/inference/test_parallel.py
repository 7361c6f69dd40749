import os
import shutil
import threading
from pathlib import Path

import numpy as np
import pytest

from instrec import Recognizer
from instrec.audio import stream
from instrec.inference.named import open_model
from instrec.inference.parallel import run_passes
from instrec.inference.predict import predict
from instrec.inference.source import Source


class Endless(Source):
    def blocks(self, sample_rate):
        while True:
            yield np.ones(sample_rate, np.float32)


class Faulty(Source):
    def blocks(self, sample_rate):
        yield np.ones(sample_rate, np.float32)
        raise ZeroDivisionError


def test_results_and_their_order_do_not_depend_on_the_cores(monkeypatch, write_tone, tmp_path):
    paths = [write_tone(tmp_path / f"{n}.wav", 100 * n, n % 4 * 3 + 0.5) for n in range(1, 8)]
    paths.insert(2, tmp_path / "missing.wav")
    results = {}
    for cores in "13":
        monkeypatch.setenv("OMP_NUM_THREADS", cores)
        results[cores] = list(Recognizer.load(["music", "notes"]).tag_files(paths, timeline=True))
    assert results["1"] == results["3"]
    assert [result.path for result in results["3"]] == list(map(str, paths))
    assert len({str(result.scores) for result in results["3"]}) == len(paths)


def test_a_fault_reaches_the_caller_and_stops_the_other_threads(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    model, before = open_model("music", "cpu")[0], threading.active_count()
    with pytest.raises(ZeroDivisionError):
        next(run_passes(predict, [(model, model.spec.window)], [Faulty(None), Endless(None)]))
    assert threading.active_count() <= before


@pytest.mark.parametrize("changes", [1, 2])
def test_a_file_that_is_replaced_while_it_is_read(clips, tmp_path, monkeypatch, changes):
    recognizer, path = Recognizer.load("notes"), tmp_path / "note.wav"
    old, new = (recognizer.tag(clips / name / "0.wav") for name in ("cello", "flute"))
    shutil.copy(clips / "cello/0.wav", path)
    left, decode = [clips / "flute/0.wav"] * changes, stream.decode

    def replaced(*args):
        for block in decode(*args):
            if left:
                Path(shutil.copy(left.pop(), tmp_path / "new")).replace(path)
                os.utime(path, (len(left), len(left)))
            yield block

    monkeypatch.setattr(stream, "decode", replaced)
    [result] = recognizer.tag_files([path])
    if changes == 1:
        assert result.scores == new.scores != old.scores
    else:
        assert "keeps changing" in result.error


def test_silence_costs_no_run_of_the_network_and_keeps_its_time(monkeypatch):
    model, scored = open_model("music", "cpu")[0], []
    logits, second = model.logits, np.ones(16000, np.float32)
    monkeypatch.setattr(model, "logits", lambda x: scored.extend(x) or logits(x))
    [scores] = predict(model, [[0 * second] * 100 + [second] + [0 * second] * 100])
    assert scores.spans.tolist() == [[99, 101], [100, 102]] and scores.duration == 201
    assert len(scored) == 3
