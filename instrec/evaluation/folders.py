"""Scoring a trained model on every clip of a labelled folder, without a trainer."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from instrec.errors import InstrecError
from instrec.evaluation.intervals import Interval, Outcomes, intervals
from instrec.evaluation.metrics import Evaluation
from instrec.evaluation.predictions import recordings
from instrec.evaluation.scoring import SplitPredictions, match_classes, predict_clips
from instrec.evaluation.seen import record_of
from instrec.evaluation.timelines import TimelineEvaluation, evaluate_timelines
from instrec.inference.class_map import ClassMap, UserMap
from instrec.inference.ensemble import Ensemble
from instrec.inference.model import Model
from instrec.inference.window_scores import FRAME_SECONDS, frame_count
from instrec.labels.clip import Clip
from instrec.labels.digests import seen_clips


@dataclass(frozen=True)
class FolderEvaluation:
    """The metrics over the classes that the model and the labels share.

    Attributes:
        clips: Those that could be read, in the order of the evaluation's rows.
        strongest: (clips, classes): when each class scores highest, in seconds into the clip.
        class_map: Which of the model's classes were matched with which labels.
        unreadable: The files that were not scored, each with the cause.
        seen: How many of the clips the model was trained or validated on.
        timelines: The files' timelines against their labelled spans, if that was asked for.
    """

    evaluation: Evaluation
    clips: list[Clip]
    strongest: np.ndarray
    class_map: ClassMap
    unreadable: dict[str, str]
    seen: int
    timelines: TimelineEvaluation | None = None

    @property
    def left_out(self) -> list[str]:
        """The labels that the model does not know."""
        return self.class_map.left_out

    @property
    def not_labelled(self) -> list[str]:
        """The model's classes that no label names."""
        return self.class_map.not_labelled

    @property
    def metrics(self) -> dict[str, float]:
        """Under the keys of a run's `metrics.json`, without the split."""
        flat = self.evaluation.flat("") | self.evaluation.rule("")
        timelines = self.timelines.metrics if self.timelines else {}
        flat |= {f"/timeline/{key}": value for key, value in timelines.items()}
        return {key[1:]: value for key, value in flat.items()}

    @cached_property
    def intervals(self) -> dict[str, Interval]:
        """The metrics' 95% bootstrap intervals, drawn by recording. One recording gives none."""
        each, groups = self.evaluation, recordings(self.clips)
        return intervals(
            Outcomes(
                each.class_names, each.scores, each.predictions, each.targets, each.known, groups
            )
        )

    def to_dict(self) -> dict[str, Any]:
        """What `instrec evaluate --format json` prints."""
        return self.metrics | {
            "intervals": {key: list(interval) for key, interval in self.intervals.items()},
            "matched": {
                match.name: {"model": list(match.classes), "dataset": list(match.labels)}
                for match in self.class_map.matches
            },
            "left_out": self.left_out,
            "not_labelled": self.not_labelled,
            "unreadable": self.unreadable,
        }


def evaluate_clips(
    model: Model | Ensemble,
    listed: Sequence[Clip],
    class_map: UserMap | None = None,
    timeline: bool = False,
) -> FolderEvaluation:
    """With the model's own aggregation and thresholds. Nothing is fitted."""
    if timeline and not any(clip.span for clip in listed):
        raise InstrecError(
            "To score timelines, the labels need times: the columns start and end in the table, "
            "or label files beside the audio."
        )
    labels = sorted({name for clip in listed for name in clip.labels | (clip.known or set())})
    matched = match_classes(model, labels, class_map)
    by_index, unreadable = predict_clips(model, listed)
    if not by_index:
        raise InstrecError("None of the clips can be read.")
    one_each = all(len(listed[i].labels) == 1 and listed[i].known is None for i in by_index)
    scored = SplitPredictions.of(by_index, listed, matched, one_each)
    columns, strongest = scored.columns(model), []
    for clip in scored.clips:
        frames = model.frame_scores(clip, frame_count(clip[model.models()[0]].duration))
        strongest.append(columns.scores(frames, model.spec.thresholds).argmax(axis=0))
    return FolderEvaluation(
        scored.evaluate(model),
        scored.listed,
        np.array(strongest) * FRAME_SECONDS,
        matched,
        unreadable,
        seen=len(seen_clips(scored.listed, record_of(model))),
        timelines=evaluate_timelines(model, scored.listed, matched) if timeline else None,
    )
