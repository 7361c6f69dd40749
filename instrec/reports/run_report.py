"""What the report of a run shows."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch
import yaml

from instrec.console import printable
from instrec.data.base import labelled_data
from instrec.data.datasets import StoredClip
from instrec.evaluation.metrics import Evaluation
from instrec.features import FeatureSettings
from instrec.features.mel import LogMel
from instrec.inference.aggregation import Aggregation, aggregate
from instrec.inference.torch_model import TorchModel
from instrec.inference.windows import cut
from instrec.labels.clip import Split
from instrec.models import Classifier, EnsembleClassifier, WaveGAN
from instrec.reports import plots
from instrec.reports.layers import layer_activations
from instrec.reports.page import Report, ReportTable, Sound, png

_EXAMPLES = 4
_EXAMPLE_SECONDS = 8
_TSNE_CLIPS = range(6, 301)
_CURVES = ("loss", "f1_micro", "map", "frechet", "wasserstein", "penalty")
_PER_CLASS = ("precision", "recall", "f1", "ap")


def tables_report(
    title: str, model: Classifier | EnsembleClassifier | WaveGAN, settings: dict[str, Any]
) -> Report:
    """The tables on a model that has just been validated or tested."""
    report = Report(title, yaml.safe_dump(settings, sort_keys=False))
    flat = model.metrics()
    splits = [split for split in ("val", "test") if f"{split}/clips" in flat]
    if not splits:
        return report
    names = [key.partition("/")[2] for key in flat if key.startswith(f"{splits[0]}/")]
    rows = [[name, *(flat[f"{s}/{name}"] for s in splits)] for name in names if "/" not in name]
    report.tables.append(ReportTable("Metrics", ["metric", *splits], rows, printed=True))  # type: ignore[arg-type]
    if isinstance(model, EnsembleClassifier):
        report.tables += _ablation(model, "test" if "test" in splits else "val")
    for split, each in {} if isinstance(model, WaveGAN) else model.evaluator.evaluations.items():
        report.tables.append(per_class_table(f"Per class ({split})", each))
    return report


def add_figures(
    report: Report,
    model: Classifier | EnsembleClassifier | WaveGAN,
    history: Sequence[dict[str, float]],
    fitted: bool = False,
) -> None:
    """`fitted` says that this command has trained the model, so the training clips are cached."""
    if not report.tables:
        return
    if history:
        report.plots["Training"] = _curves(history)
    model.eval()
    if isinstance(model, WaveGAN):
        add_generated(report, model)
    else:
        _add_predictions(
            report, model, "test" if "test/clips" in model.metrics() else "val", fitted
        )


@torch.no_grad()
def add_generated(report: Report, model: WaveGAN) -> None:
    """Real training clips above clips from fixed latents."""
    clips = {"real": model.real("train", _EXAMPLES), "generated": model.fixed(_EXAMPLES)}
    titled = [
        (kind, spectrogram)
        for kind, waveforms in clips.items()
        for spectrogram in model.descriptors(waveforms.to(model.device)).cpu().numpy()
    ]
    report.plots["Spectrograms"] = png(plots.images(titled, same_scale=True))
    report.sounds += [
        Sound(f"generated {number}", samples, model.sample_rate)
        for number, samples in enumerate(clips["generated"].numpy(), 1)
    ]


def _curves(history: Sequence[dict[str, float]]) -> bytes:
    charts: dict[str, Any] = {}
    for name in _CURVES:
        for each_split in ("train", "val"):
            key = f"{each_split}/{name}"
            if points := [(each["epoch"], each[key]) for each in history if key in each]:
                charts.setdefault(name, {})[each_split] = tuple(zip(*points, strict=True))
    return png(plots.lines(charts, "epoch"))


def _add_predictions(
    report: Report, model: Classifier | EnsembleClassifier, split: Split, fitted: bool
) -> None:
    evaluation = model.evaluator.evaluations[split]
    names = evaluation.class_names
    series = {name: evaluation.per_class[name] for name in _PER_CLASS[:3]}
    report.plots |= {
        f"Precision, recall and F1 ({split})": png(plots.bars(names, series)),
        f"Confusion matrix ({split})": png(
            plots.confusion(names, evaluation.confusion(), evaluation.support)
        ),
        "F1 against threshold": png(plots.lines(_threshold_curves(model), "threshold")),
    }
    if isinstance(model, Classifier):
        held_out = "val" if "val" in model.evaluator.evaluations else split
        _add_tsne(report, model, ["train", held_out] if fitted else [held_out])
    _add_examples(report, model, split)


def per_class_table(title: str, evaluation: Evaluation) -> ReportTable:
    rows: list[list[Any]] = []
    for column, name in enumerate(evaluation.class_names):
        clips = int(evaluation.support[column])
        values = [float(evaluation.per_class[key][column]) if clips else None for key in _PER_CLASS]
        rows.append([name, *values, clips, evaluation.thresholds[column]])
    return ReportTable(title, ["class", *_PER_CLASS, "clips", "threshold"], rows)


def _ablation(model: EnsembleClassifier, split: Split) -> list[ReportTable]:
    subsets: dict[str, dict[str, float]] = {}
    for key, value in model.evaluator.evaluations[split].extras.items():
        _, subset, metric = key.split("/")
        subsets.setdefault(subset, {})[metric] = value
    weights = np.array(model.model.spec.weights)
    shares = zip(model.members, (weights / weights.sum()).tolist(), strict=True)
    members: Any = [[str(number), name, share] for number, (name, share) in enumerate(shares, 1)]
    rows: Any = [[subset, *values.values()] for subset, values in subsets.items()]
    return [
        ReportTable("Members", ["member", "model", "weight"], members, printed=True),
        ReportTable(f"Subsets ({split})", ["members", *subsets["1"]], rows, printed=True),
    ]


def _threshold_curves(model: Classifier | EnsembleClassifier) -> dict[str, Any]:
    """Han's Figure 4, for both of his aggregations."""
    steps: dict[Aggregation, np.ndarray] = {
        "s1": np.r_[0.02:0.19:0.02, 0.2:0.91:0.1],
        "s2": np.r_[0.05:0.96:0.05],
    }
    charts: dict[str, Any] = {}
    for method, thresholds in steps.items():
        for split, evaluation in model.evaluator.evaluations.items():
            scores = np.array([aggregate(each, method) for each in evaluation.window_scores])
            relaxed = replace(evaluation, scores=scores, single_label=False, top=None)
            tried = [replace(relaxed, thresholds=(each,) * scores.shape[1]) for each in thresholds]
            charts.setdefault(method.upper(), {}).update(
                {
                    f"{split} micro": (thresholds, [each.micro("f1") for each in tried]),
                    f"{split} macro": (thresholds, [each.macro("f1") for each in tried]),
                }
            )
    return charts


