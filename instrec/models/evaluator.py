"""Validation, test and prediction on whole clips, with the code that tagging uses."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from lightning import Trainer

from instrec.console import say
from instrec.data.base import labelled_data
from instrec.data.cache import Entry
from instrec.data.input_spec import InputSpec
from instrec.errors import InstrecError
from instrec.evaluation.metrics import Evaluation
from instrec.evaluation.scoring import SplitPredictions as SplitPredictions
from instrec.evaluation.scoring import match_classes
from instrec.evaluation.seen import leak
from instrec.inference.class_map import ClassMap
from instrec.inference.ensemble import Ensemble
from instrec.inference.model import Model, Predictions
from instrec.inference.predict import predict_samples
from instrec.inference.recognizer import Recognizer
from instrec.inference.result import summarise
from instrec.inference.torch_model import TorchModel
from instrec.inference.window_scores import WindowScores
from instrec.labels.clip import Split
from instrec.models.distributed import gather
from instrec.networks.mtf import SVM

# Each clip's position in its split, and its audio or embeddings.
ClipBatch = list[tuple[int, Entry]]

_SCORED: dict[str, tuple[Split, ...]] = {
    "fit": ("test", "val"),
    "validate": ("val",),
    "test": ("test",),
}


class Evaluator:
    """Collects a split's predictions batch by batch, and keeps the metrics of each split."""

    def __init__(self) -> None:
        self.predictions: dict[Split, SplitPredictions] = {}
        self.evaluations: dict[Split, Evaluation] = {}
        self._pending: list[tuple[int, list[WindowScores]]] = []
        self._warned: set[str] = set()

    def check_unseen(
        self, name: str, model: Model | Ensemble, trainer: Trainer, strict: bool = False
    ) -> None:
        """Refuse, before it starts, a stage that would test the model on clips that it has seen.

        Unless `strict`, validation only warns: a model may be fine-tuned on its own clips.
        """
        for split in _SCORED.get(trainer.state.fn or "", ()):
            if message := leak(name, model, labelled_data(trainer).recordings(split), split):
                if strict or split == "test":
                    raise InstrecError(message)
                self._warn("seen", f"Warning: the val scores will be too high. {message}", trainer)
        if trainer.state.fn in ("validate", "test") and labelled_data(trainer).class_map:
            # A slip in the user's map should not cost a pass over the split.
            whole: Any = trainer.lightning_module.model
            self._match(whole, trainer)

    def _match(self, model: Model | Ensemble, trainer: Trainer) -> ClassMap:
        data = labelled_data(trainer)
        matched = match_classes(model, data.class_names, data.class_map)
        if notes := matched.notes():
            for what, names in (
                ("what the model lacks", matched.left_out),
                ("what the dataset does not label", matched.not_labelled),
            ):
                notes += [f"The scores leave out {what}: {', '.join(names)}."] * bool(names)
            self._warn("classes", "\n".join(notes), trainer)
        return matched

    def _warn(self, topic: str, message: str, trainer: Trainer) -> None:
        if trainer.is_global_zero and topic not in self._warned:
            self._warned.add(topic)
            say(message)

    def add(self, batch: ClipBatch, model: Model | Ensemble, input_spec: InputSpec) -> None:
        clips = _predict([entry for _, entry in batch], model, input_spec)
        self._pending += [(i, [*clip.values()]) for (i, _), clip in zip(batch, clips, strict=True)]

    def collect(self, split: Split, model: Model | Ensemble, trainer: Trainer) -> SplitPredictions:
        """What all processes have added since the last call, with each clip once."""
        # A distributed sampler repeats clips to make the shares equal; the dict drops the repeats.
        by_clip = dict(gather(trainer, self._pending))
        self._pending = []
        data = labelled_data(trainer)
        listed = [each.clip for each in data.stored(split)]
        limit = trainer.limit_val_batches if split == "val" else trainer.limit_test_batches
        if limit == 1 and isinstance(limit, float) and not trainer.sanity_checking:
            check_count(f"the {split} split", len(by_clip), len(listed))
        self.predictions[split] = SplitPredictions.of(
            {i: dict(zip(model.models(), each, strict=True)) for i, each in by_clip.items()},
            listed,
            self._match(model, trainer),
            data.is_single_label(split),
        )
        return self.predictions[split]

    def score(
        self, split: Split, model: Model | Ensemble, extras: dict[str, float]
    ) -> dict[str, float]:
        """The metrics to log for a collected split, at the model's present thresholds."""
        evaluation = replace(self.predictions[split].evaluate(model), extras=extras)
        self.evaluations[split] = evaluation
        return {f"{split}/{key}": float(value) for key, value in evaluation.summary.items()}

    def metrics(self) -> dict[str, float]:
        """The content of `metrics.json`, for the splits that have been scored."""
        flat = [evaluation.flat(split) for split, evaluation in self.evaluations.items()]
        return {name: value for metrics in flat for name, value in metrics.items()}


def check_count(what: str, served: int, expected: int) -> None:
    if served != expected:
        raise InstrecError(
            f"The processes got {served} of the {expected} clips of {what}, and no "
            "--trainer.limit_* flag asks for that. Check the devices, nodes and samplers."
        )


def parameter_count(model: Model | Ensemble) -> int | None:
    """The trainable parameters of all networks, or None if one of them is not held in torch.

    An SVM counts the coefficients of its support vectors. A frozen encoder does not count.
    """
    count = 0
    for each in model.models():
        if not isinstance(each, TorchModel):
            return None
        count += sum(parameter.numel() for parameter in each.network.parameters())
        if isinstance(each.network, SVM):
            count += int(each.network.coefficients.count_nonzero())
    return count


def tag_batch(
    batch: Any, model: Model | Ensemble, input_spec: InputSpec, trainer: Trainer
) -> list[dict[str, Any]]:
    """The records of `instrec tag`, for a batch of paths or of test clips."""
    if isinstance(batch[0], str):
        return [result.to_dict() for result in Recognizer(model).tag_files(batch)]
    stored = labelled_data(trainer).stored("test")
    clips = _predict([entry for _, entry in batch], model, input_spec)
    records = []
    for (index, _), scored in zip(batch, clips, strict=True):
        clip, duration = stored[index].clip, scored[model.models()[0]].duration
        scores, leading, spec = model.clip_scores(scored), model.lead_scores(scored), model.spec
        record = summarise(str(clip.path), duration, scores, spec, spec.decoding, leading)
        records.append(
            record.to_dict() | dict(zip(("start", "end"), clip.span or (), strict=False))
        )
    return records


def _predict(
    entries: Sequence[Entry], model: Model | Ensemble, input_spec: InputSpec
) -> list[Predictions]:
    if input_spec.embedder is None:
        return predict_samples(model, entries, input_spec.sample_rate)
    assert isinstance(model, TorchModel)
    return [{model: _from_embeddings(model, entry.load())} for entry in entries]


def _from_embeddings(model: TorchModel, embeddings: np.ndarray) -> WindowScores:
    logits = model.network(torch.tensor(embeddings, device=model.device)).float().numpy(force=True)
    window = model.spec.window
    starts = np.arange(len(embeddings)) * window.seconds * (1 - window.overlap)
    spans = np.stack([starts, starts + window.seconds], axis=1)
    return WindowScores(logits, model.probabilities(logits), spans, float(spans.max(initial=0)))
