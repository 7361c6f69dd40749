"""`instrec sweep`, with a stand-in for training. tests/test_manual.py runs a real one."""

import json
import math
import random
import shlex
from pathlib import Path

import pytest
import yaml
from filelock import FileLock
from scipy import stats

from instrec.experiments import scheduler
from instrec.experiments.sweep_file import SweepParameter, read_sweep

RATE = "model.optimizer.learning_rate"
SWEEP = {
    "method": "grid",
    "metric": {"name": "val/map", "goal": "maximize"},
    "command": ["${env}", "instrec", "fit", "--config", "timbre_fc", "--data.root=DIR", "${args}"],
    "parameters": {RATE: {"values": [1, 2]}, "seed_everything": {"min": 0, "max": 1}},
}
# By rate and seed. The best trial has the rate 1, and the best mean the rate 2.
SKILLS = {(1, 0): 4, (1, 1): 0.1, (2, 0): 2, (2, 1): 2, (3, 0): 5, (3, 1): 5}


@pytest.fixture
def sweep(cli, clips, write_run, tmp_path, monkeypatch):
    def execute(step, _):
        flags = dict(arg[2:].split("=", 1) for arg in (step.needs or [step])[0].args[1:])
        rate, seed = int(flags.get(RATE, 1)), int(flags.get("seed_everything", 0))
        run.ran.append(name := f"{step.args[0]} {rate} {seed}")
        if name not in run.failing:
            assert flags["test_after_fit"] == "false" and flags["data.root"] == str(clips)
            split = "test" if step.needs else "val"
            write_run(step.folder, SKILLS[rate, seed], seed, splits=[split], model={"rate": rate})
            (step.folder / "split.csv").write_text("path,start,end,split,bytes,sound\na,,,test,,")
        return 0, ""

    def run(*args, **changes):
        Path("mine.yaml").write_text(yaml.safe_dump(SWEEP | changes, sort_keys=False))
        run.ran = []
        data = ("--data=folder.yaml", "--data.root", clips)
        return cli("sweep", "mine.yaml", "--output=out", *data, *args)

    run.failing = ()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(scheduler, "execute", execute)
    return run


def test_only_the_best_mean_is_tested_and_a_sweep_resumes_and_grows(sweep):
    status, output, _ = sweep()
    assert status == 0 and f"Winner: --{RATE}=2" in output
    assert "trial model.rate=1 2 " in " ".join(output.split()) and "test/map" in output
    assert sweep.ran == ["fit 1 0", "fit 1 1", "fit 2 0", "fit 2 1", "test 2 0", "test 2 1"]
    assert json.loads(Path("out/winner.json").read_text())["parameters"] == {RATE: 2}
    assert (
        sweep("--report=false", parameters=SWEEP["parameters"] | {RATE: {"values": [3, 2]}})[0] == 0
    )
    assert sweep.ran == ["fit 3 0", "fit 3 1", "test 3 0", "test 3 1"]
    assert "which is now 7" in sweep("--trainer.max_epochs=7")[2]


def test_the_last_copy_tests_the_winner_among_the_settings_that_did_not_fail(sweep):
    last = Path(sweep("--dry-run")[1].split("--run_dir=")[-1].strip())
    assert not Path("out").exists()
    Path("out/.locks").mkdir(parents=True)
    lowest = {"name": "val/map", "goal": "minimize"}
    with FileLock(f"out/.locks/{last.name}.lock"):
        sweep.failing = ["fit 1 0"]
        assert "Winner" not in sweep(metric=lowest)[1] and len(sweep.ran) == 3
    assert sweep(metric=lowest)[0] == 1
    assert sweep.ran == ["fit 1 0", "fit 2 1", "test 2 0", "test 2 1"]
    sweep.failing = ()
    assert f"Winner: --{RATE}=1" in sweep(metric=lowest)[1]