def _spread(items: Sequence[Any], count: int) -> list[Any]:
    places = np.linspace(0, len(items) - 1, min(count, len(items)))
    return [items[round(place)] for place in places]


@torch.no_grad()
def _features(trained: TorchModel, stored: StoredClip) -> torch.Tensor:
    """What the network gets of a clip's first window, (rows, frames)."""
    if trained.spec.encoder:
        return torch.tensor(stored.entry.row(0).load(), device=trained.device)
    window, rate = trained.spec.window, trained.sample_rate
    first = next(cut([stored.entry[: round(window.clip_seconds * rate)]], window, rate)).samples
    waveform = torch.tensor(first[: window.samples(rate)], device=trained.device)
    return trained.features(waveform[None])[0]


def _add_tsne(report: Report, model: Classifier, splits: Sequence[Split]) -> None:
    """Han's Figure 6: a row of maps for each split, if each has enough clips."""
    data, rows = labelled_data(model.trainer), {}
    chosen = {
        split: _spread([each for each in data.stored(split) if each.length], _TSNE_CLIPS[-1])
        for split in splits
    }
    if any(len(clips) not in _TSNE_CLIPS for clips in chosen.values()):
        return
    for split, clips in chosen.items():
        inputs = torch.stack([_features(model.model, each) for each in clips])
        labels = [each.clip.labels for each in clips]
        names = [min(own) if len(own) == 1 else "(several)" if own else "(none)" for own in labels]
        rows[str(split)] = layer_activations(model.model, inputs), names
    report.plots[f"t-SNE of the activations ({', '.join(splits)})"] = png(plots.tsne(rows))


def _add_examples(report: Report, model: Classifier | EnsembleClassifier, split: Split) -> None:
    evaluation, stored = (
        model.evaluator.evaluations[split],
        labelled_data(model.trainer).stored(split),
    )
    settings, titled = FeatureSettings(), []
    for row, index in _spread(
        list(enumerate(model.evaluator.predictions[split].indices)), _EXAMPLES
    ):
        clip = stored[index].clip
        if clip.path.suffix == ".json":
            return  # Features that came without their audio.
        samples = clip.read(settings.sample_rate)[0][: _EXAMPLE_SECONDS * settings.sample_rate]
        answer = ", ".join(np.array(evaluation.class_names)[evaluation.predictions[row]])
        caption = f"truth: {', '.join(sorted(clip.labels)) or 'none'}\nanswer: {answer or 'none'}"
        titled.append((caption, LogMel(settings)(torch.tensor(samples)[None])[0].numpy()))
        caption = f"{printable(clip.path.name)}; {caption}".replace("\n", "; ")
        report.sounds.append(Sound(caption, samples, settings.sample_rate))
    report.plots[f"Examples ({split})"] = png(plots.images(titled))
