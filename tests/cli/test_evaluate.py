import json
import shutil

import numpy as np
import pytest
from sklearn import metrics

from instrec import AudioError, InstrecError, Recognizer
from instrec.audio import read
from instrec.inference.named import open_model

NAMES = ["cello", "clarinet", "flute"]


def test_every_clip_is_scored_as_scikit_learn_would(cli, clips):
    status, out, _ = cli("evaluate", clips, "--format", "json")
    record, paths = json.loads(out), sorted(clips.rglob("*.wav"))
    model = open_model("music", "cpu")[0]
    windows = np.stack([np.pad(read(path, 16000), (0, 22400)) for path in paths])
    scores = model.logits(windows)[:, [model.spec.class_names.index(name) for name in NAMES]]
    truth = np.array([[path.parent.name == name for name in NAMES] for path in paths])
    assert (status, record["clips"], record["support/flute"], record["left_out"]) == (0, 24, 8, [])
    assert "drums" in record["not_labelled"]
    expected = {
        "map": metrics.average_precision_score(truth, scores),
        "lrap": metrics.label_ranking_average_precision_score(truth, scores),
        "f1_macro": metrics.f1_score(truth.argmax(1), scores.argmax(1), average="macro"),
    }
    assert {key: record[key] for key in expected} == pytest.approx(expected, abs=1e-3)


def test_unknown_classes_bad_files_and_mistakes_are_named(cli, clips, trained, tmp_path):
    folder = shutil.copytree(clips, tmp_path / "clips")
    (folder / "sitar").mkdir()
    (folder / "clarinet").replace(folder / "sitar")
    (folder / "flute/0.wav").replace(folder / "cello/<b>A$AP.wav")
    (folder / "cello/empty.wav").touch()
    for _ in range(2):  # The second call replaces its own page.
        args = ("--model", trained, "--report", page := tmp_path / "page.html")
        status, out, errors = cli("evaluate", folder, *args)
        assert status == 1 and "empty.wav" in errors
    assert "does not know them: sitar." in out and "validated on 20 of these clips" in out
    first = page.read_text().split("<audio")[1]
    assert "&lt;b&gt;A$AP.wav, labelled cello: missed cello" in first and "named flute" in first
    assert cli("evaluate", folder, "--report", folder / "cello/1.wav")[0] == 2


def test_labels_that_the_model_lacks_are_refused(cli, write_tone, tmp_path):
    write_tone(tmp_path / "sitar/a.wav")
    status, _, errors = cli("evaluate", tmp_path)
    assert status == 2 and "knows none of the labels (sitar)" in errors


@pytest.mark.parametrize("runtime", ["cpu", None])
def test_an_embedding_is_what_the_last_layer_sees(clips, runtime):
    model = open_model("notes", runtime)[0]
    windows = np.stack([read(clips / name / "0.wav", model.sample_rate)[:11025] for name in NAMES])
    weight, bias = (model.weights()[f"network.head.1.{key}"] for key in ("weight", "bias"))
    logits = model.embeddings(windows) @ weight.T + bias
    assert logits == pytest.approx(model.logits(windows), abs=1e-3)


def test_embed_writes_a_row_for_each_readable_file(cli, clips, tmp_path):
    output, missing = tmp_path / "out.npz", tmp_path / "missing.wav"
    status, _, errors = cli("embed", missing, clips, "--output", output)
    with np.load(output) as arrays:
        paths, rows = arrays["paths"].tolist(), arrays["embeddings"]
    assert status == 1 and "missing.wav" in errors
    assert paths == [str(path) for path in sorted(clips.rglob("*.wav"))]
    recognizer = Recognizer.load("music")
    assert recognizer.embed(paths) == pytest.approx(rows, abs=1e-4)
    assert recognizer.embed(read(paths[3], 16000), 16000) == pytest.approx(rows[3], abs=1e-4)
    with pytest.raises(AudioError, match=r"missing\.wav"):
        recognizer.embed([paths[0], missing])
    assert cli("embed", paths[0], "--output", output)[0] == 0
    np.savez(output, mine=rows)
    assert cli("embed", paths[0], "--output", output)[0] == 2


def test_embeddings_of_windows_and_of_several_models(cli, write_tone, tmp_path):
    tone, output = write_tone(tmp_path / "tone.wav", seconds=4), tmp_path / "out.npz"
    assert cli("embed", tone, "--per-window", "--output", output)[0] == 0
    music, both = Recognizer.load("music"), Recognizer.load(["music", "notes"])
    with np.load(output) as arrays:
        assert (arrays["starts"].tolist(), arrays["ends"].tolist()) == ([0, 1, 2], [2, 3, 4])
        assert arrays["embeddings"].mean(axis=0) == pytest.approx(music.embed(tone), abs=1e-5)
        assert music.embed_windows(tone)[0] == pytest.approx(arrays["embeddings"])
    joined = np.r_[music.embed(tone), Recognizer.load("notes").embed(tone)]
    assert both.embed(tone) == pytest.approx(joined)
    assert not music.embed(np.zeros(16000), 16000).any()
    with pytest.raises(InstrecError, match="do not line up"):
        both.embed_windows(tone)
