"""What a model file tells of its own origin."""

from pathlib import Path
from typing import Any

from instrec.data import ClipDataModule
from instrec.inference.ensemble import Ensemble
from instrec.inference.model import Model


def record(model: Model | Ensemble, **facts: Any) -> None:
    model.provenance = (model.provenance or {}) | facts


def dataset_name(data: ClipDataModule) -> str:
    """With only the last part of its folder, since model files are passed on."""
    kind = type(data).__name__.removesuffix("DataModule")
    return f"{kind} ({Path(data.root).absolute().name})" if data.root else kind


def record_validation(
    model: Model | Ensemble, data: ClipDataModule, scores: dict[str, float]
) -> None:
    metrics = {name: round(value, 4) for name, value in scores.items() if name.count("/") == 1}
    record(model, validation_dataset=dataset_name(data), metrics=metrics)
