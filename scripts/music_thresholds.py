"""Fit the thresholds of a run on mixtures, for shipping; see checkpoints/music.md.

They are fitted on the run's real validation clips together with its held-out mixtures, so that a
class without real clips gets one too. Those mixtures are then no longer a test. The model gets
the decoding of `music`, which benchmarks/music_timelines.py can fit again.
"""

import argparse
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import yaml
from sklearn.metrics import average_precision_score

from instrec import models
from instrec.data import MixturesDataModule
from instrec.data.datasets import label_matrices
from instrec.data.input_spec import InputSpec
from instrec.inference.model_file import save_model
from instrec.inference.named import open_model
from instrec.inference.predict import predict_samples
from instrec.inference.thresholds import fit_thresholds

# Chosen on the validation songs. Below their own limits, classical music gets band instruments.
LOWEST, HIGHEST = {"*": 0.35, "electric_guitar": 0.45, "drums": 0.45, "bass_guitar": 0.5}, 0.5


def thresholds(
    names: Sequence[str], scores: np.ndarray, truth: np.ndarray, known: np.ndarray
) -> tuple[float, ...]:
    fitted = fit_thresholds(scores, truth, known, [HIGHEST] * len(names))
    lowest = [LOWEST.get(name, LOWEST["*"]) for name in names]
    return tuple(np.clip(fitted, lowest, HIGHEST).round(2).tolist())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("run", type=Path)
    parser.add_argument("output", type=Path, help="the model file to write")
    args = parser.parse_args()
    config = yaml.safe_load((args.run / "config.yaml").read_text(encoding="utf-8"))
    classifier = getattr(models, config["model"]["class_path"].rpartition(".")[2])
    # The schedule ends at its lowest rate, and a few clips cannot tell a better epoch from luck.
    model = classifier.load_from_checkpoint(args.run / "last.ckpt").model.eval()
    data, names = MixturesDataModule(**config["data"]["init_args"]), model.spec.class_names
    data.input_spec = InputSpec(model.sample_rate, model.spec.window)
    real, mixed = data.stored("val"), data.stored("test")
    stored, is_mixed = real + mixed, np.arange(len(real + mixed)) >= len(real)
    truth, known = label_matrices([each.clip for each in stored], names, names)
    predictions = predict_samples(model, [each.entry for each in stored], model.sample_rate)
    scores = np.array([model.clip_scores(each) for each in predictions])
    fitted = thresholds(names, scores, truth, known)
    for column, name in enumerate(names):
        rows = known[:, column] & is_mixed
        precision = average_precision_score(truth[rows, column], scores[rows, column])
        print(f"{name:18} threshold {fitted[column]:.2f}  AP on mixtures {precision:.2f}")
    # With its record of clips, instrec would refuse to fine-tune it on Philharmonia's notes.
    model.spec = replace(model.spec, thresholds=fitted, trained_on=None, validated_on=None)
    model.spec = replace(model.spec, decoding=open_model("music", "cpu")[0].spec.decoding)
    save_model(args.output, model)


if __name__ == "__main__":
    main()
