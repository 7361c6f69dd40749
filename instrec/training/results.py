"""The files that hold a run's scores and predictions."""

import json
from pathlib import Path
from typing import Any

from instrec.console import say
from instrec.evaluation.predictions import predictions_file, write_predictions
from instrec.files.storage import write_text
from instrec.models import Classifier, EnsembleClassifier, WaveGAN
from instrec.models.evaluator import parameter_count


def write_scores(
    folder: Path, model: Classifier | EnsembleClassifier | WaveGAN
) -> dict[str, float]:
    """Write each scored split's predictions and `metrics.json`, and return the latter's content.

    `metrics.json` comes last, as it marks a run as finished.
    """
    metrics = dict(model.metrics())
    if not isinstance(model, WaveGAN):
        for split, each in model.evaluator.evaluations.items():
            clips, path = model.evaluator.predictions[split].listed, predictions_file(folder, split)
            write_predictions(path, clips, each.class_names, each.targets, each.known, each.scores)
            metrics |= each.rule(split)
        if count := parameter_count(model.model):
            metrics["parameters"] = count
    write_text(folder / "metrics.json", json.dumps(metrics, indent=1) + "\n")
    return metrics


def write_records(folder: Path, records: list[dict[str, Any]]) -> None:
    records = sorted(records, key=lambda record: (record["path"], record.get("start", 0)))
    lines = "".join(f"{json.dumps(record)}\n" for record in records)
    write_text(path := folder / "predictions.jsonl", lines)
    say(f"Wrote {len(records)} records to {path}")
