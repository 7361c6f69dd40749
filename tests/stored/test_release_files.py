"""Every kind of file that a release wrote still opens, and gives the release's answers.

Only public names and commands are used here. Never regenerate a release's folder; add one.
"""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile
import torch

from instrec import Recognizer

MODELS = sorted(
    (path.parents[1].name, path.name.partition(".")[0])
    for path in Path(__file__).parent.glob("release_*/models/*")
)
MODELS += [(folder, "families") for folder, name in MODELS if name == "calibrated"]
# Scores are stored to four decimals.
TOLERANCE = 3e-4


def assert_same_records(records, released):
    """Later releases may add fields, as they have added a span's score."""
    for record, old in zip(records, released, strict=True):
        for span in record.get("timeline", ()):
            assert 0 < span.pop("score", 1) <= 1
        assert record["scores"] == pytest.approx(old["scores"], abs=TOLERANCE)
        assert {key: record[key] for key in old} == old | {"scores": record["scores"]}


def json_lines(path):
    return [json.loads(line) for line in Path(path).read_text().splitlines()]


def checkpoint(path):
    return torch.load(path, weights_only=True)


@pytest.fixture
def trainer(release, cli, tmp_path):
    """Runs a training command on the release's clips, which have moved since it ran."""

    def run(*args):
        folders = ("--data.root=clips", f"--trainer.default_root_dir={tmp_path / 'runs'}")
        status, _, errors = cli(*args, *folders)
        assert status == 0, errors
        return next(tmp_path.glob("runs/*"), None)

    return run


@pytest.mark.parametrize(("unpacked", "name"), MODELS, indirect=["unpacked"], scope="session")
def test_a_model_file_gives_the_releases_scores_and_timelines(release, name):
    released, families = release("answers.json")[name], name == "families"
    file = f"models/{'calibrated' if families else name}.safetensors"
    recognizer = Recognizer.load(file, device="cpu", families=families)
    results = recognizer.tag_files([old["path"] for old in released], timeline=True)
    assert_same_records([result.to_dict() for result in results], released)


def test_the_stored_scores_depend_on_the_audio(release):
    """Otherwise a broken front end would pass the test above."""
    for name, records in release("answers.json").items():
        scores = [[each["scores"][key] for key in records[0]["scores"]] for each in records]
        assert np.ptp(scores, axis=0).max() > 30 * TOLERANCE, name


@pytest.mark.parametrize(
    ("run", "option", "file"),
    [
        ("embedding_mlp", "--ckpt_path", "best.ckpt"),
        ("mtf_svm", "--ckpt_path", "best.ckpt"),
        ("ensemble", "--config", "config.yaml"),
    ],
)
def test_a_run_scores_as_it_did(release, trainer, run, option, file):
    members = "--model.members=[models/timbre_cnn.safetensors,models/music_cnn.safetensors]"
    folder = trainer("validate", option, f"{run}/{file}", *[members] * (run == "ensemble"))
    metrics = json.loads((folder / "metrics.json").read_text())
    old = {key: value for key, value in release(f"{run}/metrics.json").items() if "val/" in key}
    assert {key: metrics[key] for key in old} == pytest.approx(old, abs=1e-3)