def test_a_class_comes_before_its_arguments_and_the_users_flags_win(sweep):
    parameters = {"optimizer.lr": {"value": 0.1}, "model.window": {"value": {"pad": None}}}
    words = shlex.split(sweep("--dry-run", "--optimizer", "SGD", parameters=parameters)[1])
    assert words.index("--optimizer=SGD") < words.index("--optimizer.lr=0.1")
    assert '--model.window={"pad": null}' in words and "--data.root=DIR" not in words


def test_a_swept_threshold_gets_a_note_and_a_misspelt_metric_costs_one_trial(sweep):
    parameters = {"model.decision.threshold": {"values": [0.3, 0.5]}}
    status, _, errors = sweep(
        parameters=parameters, metric={"name": "val/mapp", "goal": "maximize"}
    )
    assert "model.decision.threshold cannot change the validation F1" in errors
    assert status == 2 and "Did you mean val/map?" in errors and len(sweep.ran) == 1


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"method": "bayes"}, "'grid' or 'random'"),
        ({"method": "random"}, "--count N"),
        ({"metric": {"name": "test/map", "goal": "maximize"}}, "validation clips"),
        ({"command": ["python", "train.py", "${args}"]}, "`fit`"),
        ({"parameters": {RATE: {"min": 0.1, "max": 1}}}, "A grid needs values"),
        ({"parameters": {RATE: {"distribution": "log_uniform_values"}}}, "a larger max"),
        ({"parameters": {"data.root": {"value": "a"}}}, "sets --data.root itself"),
        ({"parameters": {"model.netwrok": {"value": 1}}}, "netwrok"),
    ],
)
def test_a_wrong_file_is_refused_before_anything_is_written(sweep, changes, message):
    status, _, errors = sweep(**changes)
    assert status == 2 and message in errors and not Path("out").exists()


@pytest.mark.parametrize(
    ("declared", "expected"),
    [
        ("min: 2.0, max: 5", stats.uniform(2, 3)),
        ("distribution: log_uniform_values, min: 0.001, max: 1", stats.loguniform(0.001, 1)),
        ("distribution: log_uniform, min: -3, max: 1", stats.loguniform(math.e**-3, math.e)),
        ("distribution: inv_log_uniform, min: -3, max: 1", stats.loguniform(1 / math.e, math.e**3)),
        ("distribution: log_normal, mu: 1, sigma: 0.5", stats.lognorm(0.5, scale=math.e)),
        ("distribution: q_normal, mu: 500, sigma: 100, q: 2", stats.norm(500, 100)),
        ("distribution: beta, a: 2, b: 5", stats.beta(2, 5)),
    ],
)
def test_the_draws_follow_their_distribution(declared, expected):
    parameter, source = SweepParameter(**yaml.safe_load(f"{{{declared}}}")), random.Random(0)
    draws = [parameter.draw(source) for _ in range(1000)]
    assert stats.kstest(draws, expected.cdf).pvalue > 0.01
    assert "q: 2" not in declared or all(type(each) is int and each % 2 == 0 for each in draws)


def test_a_longer_random_search_begins_with_the_shorter_one(tmp_path):
    inner = {"rate": {"min": 0.0, "max": 1}, "name": {"values": [*"ab"], "probabilities": [0, 1]}}
    changes = {"method": "random", "run_cap": 3, "parameters": {"model": {"parameters": inner}}}
    (path := tmp_path / "sweep.yaml").write_text(yaml.safe_dump(SWEEP | changes))
    trials = read_sweep(path).trials(20)
    assert trials[:3] == read_sweep(path).trials()
    assert len({trial["model.rate"] for trial in trials}) == 20
    assert {trial["model.name"] for trial in trials} == {"b"}


@pytest.mark.parametrize(
    ("name", "count"), {"han": 60, "carvalho": 30, "hernandez": 9, "reghunath": 24}.items()
)
def test_the_shipped_sweeps_leave_the_test_split_alone(name, count):
    sweep = read_sweep(name)
    assert len(sweep.trials()) == count and "--test_after_fit=false" in sweep.flags()
