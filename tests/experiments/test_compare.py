import csv
import json
import sys
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy.stats import bootstrap

from instrec.errors import InstrecError
from instrec.experiments.comparison import compare


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def runs():
    return sorted(path.parent for path in Path().rglob("config.yaml"))


def fold(number):
    return {"clips": number, "data": {"init_args": {"folds": 3, "fold": number}}}


def micro_f1(run, recordings=range(40)):
    rows = (2 * np.array(recordings)[:, None] + [0, 1]).ravel()
    answers, truth = (run.predictions & run.known)[rows], (run.targets & run.known)[rows]
    return 2 * (answers & truth).sum() / (answers.sum() + truth.sum())


def scipys(statistic, size=40):
    options = {"n_resamples": 2000, "method": "percentile", "random_state": 0}
    return tuple(bootstrap([np.arange(size)], statistic, **options).confidence_interval)


@pytest.mark.parametrize("rule", [(), (1,), (None, True)], ids=["thresholds", "top", "best class"])
def test_seeds_are_pooled_and_paired_as_scipy_does_it(write_run, rule):
    old = [write_run(f"a-{seed}", 1, seed, rule=rule) for seed in range(2)]
    new = write_run("b", 2, rule=rule)

    def mean(picks):
        return np.mean([micro_f1(run, picks) for run in old])

    table = compare(runs(), baseline="a-1")
    a, b = (row.metrics["f1_micro"] for row in table.rows)
    assert (table.baseline, a.difference, a.mean) == ("a", None, approx(mean(range(40))))
    assert a.interval == approx(scipys(mean), abs=0.012)
    assert b.difference == approx(b.mean - a.mean)
    expected = scipys(lambda picks: micro_f1(new, picks) - mean(picks))
    assert b.difference_interval == approx(expected, abs=0.012)


def test_each_fold_is_paired_with_its_own_whatever_its_seeds(write_run):
    old = [micro_f1(write_run(f"han/fold{n}", 1, **fold(n))) for n in range(3)]
    new = [micro_f1(write_run(f"swin-fold{n}-0", 2, 5, **fold(n))) for n in (2, 1)]
    again = micro_f1(write_run("swin-fold2-1", 2, 6, **fold(2)))
    han, swin = compare(runs(), "han").rows
    assert (han.name, len(han.runs), han.notes, swin.name) == ("han", 3, [], "swin")
    assert han.metrics["f1_micro"].mean == approx(np.mean(old))
    expected = np.mean([(new[0] + again) / 2 - old[2], new[1] - old[1]])
    assert swin.metrics["f1_micro"].difference == approx(expected)
    for part in ("2 of its 3 folds", "more runs than others", "the 2 of 3 sets of clips"):
        assert part in " ".join(swin.notes)


def test_clips_are_known_by_their_hashes_or_else_their_paths_within_the_dataset(write_run):
    def write(name, root, sound=None, **options):
        write_run(name, root=root, model={"name": name}, **options)
        lines = [f"{root}/0-{n}.wav,,,{name}{n},{sound}{n}\n" for n in range(80)]
        if sound:
            Path(name, "split.csv").write_text("".join(["path,start,end,bytes,sound\n", *lines]))

    write("a", "here", "s")
    write("b-renamed", "there", "s")
    for path in Path("b-renamed").glob("*.csv"):
        header, *lines = path.read_text().replace("/0-", "/x").splitlines(keepends=True)
        path.write_text("".join([header, *reversed(lines)]))
    write("c-no-hashes", "/moved")
    write("d-other-sound", "here", "t")
    write("e-other-clips", "here", clips=1)
    write("f-other-labels", "here", "s")
    path = Path("f-other-labels/test_predictions.csv")
    path.write_text(path.read_text().replace(",1,", ",0,", 1))
    rows = compare(runs(), "a").rows[1:]
    bounds = [row.metrics["map"].difference_interval for row in rows]
    assert bounds == [approx((0, 0), abs=1e-6)] * 2 + [None] * 3
    assert ["different clips" in "".join(row.notes) for row in rows] == [False] * 2 + [True] * 3


def test_untested_old_and_unfinished_runs(cli, write_run):
    write_run("a", splits=("val", "test"))
    untested = write_run("b", 2, splits=("val",))
    old = write_run("c", 3)
    Path("c/test_predictions.csv").unlink()
    write_run("d")
    Path("d/metrics.json").unlink()
    status, output, errors = cli("compare", *runs(), "--baseline=a", "--metrics", "f1_micro")
    lines = [" ".join(line.split()) for line in output.splitlines()]
    assert status == 0 and "Left out d" in errors and "recipe runs split f1_micro" in lines
    assert f"b 1 val {micro_f1(untested):.3f} [" in "".join(lines)
    assert f"c 1 test {micro_f1(old):.3f}" in lines and "difference" not in output
    assert "b: It is not paired: only one" in output and "c: It has no intervals" in output
    assert compare(["b"], "a", ["val/map"]).rows[1].metrics["val/map"].difference > 0


def test_the_formats_hold_the_same_numbers(cli, write_run):
    old, new = write_run("a"), write_run("[b]_%", 0.2)
    args = ("compare", "a", "[b]_%", "--baseline=a", "--per-class", "--format")
    found = json.loads(cli(*args, "json")[1])["rows"][1]["metrics"]["f1/a_b&c"]
    assert found["difference"] == approx(new.per_class["f1"][2] - old.per_class["f1"][2])
    last = [r for r in csv.DictReader(cli(*args, "csv")[1].splitlines()) if "&" in r["metric"]][-1]
    numbers = [found["difference"], *found["difference_interval"]]
    assert [float(last[f"difference{end}"]) for end in ("", "_low", "_high")] == numbers
    assert "{:+.3f} [{:+.3f}, {:+.3f}]".format(*numbers) in cli(*args, "table")[1]
    latex = cli(*args, "latex")[1]
    assert r"${:+.3f}\ [{:+.3f}, {:+.3f}]$".format(*numbers) in latex
    assert "\n{[}b{]}\\_\\% & 1 & $" in latex and "\na\\_b\\&c & $" in latex
    assert "Micro F1 (test)" in latex


def test_a_users_network_is_not_imported(write_run):
    Path("planted.py").write_text("")
    for name, options in {"x/own": {"hidden": 8}, "y/own": {"hidden": 16, "layers": 2}}.items():
        network = {"class_path": "planted.CRNN", "init_args": options}
        model = {"class_path": "planted.Mine", "init_args": {"network": network}}
        write_run(name, model=model, optimizer={"class_path": "planted.SGD"})
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(Path.cwd())
        assert compare(runs()).rows[0].name == "own model.network.hidden=8"
    assert "planted" not in sys.modules


def test_a_wrong_baseline_or_a_cut_table_is_refused(write_run):
    for skill in (1, 2):
        write_run(f"runs/han-20260101-00000{skill}-abcd", skill)
    assert compare(runs()[:1], "runs/han").baseline == "han"
    for baseline, message in {"runs/han": "fits 2 rows", "hann": "Did you mean han"}.items():
        with pytest.raises(InstrecError, match=message):
            compare(runs(), baseline)
    path = runs()[0] / "test_predictions.csv"
    path.write_text("".join(path.read_text().splitlines(keepends=True)[:-1]))
    with pytest.raises(InstrecError, match="does not have the clips"):
        compare(runs())
