"""Scoring a trained model on every clip of a labelled folder, without a trainer."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass

import numpy as np

from instrec.console import progress, say
from instrec.data.datasets import label_matrices
from instrec.errors import AudioError, InstrecError
from instrec.evaluation.metrics import Evaluation
from instrec.evaluation.seen import record_of
from instrec.inference.ensemble import Ensemble
from instrec.inference.model import Model
from instrec.inference.parallel import run_passes
from instrec.inference.predict import predict
from instrec.inference.source import Source
from instrec.inference.window_scores import FRAME_SECONDS, frame_count
from instrec.labels.clip import Clip
from instrec.labels.digests import seen_clips


@dataclass(frozen=True)
class FolderEvaluation:
    """The metrics over the classes that the labels name and the model knows.

    Attributes:
        clips: Those that could be read, in the order of the evaluation's rows.
        strongest: (clips, classes): when each class scores highest, in seconds into the clip.
        left_out: The labels that the model does not know.
        not_labelled: The model's classes that no label names.
        unreadable: The files that were not scored, each with the cause.
        seen: How many of the clips the model was trained or validated on.
    """

    evaluation: Evaluation
    clips: list[Clip]
    strongest: np.ndarray
    left_out: list[str]
    not_labelled: list[str]
    unreadable: dict[str, str]
    seen: int


class _ClipSource(Source):
    def __init__(self, clip: Clip) -> None:
        super().__init__(str(clip.path))
        self.clip = clip

    def rough_seconds(self) -> float:
        span = self.clip.span
        return span[1] - span[0] if span else super().rough_seconds()

    def blocks(self, sample_rate: int) -> Iterator[np.ndarray]:
        if self.clip.span is None:
            yield from super().blocks(sample_rate)
        else:
            samples, self.warning = self.clip.read(sample_rate)
            yield samples


def evaluate_clips(model: Model | Ensemble, listed: Sequence[Clip]) -> FolderEvaluation:
    """With the model's own aggregation and thresholds. Nothing is fitted."""
    spec = model.spec
    labelled = {name for clip in listed for name in clip.labels | (clip.known or set())}
    columns = [column for column, name in enumerate(spec.class_names) if name in labelled]
    if not (names := tuple(spec.class_names[column] for column in columns)):
        raise InstrecError(
            f"The model knows none of the labels ({', '.join(sorted(labelled)[:12])}).\n"
            f"Its classes are {', '.join(spec.class_names)}."
        )
    passes = [(member, member.spec.window) for member in model.models()]
    sources = [_ClipSource(clip) for clip in listed]
    clips, scores, strongest, unreadable = [], [], [], {}
    with closing(run_passes(predict, passes, sources)) as outcomes:
        for source, outcome in zip(
            progress(sources, len(sources), "Scoring"), outcomes, strict=True
        ):
            if isinstance(outcome, AudioError):
                say(f"Error: {source.path}: {outcome}")
                unreadable[str(source.path)] = str(outcome)
                continue
            if source.warning:
                say(f"Warning: {source.path}: {source.warning}")
            predictions = dict(zip(model.models(), outcome, strict=True))
            frames = model.frame_scores(predictions, frame_count(outcome[0].duration))
            clips.append(source.clip)
            scores.append(model.clip_scores(predictions)[columns])
            strongest.append(frames.argmax(axis=0)[columns] * FRAME_SECONDS)
    if not clips:
        raise InstrecError("None of the clips can be read.")
    targets, known = label_matrices(clips, names, names)
    one_each = all(len(clip.labels) == 1 and clip.known is None for clip in clips)
    evaluation = Evaluation(
        names,
        np.array(scores),
        targets,
        known,
        tuple(spec.thresholds[column] for column in columns),
        spec.top,
        single_label=one_each and len(names) > 1 and bool(targets.any(axis=1).all()),
    )
    left_out = sorted(labelled - set(names))
    not_labelled = sorted(set(spec.class_names) - labelled)
    seen = len(seen_clips(clips, record_of(model)))
    return FolderEvaluation(
        evaluation, clips, np.array(strongest), left_out, not_labelled, unreadable, seen
    )
