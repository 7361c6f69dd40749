"""The papers' files, and the commands that are made from them."""

import hashlib
import json
from dataclasses import replace
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
import pytest
import torch
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.metrics import f1_score

from instrec import models
from instrec.cli import main
from instrec.evaluation.metrics import Evaluation
from instrec.experiments.inputs import read_paper, settings_of
from instrec.experiments.plan import Plan
from instrec.training.defaults import with_defaults

PAPERS = ("han", "reghunath", "carvalho", "hernandez", "barbedo")
# Hashes of the settings of every run at both sizes, as version 0.2 itself computes them.
RELEASED = {
    "han": "9f63048f3679",
    "reghunath": "f5d366a9fb28",
    "carvalho": "8d24e3b4f28b",
    "hernandez": "2b4acf984b11",
    "barbedo": "235612c69231",
}


@cache
def plan_of(name, size="full"):
    paths = {"root": "notes", "songs": "songs"}
    return Plan(read_paper(name), size, Path("out"), classes={"cello": 5, "voice": 7}, paths=paths)


def steps_of(name, size="full", tables=None):
    plan = plan_of(name, size)
    figures = () if tables else plan.paper.figures
    return {step.name: step for step in plan.steps(tables or plan.paper.tables, 1, figures)}


@pytest.mark.parametrize("name", PAPERS)
def test_every_run_and_every_value_of_the_paper_has_a_cell(name):
    paper = read_paper(name)
    assert {step.partition("/")[0] for step in steps_of(name)} == set(paper.runs)
    assert set(steps_of(name, "small")) <= set(steps_of(name))
    assert set(paper.small) <= set(paper.flags)
    for table in [*paper.tables.values(), *paper.figures.values()]:
        assert table.per_class or set(table.paper) <= set(table.rows)
        assert set(table.only) <= {*table.rows, *table.columns}
        assert all(len(values) <= len(table.columns) for values in table.paper.values())


@pytest.mark.parametrize("name", PAPERS)
def test_the_first_edition_has_the_released_settings(name):
    paper, sizes = read_paper(name, 1), []
    for size in ("full", "small"):
        steps = replace(plan_of(name, size), paper=paper).steps(paper.tables, 1, paper.figures)
        sizes.append({step.name: settings_of(step.portable) for step in steps})
    digest = hashlib.sha256(json.dumps(sizes, sort_keys=True).encode()).hexdigest()
    assert digest[:12] == RELEASED[name]


def test_the_wavegans_train_for_the_papers_epochs_at_the_classifiers_rate():
    steps = steps_of("reghunath")
    gan, swin = (with_defaults(settings_of(steps[n].args)) for n in ("wavegan/cello", "swin_gan"))
    drawn = gan["trainer.max_steps"] * gan["model.critic_steps"] * gan["data.batch_size"]
    assert drawn / (6705 / 11 * (1 - gan["data.val_fraction"])) == pytest.approx(2000, rel=0.01)
    assert gan["trainer.max_steps"] % gan["model.steps_per_epoch"] == 0
    assert gan["model.sample_rate"] == swin["model.features.sample_rate"]


def test_hans_input_has_43_frames_and_swin_a_quarter_of_his_parameters(capsys):
    def built(name, run):
        model = printed_config(capsys, steps_of(name)[run])["model"]
        module = getattr(models, model["class_path"].rpartition(".")[2])(**model["init_args"])
        module.build(tuple("abcdefghijk"), "cross_entropy")
        return module.model

    han, swin = built("han", "han"), built("reghunath", "swin")
    window = han.spec.window
    assert han.features(torch.zeros(1, window.samples(22050))).shape == (1, 128, 43)
    assert window.normalise_clip and window.overlap == 0.5
    sizes = [sum(each.numel() for each in model.parameters()) for model in (han, swin)]
    assert round(sizes[0] / sizes[1], 1) == pytest.approx(4, abs=0.2), sizes


def test_carvalhos_figure_3_has_the_papers_thirty_models():
    steps = plan_of("carvalho").steps([], 1, [3])
    keys = ("model.encoder.name", "model.encoder.support_seconds", "model.loss.name")
    found = [tuple(settings_of(step.args)[key] for key in keys) for step in steps]
    grid = product(["beats", "musicfm", "passt"], [1, 2, 3, 5, 10], ["partial_bce", "yes_no"])
    assert sorted(found) == list(grid)


def test_monitor_changes_only_the_metric_and_only_of_networks_that_stop_early():
    papers = steps_of("reghunath", tables=[4])
    changed = {
        step.name: step for step in replace(plan_of("reghunath"), monitor="map").steps([4], 1)
    }
    for name in ("mtf_svm", "swin_voting", "wavegan/cello", "generated/cello"):
        assert changed[name].args == papers[name].args
    for name in ("han", "vit_tempo", "swin_gan"):
        before, after = (settings_of(steps[name].portable) for steps in (papers, changed))
        assert before["model.optimizer.monitor"] == "loss"
        assert after == before | {"model.optimizer.monitor": "map"}


