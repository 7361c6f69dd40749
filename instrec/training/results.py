"""The files that hold a run's scores and predictions."""

import json
from pathlib import Path
from typing import Any

from instrec.console import say
from instrec.files.storage import write_text
from instrec.models import Classifier, EnsembleClassifier, WaveGAN
from instrec.models.evaluator import parameter_count


def write_scores(
    folder: Path, model: Classifier | EnsembleClassifier | WaveGAN
) -> dict[str, float]:
    """Write `metrics.json`, and return its content."""
    metrics = model.metrics()
    if not isinstance(model, WaveGAN) and (count := parameter_count(model.model)):
        metrics = metrics | {"parameters": count}
    write_text(folder / "metrics.json", json.dumps(metrics, indent=1) + "\n")
    return metrics


def write_records(folder: Path, records: list[dict[str, Any]]) -> None:
    records = sorted(records, key=lambda record: (record["path"], record.get("start", 0)))
    lines = "".join(f"{json.dumps(record)}\n" for record in records)
    write_text(path := folder / "predictions.jsonl", lines)
    say(f"Wrote {len(records)} records to {path}")
