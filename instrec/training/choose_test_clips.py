"""Which clips a test may count, when the dataset is not the one that the model was trained on."""

import json
from collections import Counter
from pathlib import Path
from typing import Any

import yaml

from instrec.data import ClipDataModule
from instrec.errors import InstrecError
from instrec.evaluation.seen import record_of
from instrec.inference.named import is_named
from instrec.labels.digests import seen_clips
from instrec.models import Classifier, EnsembleClassifier
from instrec.training.checkpoints import load_checkpoint
from instrec.training.folder import run_of, saved_configs


def choose_test_clips(
    model: Any, data: ClipDataModule, checkpoint: str | None, settings: dict[str, Any]
) -> str | None:
    """Leave the model's own data as it is. On other data, widen the test split, and say how."""
    data.fetch()
    if isinstance(model, Classifier) and checkpoint:
        spec = load_checkpoint(checkpoint)["instrec"].get("spec", {})
        if spec.get("trained_on") is None:
            if _is_own_data(data, settings, run_of(checkpoint)):
                return None
            warning = " The checkpoint does not list its training clips, so keep them out."
            return _widen(data, set()) + warning
        seen = {*spec["trained_on"], *spec["validated_on"]}
        if seen_clips(data.recordings(), seen):
            val = data.recordings("val")
            is_own = val and len(seen_clips(val, spec["validated_on"])) == len(val)
            if is_own and not seen_clips(data.recordings("test"), seen):
                return None
        return _widen(data, seen)
    if isinstance(model, EnsembleClassifier) and not model.calibrates:
        own = [
            m
            for name, m in zip(model.members, model.model.members, strict=True)
            if not is_named(name)
        ]
        if any(each.spec.trained_on is None for member in own for each in member.models()):
            return None
        if seen_clips(data.recordings(), record_of(model.model, "val")):
            return None
        return _widen(data, record_of(model.model))
    return None


def _widen(data: ClipDataModule, seen: set[str]) -> str:
    left_out = data.test_on_all_but(seen)
    if not data.splits["test"]:
        raise InstrecError("The run has trained or validated on every one of these clips.")
    prescribed = any(clip.split == "test" for clip in data.clips)
    return (
        "This is not the data or the split that the model was trained on. Scoring "
        f"{'its prescribed test split of' if prescribed else 'all'} {len(data.splits['test'])} "
        "clips with the stored thresholds"
        + (f", without {left_out} that the run trained or validated on." if left_out else ".")
    )


def _is_own_data(data: ClipDataModule, settings: dict[str, Any], run: Path) -> bool:
    """For a checkpoint without a record of its clips, the run's folder has to tell."""

    def root(config: dict[str, Any]) -> Path | None:
        named = (config.get("data") or {}).get("init_args", {}).get("root")
        return Path(named).expanduser().resolve() if named else None

    roots = [root(yaml.safe_load(path.read_bytes())) for path in saved_configs(run)]
    if not roots or root(settings) in roots:
        return True
    if not roots[-1] or roots[-1].exists() or not (run / "metrics.json").is_file():
        return False
    # The dataset is gone from where it was. If it has moved here, its classes count the same.
    metrics = json.loads((run / "metrics.json").read_bytes())
    counts = Counter(name for clip, _ in data.splits["val"] for name in clip.labels)
    return all(metrics.get(f"val/support/{name}") == counts[name] for name in data.class_names)
