"""Calibrate a run on mixtures, and fit its thresholds; see checkpoints/music.md.

Each class's logit gets a slope and an offset (Platt scaling), which are folded into the last
layer. They are fitted on the run's real validation clips together with its held-out mixtures, so
that a class without real clips is calibrated too. Those mixtures are then no longer a test.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch
import yaml
from scipy.optimize import minimize
from scipy.special import expit
from sklearn.metrics import average_precision_score, log_loss, precision_recall_curve

from instrec.data import MixturesDataModule
from instrec.data.clip import InputSpec
from instrec.data.datasets import label_matrices
from instrec.inference.model_file import save_model
from instrec.inference.named import open_model
from instrec.inference.predict import predict_samples


def platt(logits: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """The slope and offset for which the mean score of each clip has the least log loss.

    `logits` is (clips, windows), with NaN where a clip has fewer windows than the longest.
    """

    def loss(scaling: np.ndarray) -> float:
        return log_loss(truth, clip_scores(logits, scaling), labels=[False, True])

    return minimize(loss, [1, 0], bounds=[(0.25, 4), (-6, 6)]).x


def clip_scores(logits: np.ndarray, scaling: np.ndarray) -> np.ndarray:
    return np.nanmean(expit(scaling[0] * logits + scaling[1]), axis=1)


def threshold(scores: np.ndarray, truth: np.ndarray) -> float:
    """Half the best F1. For calibrated scores that is where F1 peaks (Lipton et al. 2014).

    It depends far less on single clips than the place of the peak does.
    """
    precision, recall, _ = precision_recall_curve(truth, scores)
    return float((precision * recall / np.maximum(precision + recall, 1e-12)).max())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("run", type=Path)
    parser.add_argument("output", type=Path, help="the model file to write")
    args = parser.parse_args()
    model = open_model(args.run)[0]
    config = yaml.safe_load((args.run / "config.yaml").read_text(encoding="utf-8"))
    data, names = MixturesDataModule(**config["data"]["init_args"]), model.spec.class_names
    data.input_spec = InputSpec(model.sample_rate, model.spec.window)
    real, mixed = data.stored("val"), data.stored("test")
    stored, is_mixed = real + mixed, np.arange(len(real + mixed)) >= len(real)
    truths, known = label_matrices([each.clip for each in stored], names, names)
    predictions = predict_samples(model, [each.entry for each in stored], model.sample_rate)
    windows = [each[model].logits for each in predictions]
    known &= np.array([len(each) > 0 for each in windows])[:, None]
    logits = np.full((len(stored), max(map(len, windows)), len(names)), np.nan)
    for row, each in zip(logits, windows, strict=True):
        row[: len(each)] = each

    head, thresholds = model.network.head[-1], []
    for column, name in enumerate(names):
        rows = known[:, column]
        scaling = platt(logits[rows, :, column], truth := truths[rows, column])
        scores, mixtures = clip_scores(logits[rows, :, column], scaling), is_mixed[rows]
        thresholds.append(round(threshold(scores, truth), 2))
        with torch.no_grad():
            head.weight[column] *= scaling[0]
            head.bias[column] = scaling[0] * head.bias[column] + scaling[1]
        print(
            f"{name:18} slope {scaling[0]:.2f}  offset {scaling[1]:5.2f}  "
            f"threshold {thresholds[-1]:.2f}  "
            f"AP on mixtures {average_precision_score(truth[mixtures], scores[mixtures]):.2f}"
        )
    # With its record of clips, instrec would refuse to fine-tune it on Philharmonia's notes.
    model.spec = replace(
        model.spec, thresholds=tuple(thresholds), trained_on=None, validated_on=None
    )
    save_model(args.output, model)


if __name__ == "__main__":
    main()
