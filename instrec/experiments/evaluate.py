"""Scoring a model on a labelled folder, as `instrec evaluate` does it."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from instrec.console import quote
from instrec.errors import InstrecError
from instrec.evaluation.predictions import is_predictions, write_predictions
from instrec.files.outputs import Output, check_outputs, model_files
from instrec.files.storage import write_text
from instrec.inference.class_map import UserMap
from instrec.inference.devices import usable_device
from instrec.inference.named import open_models
from instrec.labels.folders import label_files, list_folder

if TYPE_CHECKING:
    from instrec.evaluation.folders import FolderEvaluation
    from instrec.reports.page import Report

_TITLE = "Evaluation of "
# What gives a public dataset's folder away. The names of the folders in these are not labels.
_DATASETS = {
    "irmas": ("IRMAS-T*Data*/", "*/IRMAS-T*Data*/", "Part[123]/*.txt", "IRTestingData-Part?/"),
    "openmic": ("openmic-2018-aggregated-labels.csv", "*/openmic-2018-aggregated-labels.csv"),
    "moisesdb": ("moisesdb_v*/", "*/moisesdb_v*/", "????????-????-????-????-*/data.json"),
    "philharmonia": ("all-samples/",),
}


def evaluate(
    folder: str | Path,
    model: str | Path | Sequence[str | Path] = "music",
    *,
    labels: str | Path | None = None,
    class_map: UserMap | None = None,
    output: str | Path | None = None,
    report: str | Path | None = None,
    timeline: bool = False,
    device: str = "auto",
    trust_code: bool = False,
) -> "FolderEvaluation":
    """Score a model on every clip of a labelled folder, with its own thresholds.

    A wrong call raises `InstrecError`. A file that cannot be read is only listed in the result.

    Args:
        folder: With a label table, or with a folder for each class.
        model: A model's name, file or run folder. Several of them vote.
        labels: The label table, if it is not found.
        class_map: A file or a dict that gives, for a class of the model, the labels it stands for.
        output: Write each clip's truth and scores to this CSV file.
        report: Write a page with the metrics and the worst mistakes.
        timeline: Also score each file's timeline against its labelled spans.
        device: A torch device; "auto" is the CPU, and a CUDA GPU once there is much to score.
        trust_code: Let a model file import the classes that it names.
    """
    names = _listed(model)
    table, csv, page = (Path(e).expanduser() if e else None for e in (labels, output, report))
    if not (folder := Path(folder).expanduser()).is_dir():
        raise InstrecError(f"There is no folder {folder}.")
    if table is None and not (folder / "labels.csv").exists():
        _refuse_public_dataset(folder, names)
        if csv and folder.resolve() in csv.resolve().parents[:2]:
            raise InstrecError(
                f"{csv} would be taken for the label table of {folder} from then on. "
                "Write it outside that folder."
            )
    loaded = open_models(names, usable_device(device), trust_code=trust_code)[0]
    if not (clips := list_folder(folder, table, model_classes=loaded.spec.class_names)):
        raise InstrecError(f"There are no labelled audio files in {folder}.")
    inputs = [file for name in names for file in model_files(os.fspath(name))]
    inputs += [*label_files(folder, table), *(clip.path for clip in clips)]
    inputs += [Path(class_map).expanduser()] if isinstance(class_map, str | Path) else []
    check_outputs([Output(csv, is_predictions), Output(page, _is_own_page)], inputs)

    from instrec.evaluation.folders import evaluate_clips  # It takes seconds, so errors come first.

    scored = evaluate_clips(loaded, clips, class_map, timeline)
    if csv:
        each = scored.evaluation
        write_predictions(
            csv, scored.clips, each.class_names, each.targets, each.known, each.scores
        )
    if page:
        from instrec.reports.evaluation_report import add_mistakes

        shown = tables(scored, f"{_TITLE}{' + '.join(map(str, names))} on {folder}")
        add_mistakes(shown, scored)
        write_text(page, shown.html())
    return scored


def tables(scored: "FolderEvaluation", title: str = "") -> "Report":
    """The metrics with their intervals, and the notes on how they came about."""
    from instrec.reports.evaluation_report import evaluation_report

    report = evaluation_report(title, scored)
    report.notes[1:1] = scored.class_map.notes()
    texts = {key: f"{low:.3f} to {high:.3f}" for key, (low, high) in scored.intervals.items()}
    if not texts:
        report.notes.append("There are no intervals, as all clips are of one recording.")
        return report
    for index, (prefix, heading) in enumerate((("", "95% interval"), ("f1/", "f1's 95% interval"))):
        table = report.tables[index]
        rows = [[*row, texts.get(f"{prefix}{row[0]}")] for row in table.rows]
        report.tables[index] = replace(table, header=[*table.header, heading], rows=rows)
    return report


def _listed(model: str | Path | Sequence[str | Path]) -> list[str | Path]:
    return [model] if isinstance(model, str | os.PathLike) else list(model)


def _refuse_public_dataset(folder: Path, models: Sequence[str | Path]) -> None:
    for name, patterns in _DATASETS.items():
        if any(next(folder.glob(pattern), None) for pattern in patterns):
            model = quote(models[0]) if len(models) == 1 else "MODEL"
            raise InstrecError(
                f"{folder} holds the dataset {name}, which has a layout and a test split of its "
                f"own. To score a model on it:\n"
                f"instrec test --ckpt_path {model} --data {name}.yaml --data.root {quote(folder)}\n"
                "To use labels of your own instead, pass --labels FILE."
            )


def _is_own_page(path: Path) -> bool:
    with path.open("rb") as file:
        return f"<title>{_TITLE}".encode() in file.read(512)