def test_a_muon_checkpoint_resumes_with_its_optimiser_state(release, trainer, tmp_path):
    run = shutil.copytree("music_cnn", tmp_path / "run")
    old = checkpoint(run / "last.ckpt")
    trainer("fit", "--ckpt_path", run / "last.ckpt", "--trainer.max_epochs=3")
    new = checkpoint(run / "last.ckpt")
    assert (new["epoch"], new["global_step"]) == (2, old["global_step"] * 3 // 2)
    states = new["optimizer_states"][0]["state"].values()
    # A fresh optimiser would have counted only the last epoch's steps.
    assert max(int(state.get("step", 0)) for state in states) == new["global_step"]
    metrics = json.loads((run / "metrics.json").read_text())
    assert release("music_cnn/metrics.json").keys() <= metrics.keys()
    assert all((run / name).is_file() for name in ("best.ckpt", "model.safetensors", "report.html"))


def test_a_checkpoint_predicts_as_it_did(trainer):
    folder = trainer("predict", "--ckpt_path", "music_cnn/last.ckpt")
    records, released = (
        [record | {"path": Path(record["path"]).parts[-2:]} for record in json_lines(file)]
        for file in (folder / "predictions.jsonl", "predict/predictions.jsonl")
    )
    assert_same_records(records, released)


def test_a_wavegan_checkpoint_generates_the_same_clips(release, cli, tmp_path):
    options = ("--count=2", "--min-similarity=0", "--output", tmp_path / "new")
    assert cli("generate", "wavegan/last.ckpt", *options)[0] == 0
    for name in ("000000.wav", "000001.wav"):
        new, old = (
            soundfile.read(folder / name) for folder in (tmp_path / "new", Path("generated"))
        )
        np.testing.assert_allclose(new[0], old[0], atol=1e-4)
        assert new[1] == old[1]
    new, old = release(tmp_path / "new/generated.json"), release("generated/generated.json")
    assert new["similarity"] == pytest.approx(old.pop("similarity"), abs=TOLERANCE)
    assert {key: new[key] for key in old} == old


def test_a_wavegan_checkpoint_resumes_both_optimisers(release, trainer, tmp_path):
    run = shutil.copytree("wavegan", tmp_path / "run")
    trainer("fit", "--ckpt_path", run / "last.ckpt", "--trainer.max_steps=4")
    states = checkpoint(run / "last.ckpt")["optimizer_states"]
    assert [int(state["state"][0]["step"]) for state in states] == [4, 20]
    assert release("wavegan/metrics.json").keys() <= release(run / "metrics.json").keys()


def test_a_generators_manifest_still_guards_the_held_out_clips(release, cli, tmp_path):
    args = (
        *("fit", "--config=timbre_fc.yaml", "--data=folder.yaml", "--data.root=clips"),
        *("--data.val_fraction=0.2", "--data.extra_train=generated", "--trainer.fast_dev_run=true"),
        *("--trainer.logger=false", f"--trainer.default_root_dir={tmp_path}"),
    )
    assert cli(*args)[0] == 0
    status, _, errors = cli(*args, "--data.seed=1")
    assert status == 2 and "was trained on" in errors


@pytest.mark.parametrize("method", ["select", "learned"])
def test_fitted_partials_vote_as_they_did(release, cli, method):
    options = ("--f0=440", "--format=jsonl", f"--boundaries=partials/{method}.json")
    record = json.loads(cli("partials", "identify", "clips/violin/A4.wav", *options)[1])
    old = release(f"partials/{method}-identify.json")
    assert {key: record[key] for key in old} == old


def test_the_evaluation_of_partials_keeps_its_fields(release, cli):
    options = ("--mixtures=6", "--format=json", "--boundaries=partials/select.json")
    new = json.loads(cli("partials", "evaluate", "clips", *options)[1])
    assert release("partials/evaluate.json")["boundaries"].keys() <= new["boundaries"].keys()


@pytest.mark.parametrize("form", ["jsonl", "json", "csv"])
def test_results_resume(release, cli, tmp_path, monkeypatch, form):
    """The finished files are absent here, so their records can only come from the old output."""
    released, model = release("answers.json")["music_cnn"], Path("models/music_cnn.safetensors")
    folder = shutil.copytree("results", tmp_path / "results")
    for file in ("long.wav", model):
        shutil.copy(file, folder)
    monkeypatch.chdir(folder)
    output, paths = Path(f"tags.{form}"), [old["path"] for old in released]
    before = output.read_text().splitlines()
    options = ("--model", model.name, "--timeline", "--resume", "--output", output)
    assert cli("tag", *paths, *options)[0] == 0
    if form == "csv":
        rows = list(csv.DictReader(output.read_text().splitlines()))
        assert [row["path"] for row in rows] == paths
        for row, old in zip(rows, csv.DictReader(before), strict=False):
            assert {key: row[key] for key in old} == old
    else:
        records = json_lines(output) if form == "jsonl" else json.loads(output.read_text())
        assert_same_records(records, released)


def test_runs_can_be_compared(release, cli):
    runs = ("music_cnn", "ensemble", "mtf_svm")
    rows = [line.split() for line in cli("compare", *runs, "--figures", "test/map")[1].splitlines()]
    for run in runs:
        assert [run, "1", f"{release(f'{run}/metrics.json')['test/map']:.3f}"] in rows
