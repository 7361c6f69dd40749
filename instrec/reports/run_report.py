"""What the report of a run shows."""

from collections.abc import Sequence
from itertools import groupby
from operator import itemgetter
from typing import Any

import numpy as np
import torch
import yaml

from instrec.console import printable
from instrec.data.base import labelled_data
from instrec.data.datasets import StoredClip
from instrec.errors import AudioError
from instrec.features import FeatureSettings
from instrec.features.mel import LogMel
from instrec.inference.torch_model import TorchModel
from instrec.inference.windows import cut
from instrec.labels.clip import Split
from instrec.models import Classifier, EnsembleClassifier, WaveGAN
from instrec.reports import plots, scores
from instrec.reports.layers import layer_activations
from instrec.reports.mistakes import excerpt, worst_mistakes
from instrec.reports.page import Report, ReportSection, ReportTable, Sound, png

_EXAMPLES = 3
_MISTAKES = 10
_TSNE_CLIPS = range(6, 301)
_CURVES = ("loss", "f1_micro", "map", "frechet", "wasserstein", "penalty")


def is_headline(key: str) -> bool:
    """Whether a key of `metrics.json` is neither about one class or subset, nor a setting."""
    return key.count("/") < 2 and not key.endswith(("/single_label", "/top"))


def tables_report(
    title: str, model: Classifier | EnsembleClassifier | WaveGAN, settings: dict[str, Any]
) -> Report:
    """The tables on a model that has just been validated or tested."""
    report = Report(title, yaml.safe_dump(settings, sort_keys=False))
    flat = model.metrics()
    splits = [split for split in ("val", "test") if f"{split}/clips" in flat]
    if not splits:
        return report
    keys = [key for key in flat if key.startswith(f"{splits[0]}/") and is_headline(key)]
    names = [key.partition("/")[2] for key in keys]
    rows = [[name, *(flat.get(f"{s}/{name}") for s in splits)] for name in names]
    report.tables.append(ReportTable("Metrics", ["metric", *splits], rows, printed=True))  # type: ignore[arg-type]
    if isinstance(model, EnsembleClassifier) and len(model.members) > 1:
        report.tables += _ablation(model, "test" if "test" in splits else "val")
    for split, each in {} if isinstance(model, WaveGAN) else model.evaluator.evaluations.items():
        report.tables.append(scores.per_class_table(f"Per class ({split})", each))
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
        report.sections.append(_curves(history))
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
    seconds = model.network.samples / model.sample_rate
    scale = np.array([image for _, image in titled])
    images = [png(plots.spectrogram(kind, image, seconds, scale)) for kind, image in titled]
    sounds = [
        Sound(f"generated {number}", samples, model.sample_rate)
        for number, samples in enumerate(clips["generated"].numpy(), 1)
    ]
    report.sections.append(ReportSection("Spectrograms", images, sounds))


def _curves(history: Sequence[dict[str, float]]) -> ReportSection:
    # Several validations in one epoch are spread over it.
    placed = []
    for epoch, group in groupby(history, itemgetter("epoch")):
        entries = list(group)
        placed += [(epoch - 1 + n / len(entries), each) for n, each in enumerate(entries, 1)]
    section = ReportSection("Training")
    for name in _CURVES:
        splits = {}
        for split in ("train", "val"):
            key = f"{split}/{name}"
            if points := [(epoch, each[key]) for epoch, each in placed if key in each]:
                splits[split] = points
        if splits:
            section.plots.append(png(plots.over_epochs(name, splits)))
    return section


def _add_predictions(
    report: Report, model: Classifier | EnsembleClassifier, split: Split, fitted: bool
) -> None:
    evaluation, scored = model.evaluator.evaluations[split], model.evaluator.predictions[split]

    def strongest(row: int, column: int) -> float:
        windows = evaluation.window_scores[row][:, column]
        duration = next(iter(scored.clips[row].values())).duration
        return float(windows.argmax() / len(windows) * duration) if len(windows) else 0.0

    series = {name: evaluation.per_class[name] for name in ("precision", "recall", "f1")}
    bars = png(plots.bars(evaluation.class_names, series))
    report.sections += [
        ReportSection(f"Precision, recall and F1 ({split})", [bars]),
        scores.confusion_matrix(f"Confusion matrix ({split})", evaluation),
        scores.precision_recall(f"Precision against recall ({split})", evaluation),
        scores.f1_against_threshold(model.evaluator.evaluations),
        worst_mistakes(
            f"Worst mistakes ({split})", evaluation, scored.listed, strongest, _MISTAKES
        ),
    ]
    if isinstance(model, Classifier):
        held_out = "val" if "val" in model.evaluator.evaluations else split
        _add_tsne(report, model, ["train", held_out] if fitted else [held_out])
    _add_examples(report, model, split)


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


def _spread(items: Sequence[Any], count: int) -> list[Any]:
    places = np.linspace(0, len(items) - 1, min(count, len(items)))
    return [items[round(place)] for place in places]


@torch.no_grad()
def _features(trained: TorchModel, stored: StoredClip) -> torch.Tensor:
    """What the network gets of a clip's first window, (rows, frames)."""
    if trained.spec.encoder:
        return torch.tensor(stored.entry.row(0).load(), device=trained.device)
    window, rate = trained.spec.window.for_windows(), trained.sample_rate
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
    title = f"t-SNE of the activations ({', '.join(splits)})"
    report.sections.append(ReportSection(title, [png(plots.tsne(rows))]))


def _add_examples(report: Report, model: Classifier | EnsembleClassifier, split: Split) -> None:
    evaluation, clips = (
        model.evaluator.evaluations[split],
        model.evaluator.predictions[split].listed,
    )
    settings, section = FeatureSettings(), ReportSection(f"Examples ({split})")
    log_mel, rate = LogMel(settings), settings.sample_rate
    for row, clip in _spread(list(enumerate(clips)), _EXAMPLES):
        try:
            samples = excerpt(clip, 0, rate)
        except AudioError:  # Such as features that came without their audio.
            continue
        answer = ", ".join(np.array(evaluation.class_names)[evaluation.predictions[row]])
        caption = f"truth: {', '.join(sorted(clip.labels)) or 'none'}\nanswer: {answer or 'none'}"
        image = log_mel(torch.tensor(samples)[None])[0].numpy()
        section.plots.append(png(plots.spectrogram(caption, image, len(samples) / rate, image)))
        caption = f"{printable(clip.path.name)}; {caption}".replace("\n", "; ")
        section.sounds.append(Sound(caption, samples, rate))
    if section.plots:
        report.sections.append(section)