@settings(max_examples=10)
@given(st.lists(st.sampled_from([3, 4, 5, 6, 7]), min_size=1, max_size=3), st.integers(1, 3))
def test_each_run_comes_once_after_its_needs_and_seed_by_seed(tables, seeds):
    steps = plan_of("reghunath").steps(tables, seeds)
    assert len({step.folder for step in steps}) == len(steps)
    assert all(need in steps[:place] for place, step in enumerate(steps) for need in step.needs)
    order = [int(step.folder.parent.name[5:]) if "/" not in step.name else 0 for step in steps]
    assert order == sorted(order) and set(order) == set(range(seeds))
    for step, seed in zip(steps, order, strict=True):
        assert step.args[0] == "generate" or f"--seed_everything={seed}" in step.args


def test_two_small_tables_hold_the_twelve_recipes_and_the_ensembles():
    steps = steps_of("reghunath", "small", [7]) | steps_of("han", "small", [5])
    views = [f"{net}{view}" for net in ("cnn", "vit", "swin") for view in ("", "_modgd", "_tempo")]
    for recipe in [*views, "mtf_svm", "mtf_dnn", "han"]:
        assert f"--config=papers/recipes/{recipe}.yaml" in steps[recipe].args
    for voting in ("cnn_voting", "vit_voting", "swin_voting"):
        assert [need.name for need in steps[voting].needs] == [
            view for view in views if view.startswith(voting[:3])
        ]
    assert [need.name for need in steps["swin_gan"].needs] == ["generated/cello", "generated/voice"]
    assert {"--count=7", "--seconds=3"} <= set(steps["generated/voice"].args)


def printed_config(capsys, step):
    with pytest.raises(SystemExit, match="0"):
        main([*step.args, "--print_config"])
    return yaml.safe_load(capsys.readouterr().out)


@pytest.mark.parametrize(
    ("name", "size", "run", "batch", "optimizer", "frames"),
    [
        ("han", "full", "prelu", 128, ("adam", 1e-3, 0, 3), None),
        ("reghunath", "full", "vit", 256, ("adamw", 1e-3, 1e-4, 3), 0),
        ("reghunath", "small", "swin_tempo_gan", 32, ("adam", 1e-3, 0, 3), 64),
        ("carvalho", "full", "passt_3s", 128, ("adam", 1e-3, 0, 3), None),
        ("hernandez", "small", "fc", 16, ("adam", 1e-5, 1e-5, 10), None),
    ],
)
def test_fit_reads_the_papers_training_from_a_command(
    capsys, name, size, run, batch, optimizer, frames
):
    parsed = printed_config(capsys, steps_of(name, size)[run])
    model = parsed["model"]["init_args"]
    assert parsed["data"]["init_args"]["batch_size"] == batch
    keys = ("name", "learning_rate", "weight_decay", "patience")
    assert tuple(model["optimizer"][key] for key in keys) == optimizer
    assert not any(model["augment"].values())
    assert parsed["trainer"].get("gradient_clip_val") == (0.5 if "swin" in run else None)
    assert (model.get("network") or {}).get("picture_frames") == frames


@pytest.mark.parametrize("run", ["mtf_dnn", "mtf_dnn_gan"])
def test_the_tables_use_the_papers_dnn_and_not_the_recipes_wider_one(capsys, run):
    parsed = printed_config(capsys, steps_of("reghunath", "small")[run])
    network = parsed["model"]["init_args"]["network"]
    assert network == {"units": [8, 16, 32, 64, 128, 256, 512], "standardise": False}


def test_the_recipe_of_hernandez_has_the_training_of_the_tables():
    recipe = settings_of(["--config=timbre_paper.yaml"])
    tables = settings_of(steps_of("hernandez")["heads_8"].args)
    assert [key for key in recipe if recipe[key] != tables[key]] == ["data.class_path"]


def test_the_key_five_are_averaged_apart_when_all_of_them_play():
    names = ("bass", "cello", "drums", "guitar", "piano", "voice")
    random = np.random.default_rng(0)
    scores, targets = random.random((40, 6)), random.random((40, 6)) < 0.5
    evaluation = Evaluation(names, scores, targets, np.ones((40, 6), bool), (0.5,) * 6)
    expected = f1_score(targets, scores >= 0.5, labels=[0, 2, 3, 4, 5], average="macro")
    assert evaluation.flat("test")["test/key/f1_macro"] == pytest.approx(expected)
    assert "test/key/f1_macro" not in evaluation.of_classes(names[1:]).flat("test")
