"""From a model's predictions for labelled clips to its metrics, for runs, folders and songs."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from instrec.console import progress, say
from instrec.data.datasets import label_matrices
from instrec.errors import AudioError, InstrecError
from instrec.evaluation.metrics import Evaluation
from instrec.inference.class_map import ClassMap, UserMap
from instrec.inference.ensemble import Ensemble
from instrec.inference.model import Model, Predictions
from instrec.inference.parallel import run_passes
from instrec.inference.predict import predict
from instrec.inference.source import Source
from instrec.inference.thresholds import fit_thresholds
from instrec.labels.clip import Clip


@dataclass(frozen=True)
class SplitPredictions:
    """A model's predictions for some clips, beside the truth.

    Attributes:
        indices: Each clip's position in its split.
        listed: The clips, as the dataset lists them.
        clips: Their predictions.
        targets: (clips, classes) in the model's own classes, like `known`. They are for its loss
            and its calibration; the metrics are over the matches of `class_map`.
        labelled: The targets and the known mask as (clips, labels), in the dataset's classes.
        single_label: Whether the answer is the best class, whatever the thresholds.
    """

    indices: list[int]
    listed: list[Clip]
    clips: list[Predictions]
    targets: np.ndarray
    known: np.ndarray
    labelled: tuple[np.ndarray, np.ndarray]
    class_map: ClassMap
    single_label: bool

    @classmethod
    def of(
        cls,
        by_index: dict[int, Predictions],
        split: Sequence[Clip],
        class_map: ClassMap,
        one_label_each: bool,
    ) -> Self:
        """`by_index` has the predictions for those clips of the `split` that were scored."""
        indices = sorted(by_index)
        listed, clips = [split[i] for i in indices], [by_index[i] for i in indices]
        finite = [all(np.isfinite(each.logits).all() for each in clip.values()) for clip in clips]
        if any(finite) and not all(finite):
            raise InstrecError(
                f"The model's outputs are NaN for {listed[finite.index(False)].path}."
            )
        if not all(finite):
            raise InstrecError("The model's outputs are NaN. Lower its learning rate.")
        labelled = label_matrices(listed, class_map.labels, class_map.labels)
        all_matched = bool(class_map.truth(*labelled)[0].any(axis=1).all())
        single_label = one_label_each and all_matched and len(class_map.matches) > 1
        targets, known = class_map.class_truth(*labelled)
        return cls(indices, listed, clips, targets, known, labelled, class_map, single_label)

    def columns(self, model: Model | Ensemble) -> ClassMap:
        """The classes of `evaluate`, for the model or for some of its members."""
        matched = self.class_map.within(model.spec.class_names)
        # Classes without a label still compete for the `top` places, as they do in tagging.
        compete = model.spec.top is not None and not self.single_label
        return matched.with_unlabelled() if compete or not matched.matches else matched

    def evaluate(self, model: Model | Ensemble) -> Evaluation:
        """At the model's present aggregation and thresholds."""
        columns, own = self.columns(model), model.spec.thresholds
        windows = [model.window_scores(clip) for clip in self.clips]
        ends = np.cumsum([len(each) for each in windows])
        return Evaluation(
            columns.names,
            columns.scores(self._scores(model), own),
            *columns.truth(*self.labelled),
            columns.thresholds(own),
            model.spec.top,
            self.single_label,
            np.split(columns.scores(np.concatenate(windows), own), ends[:-1]),
        )

    def fit_thresholds(
        self,
        model: Model | Ensemble,
        fallback: tuple[float, ...],
        lowest: float = 0,
        highest: float = 1,
    ) -> None:
        fitted = fit_thresholds(self._scores(model), self.targets, self.known, fallback)
        fitted = tuple(min(max(lowest, threshold), highest) for threshold in fitted)
        model.spec = replace(model.spec, thresholds=fitted)  # type: ignore[assignment]

    def _scores(self, model: Model | Ensemble) -> np.ndarray:
        return np.array([model.clip_scores(clip) for clip in self.clips])


def match_classes(
    model: Model | Ensemble, labels: Sequence[str], given: UserMap | None = None
) -> ClassMap:
    """Raises `InstrecError` if there is nothing to score."""
    class_map = ClassMap.between(model.spec.class_names, labels, given)
    if not class_map.matches:
        raise InstrecError(
            f"The model knows none of the labels ({', '.join(labels[:12])}).\n"
            f"Its classes are {', '.join(class_map.classes)}. To say which labels they stand for, "
            "pass --data.class_map FILE (--class-map FILE for `evaluate`)."
        )
    return class_map


def predict_clips(
    model: Model | Ensemble, clips: Sequence[Clip], description: str = "Scoring"
) -> tuple[dict[int, Predictions], dict[str, str]]:
    """The predictions by each clip's position, and the cause for each file that cannot be read."""
    passes = [(member, member.spec.window) for member in model.models()]
    # Spans of a file that are read in the order of their starts share one decoding.
    order = sorted(range(len(clips)), key=lambda i: (clips[i].path, clips[i].span or ()))
    sources = [_ClipSource(clips[index]) for index in order]
    by_index: dict[int, Predictions] = {}
    unreadable = {}
    with closing(run_passes(predict, passes, sources)) as outcomes:
        shown = progress(sources, len(sources), description)
        for index, source, outcome in zip(order, shown, outcomes, strict=True):
            if isinstance(outcome, AudioError):
                say(f"Error: {source.path}: {outcome}")
                unreadable[str(source.path)] = str(outcome)
                continue
            if source.warning:
                say(f"Warning: {source.path}: {source.warning}")
            by_index[index] = dict(zip(model.models(), outcome, strict=True))
    return dict(sorted(by_index.items())), unreadable


class _ClipSource(Source):
    def __init__(self, clip: Clip) -> None:
        super().__init__(str(clip.path))
        self.clip = clip

    def rough_seconds(self) -> float:
        span = self.clip.span
        return span[1] - span[0] if span else Source(str(self.clip.files[0])).rough_seconds()

    def blocks(self, sample_rate: int) -> Iterator[np.ndarray]:
        if self.clip.span is None and not self.clip.stems:
            yield from super().blocks(sample_rate)
        else:
            samples, self.warning = self.clip.read(sample_rate)
            yield samples
