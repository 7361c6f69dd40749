"""Saved predictions give the metrics again, also where the classes had to be matched."""

import csv
import json

import numpy as np
import pytest
from sklearn import metrics

from instrec import InstrecError, Recognizer
from instrec.experiments.evaluate import evaluate

# With a column for each label, and empty cells where it is unknown.
TABLE = {"cello": "1,0,", "clarinet": "0,1,0", "flute": ",0,1"}


def recomputed(file, stored):
    """With scikit-learn, from the file and the rule among the `stored` metrics."""
    with file.open() as lines:
        rows = list(csv.DictReader(lines))
    names = [key[5:] for key in rows[0] if key.startswith("true/")]
    truth, scores = (
        np.array([[float(row[f"{kind}/{name}"] or "nan") for name in names] for row in rows])
        for kind in ("true", "score")
    )
    known = ~np.isnan(truth)
    answers = scores >= [stored[f"threshold/{name}"] for name in names]
    answers &= (-scores).argsort().argsort() < stored.get("top", len(names))
    if stored["single_label"]:
        answers = np.eye(len(names), dtype=bool)[scores.argmax(axis=1)]
    found = {"clips": len(rows), "f1_micro": metrics.f1_score(truth[known], answers[known])}
    for name, kept, true, score, answer in zip(
        names, known.T, truth.T, scores.T, answers.T, strict=True
    ):
        if true[kept].any():
            found[f"f1/{name}"] = metrics.f1_score(true[kept], answer[kept])
            found[f"ap/{name}"] = metrics.average_precision_score(true[kept], score[kept])
    assert {key: stored[key] for key in found} == pytest.approx(found, abs=1e-6)
    return rows, names


def split_metrics(run, split):
    stored = json.loads((run / "metrics.json").read_text())
    return {key.removeprefix(f"{split}/"): value for key, value in stored.items()}


@pytest.fixture(scope="module")
def partial(clips, tmp_path_factory):
    folder = tmp_path_factory.mktemp("partial")
    rows = [f"{p},take {p.stem},{TABLE[p.parent.name]}" for p in sorted(clips.glob("*/*.wav"))]
    (folder / "labels.csv").write_text("\n".join(["path,group,strings,reed,flute", *rows]))
    (folder / "map.yaml").write_text("clarinet: reed")
    return folder


@pytest.mark.parametrize("split", ["val", "test"])
def test_a_runs_predictions_give_its_metrics(trained, split):
    rows, names = recomputed(trained / f"{split}_predictions.csv", split_metrics(trained, split))
    assert names == ["cello", "clarinet", "flute"] and rows[0]["group"] == rows[0]["path"]


@pytest.mark.parametrize("ensemble", [False, True])
def test_a_test_matches_classes_as_evaluate_does(cli, partial, trained, tmp_path, ensemble):
    model = ["--ckpt_path", trained / "best.ckpt"]
    if ensemble:
        model = ["--config=ensemble.yaml", "--model.members=[music]", "--model.voting=mean"]
    status, out, said = cli(
        *("test", *model, "--data=folder.yaml", "--data.root", partial, "--run_dir", tmp_path),
        *("--data.class_map", '{"clarinet": "reed"}' if ensemble else partial / "map.yaml"),
        *("--report=false", "--trainer.logger=false"),
        *([] if ensemble else ["--data.labels", ungrouped(partial)]),
    )
    assert status == 0, said
    assert said.count("Matched the model's clarinet with reed.") == 1 and "single_label" not in out
    rows, names = recomputed(tmp_path / "test_predictions.csv", split_metrics(tmp_path, "test"))
    assert sorted(names) == ["flute", "reed", "strings"]
    assert all(row["true/strings"] == "" for row in rows if "flute" in row["path"])
    if ensemble:
        assert "cello or viola or violin with str" in said
        scored = evaluate(partial, class_map={"clarinet": "reed"}).metrics
        assert scored["f1_macro"] == split_metrics(tmp_path, "test")["f1_macro"]
        assert scored["map"] == pytest.approx(split_metrics(tmp_path, "test")["map"], abs=1e-3)


def ungrouped(folder):
    """A group is left out whole if the run has seen any of its clips."""
    rows = [line.split(",") for line in (folder / "labels.csv").read_text().splitlines()]
    (file := folder / "ungrouped.txt").write_text("\n".join(",".join(r[:1] + r[2:]) for r in rows))
    return file


def test_evaluate_saves_predictions_and_gives_intervals(cli, partial, trained, tmp_path):
    args = ["evaluate", partial, "--model", trained, "--class-map", partial / "map.yaml"]
    args += ["--output", file := tmp_path / "scores.csv"]
    record = json.loads(cli(*args, "--format=json")[1])
    rows, _ = recomputed(file, record)
    assert record["matched"]["strings"] == {"model": ["cello"], "dataset": ["strings"]}
    tagged = Recognizer.load(trained).tag(rows[0]["path"]).scores["cello"]
    assert rows[0]["group"] == "take 0"
    assert float(rows[0]["score/strings"]) == pytest.approx(tagged, abs=1e-4)
    low, high = record["intervals"]["f1_macro"]
    status, out, _ = cli(*args)  # It replaces its own file.
    assert status == 0 and low <= record["f1_macro"] <= high
    assert f"{low:.3f} to {high:.3f}" in out and "clarinet with reed" in out
    assert cli(*args[:-1], partial / "labels.csv")[0] == 2


def test_classes_without_a_label_compete_for_the_top_places(partial):
    scored = evaluate(partial, "notes", class_map={"clarinet": "reed"})
    results = Recognizer.load("notes").tag_files(clip.path for clip in scored.clips)
    column = scored.evaluation.class_names.index("reed")
    assert scored.metrics["top"] == 1
    assert scored.evaluation.predictions[:, column].tolist() == [
        "clarinet" in result.instruments for result in results
    ]


@pytest.mark.parametrize(
    ("file", "dataset"),
    [
        ("IRMAS-TrainingData/cel/a.wav", "irmas"),
        ("data/IRMAS-TestingData-Part1/Part1/a.wav", "irmas"),
        ("moisesdb_v0.1/song/bass/a.wav", "moisesdb"),
        ("all-samples/flute/a.wav", "philharmonia"),
    ],
)
def test_a_public_dataset_is_sent_to_test(write_tone, tmp_path, file, dataset):
    write_tone(tmp_path / file)
    with pytest.raises(InstrecError, match=f"test --ckpt_path music --data {dataset}.yaml --data"):
        evaluate(tmp_path)


def test_predictions_do_not_become_the_folders_labels(write_tone, tmp_path):
    write_tone(tmp_path / "flute/a.wav")
    with pytest.raises(InstrecError, match="taken for the label table"):
        evaluate(tmp_path, output=tmp_path / "scores.csv")
