import json
import shutil
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
import soundfile
import torch
import yaml
from sklearn.metrics import f1_score

from instrec import Recognizer
from instrec.audio import read
from instrec.features import FeatureSettings
from instrec.inference.model_file import load_model, save_model
from instrec.inference.predict import predict_samples
from instrec.inference.torch_model import TorchModel
from instrec.models import EnsembleClassifier


@pytest.fixture(scope="module")
def untrained(trained, tmp_path_factory):
    """Writes a model on another view and rate, with these classes."""

    def write(names):
        torch.manual_seed(0)
        spec = load_model(trained / "model.safetensors")[0].spec
        spec = replace(spec, class_names=names, features=FeatureSettings("modgd", 16000))
        save_model(path := tmp_path_factory.mktemp("model") / "model.safetensors", TorchModel(spec))
        return path

    return write


@pytest.fixture(scope="module")
def members(trained, untrained):
    return [str(trained / "model.safetensors"), str(untrained(("flute", "cello", "clarinet")))]


def fuse(train, members, *args):
    run = train(
        "--config", "ensemble.yaml", "--model.members", json.dumps(members), *args, command="test"
    )
    return run, json.loads((run / "metrics.json").read_text())


def test_the_sum_matches_its_members_by_name_and_tag_votes_alike(train, members, clips):
    run, metrics = fuse(train, members, "--model.voting=sum")
    assert metrics["test/subset/1/f1_micro"] == 1 > metrics["test/subset/2/f1_micro"]
    assert metrics["test/subset/1+2/map"] == metrics["test/map"]
    assert load_model(run / "model.safetensors")[0].spec.thresholds == (0.25,) * 3
    *votes, saved, voted = (
        Recognizer.load(each).tag(clips / "flute/0.wav").scores for each in [*members, run, members]
    )
    assert (
        saved
        == voted
        == pytest.approx(
            {name: np.mean([vote[name] for vote in votes]) for name in saved}, abs=2e-4
        )
    )


def test_each_subset_is_scored_at_half_of_its_sum_and_at_the_wholes_threshold(
    train, members, clips, tmp_path
):
    models = [load_model(member)[0] for member in (*members, members[1])]
    members = [str(tmp_path / f"{index}.safetensors") for index in range(3)]
    for model, path in zip(models, members, strict=True):
        model.spec = replace(model.spec, top=None)
        save_model(path, model)
    names = ["cello", "clarinet", "flute"]
    paths, rows = [], ["path,labels,split"]
    for index, pair in enumerate(combinations(names, 2)):
        notes = [soundfile.read(clips / name / "0.wav")[0] for name in pair]
        soundfile.write(path := tmp_path / f"{index}.wav", np.concatenate(notes), 16000)
        paths.append(path)
        rows.append(f"{path.name},{';'.join(pair)},test")
    (tmp_path / "labels.csv").write_text("\n".join(rows))
    metrics = fuse(train, members, "--model.voting=sum", "--data.root", tmp_path)[1]
    truth = [[name in pair for name in names] for pair in combinations(names, 2)]
    audio = [read(path, 22050) for path in paths]  # An ensemble's data has its highest rate.
    votes = np.array(
        [
            [model.clip_scores(clip) for clip in predict_samples(model, audio, 22050)]
            for model in models
        ]
    )
    votes[1:] = np.roll(votes[1:], -1, axis=2)  # These list the flute first.
    for subset in ([0], [1], [0, 1], [0, 1, 2]):
        key = f"test/subset/{'+'.join(str(index + 1) for index in subset)}/f1_micro"
        for suffix, answers in (
            ("", votes[subset].sum(axis=0) >= 0.5),
            ("_at_whole_threshold", votes[subset].mean(axis=0) >= 1 / 6),
        ):
            assert metrics[key + suffix] == pytest.approx(f1_score(truth, answers, average="micro"))
    assert metrics["test/subset/2/f1_micro"] != metrics["test/subset/2/f1_micro_at_whole_threshold"]


def test_weights_and_thresholds_are_fitted_on_validation_and_stored(train, members):
    fitted = "--model.voting=weighted", "--model.fit_thresholds=true"
    run, metrics = fuse(train, members, *fitted, "--data.val_fraction=0.15")  # As the members'.
    spec = load_model(run / "model.safetensors")[0].spec
    assert spec.weights[0] > 0.8 and sum(spec.weights) == pytest.approx(1)
    assert len(set(spec.thresholds)) == 3
    assert metrics["val/f1_micro"] == 1


def test_as_typed_it_is_weighted_on_its_members_data(cli, trained, members, tmp_path):
    status, _, errors = cli(
        *("test", "--config=ensemble.yaml", f"--model.members={json.dumps(members)}"),
        *("--trainer.logger=false", "--report=false", "--run_dir", tmp_path),
    )
    assert status == 0 and "demo" not in errors
    vote, member = (
        yaml.safe_load((run / "config.yaml").read_text()) for run in (tmp_path, trained)
    )
    assert vote["data"] == member["data"]
    assert load_model(tmp_path / "model.safetensors")[0].spec.weights[0] > 0.8


def test_a_threshold_alone_is_on_the_sum(members):
    vote = EnsembleClassifier(members=members, voting="auto", threshold=1.2)
    assert vote.model.spec.thresholds == (0.6,) * 3


def test_members_of_two_datasets_need_one_named(cli, trained, tmp_path):
    other = shutil.copytree(trained, tmp_path / "other")
    config = yaml.safe_load((other / "config.yaml").read_text())
    config["data"]["init_args"]["root"] = "elsewhere"
    (other / "config.yaml").write_text(yaml.safe_dump(config))
    status, _, errors = cli("test", "-c=ensemble", f"--model.members=[{trained},{other}]")
    assert status == 2 and "different datasets" in errors


def test_incompatible_classes_are_refused(cli, members, untrained, clips):
    other = untrained(("flute", "cello", "tuba"))
    status, _, errors = cli("tag", clips, "--model", members[0], "--model", other)
    assert status == 2 and "model 1 lacks tuba" in errors
