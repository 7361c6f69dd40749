"""The Python entry point for tagging."""

import hashlib
import os
from collections.abc import Generator, Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from instrec.errors import AudioError, InstrecError, suggest
from instrec.inference.aggregation import Aggregation, aggregate
from instrec.inference.class_map import ClassMap, UserMap
from instrec.inference.devices import usable_device
from instrec.inference.embeddings import embed_sources
from instrec.inference.ensemble import Ensemble
from instrec.inference.model import Model, Predictions
from instrec.inference.model_file import model_digest
from instrec.inference.named import open_models
from instrec.inference.parallel import run_passes
from instrec.inference.predict import WindowOutputs, predict
from instrec.inference.result import Result, summarise
from instrec.inference.songs import family_scores
from instrec.inference.source import Source
from instrec.inference.spec import SongCalibration
from instrec.inference.thresholds import with_thresholds
from instrec.inference.timeline import spans
from instrec.inference.window_scores import frame_count
from instrec.instruments import VOCABULARIES


@dataclass(frozen=True)
class _Vocabulary:
    """Other names to answer in than the model's own, with the rule that decides among them."""

    matches: ClassMap
    class_names: tuple[str, ...]
    thresholds: tuple[float, ...]
    top: int | None


class Recognizer:
    """Tags audio with a trained model: `Recognizer.load(name_or_file).tag(path)`.

    Attributes:
        class_names: The names that it can answer with.
        class_map: What was matched and what was left out, if it was loaded with other classes.
    """

    def __init__(self, model: Model | Ensemble, songs: SongCalibration | None = None) -> None:
        if isinstance(model, str | os.PathLike):
            raise InstrecError(f"To open a model, call Recognizer.load({str(model)!r}).")
        self._model, self._songs = model, songs
        self._audio_track: int | None = None
        self._vocabulary: _Vocabulary | None = None
        self.class_map: ClassMap | None = None
        self.class_names = list((songs or model.spec).class_names)

    @classmethod
    def load(
        cls,
        model: str | Path | Sequence[str | Path],
        *,
        device: str = "auto",
        aggregation: Aggregation | None = None,
        families: bool = False,
        classes: str | Path | None = None,
        class_map: UserMap | None = None,
        thresholds: float | Mapping[str, float] | None = None,
        audio_track: int | None = None,
        trust_code: bool = False,
    ) -> "Recognizer":
        """Open a named model, a model file or a run folder. Several of them vote.

        Args:
            model: What to open.
            device: A torch device; "auto" is the CPU, and a CUDA GPU once there is much to tag.
            aggregation: Use this method over windows instead of the model's own.
            families: Answer in families, with the calibration that `instrec calibrate` stored.
            classes: Answer in the labels of "openmic" or "irmas", or in those of a map's file.
            class_map: A file or a dict that gives, for a class of the model, the labels that it
                stands for. Without `classes`, the answers are in just the labels that it names.
            thresholds: In place of the model's own: one for all classes, or some by class name.
                The name "*" stands for all other classes.
            audio_track: Which sound track of a file to read, from 1; by default, its default one.
            trust_code: Import the classes that a model file names, such as its own network.
        """
        names = [model] if isinstance(model, str | os.PathLike) else list(model)
        loaded, songs = open_models(names, usable_device(device), trust_code=trust_code)
        if families and (songs is None or aggregation):
            raise InstrecError(
                "Families need one model that `instrec calibrate` has been run on, "
                "and take their aggregation from it."
            )
        matched = _match(loaded.spec.class_names, classes, class_map)
        if families and matched:
            raise InstrecError("Ask for either families or other classes, not both.")
        if aggregation:
            for each in loaded.models():
                methods = (aggregation,) * len(each.spec.class_names)
                each.spec = replace(each.spec, aggregation=methods)
        vocabulary = None
        if matched:
            matches = matched.by_label()
            own = matches.thresholds(loaded.spec.thresholds)
            vocabulary = _Vocabulary(matches, matches.names, own, loaded.spec.top)
        if thresholds is not None and vocabulary:
            vocabulary = with_thresholds(vocabulary, thresholds)
        elif thresholds is not None and families and songs:
            songs = with_thresholds(songs, thresholds)
        elif thresholds is not None:
            loaded.spec = with_thresholds(loaded.spec, thresholds)  # type: ignore[assignment]
        recognizer = cls(loaded, songs if families else None)
        recognizer._audio_track = audio_track
        if vocabulary:
            recognizer._vocabulary, recognizer.class_map = vocabulary, matched
            recognizer.class_names = list(vocabulary.class_names)
        return recognizer

    @property
    def closed_set(self) -> bool:
        """Whether it picks among its classes, and so cannot tell that none of them plays."""
        specs = [model.spec for model in self._model.models()]
        return all(spec.output == "softmax" or "s2" in spec.aggregation for spec in specs)

    @property
    def fingerprint(self) -> str:
        """A hash of the weights and of every setting that can change an answer."""
        described = f"{model_digest(self._model, self._songs)} {self._audio_track}"
        if vocabulary := self._vocabulary:
            matches = [tuple(match) for match in vocabulary.matches.matches]
            described += f" {matches} {vocabulary.thresholds}"
        return hashlib.sha256(described.encode()).hexdigest()

    def tag(
        self,
        audio: str | Path | ArrayLike,
        sample_rate: int | None = None,
        *,
        timeline: bool = False,
    ) -> Result:
        """Tag a file, or samples at `sample_rate`. Raises `AudioError` if it cannot be read."""
        [result] = self._results([Source.of(audio, sample_rate, self._audio_track)], timeline)
        if result.error is not None:
            raise AudioError(result.error)
        return result

    def tag_files(
        self, paths: Iterable[str | Path], *, timeline: bool = False
    ) -> Generator[Result, None, None]:
        """Tag many files, in order. One that cannot be read gives a result with `error` set."""
        sources = [Source(os.fspath(path), self._audio_track) for path in paths]
        return self._results(sources, timeline)

    def embed(
        self, audio: str | Path | Sequence[str | Path] | ArrayLike, sample_rate: int | None = None
    ) -> np.ndarray:
        """The mean embedding of a file or of samples; for a list of files, a row for each.

        Raises `AudioError` if one cannot be read.
        """
        if isinstance(audio, list | tuple) and audio and isinstance(audio[0], str | os.PathLike):
            return np.concatenate([each.values for each in self._embed(audio, None, False)])
        return np.asarray(self._embed([audio], sample_rate, False)[0].values[0])

    def embed_windows(
        self, audio: str | Path | ArrayLike, sample_rate: int | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """An embedding for each window that holds sound, and its start and end in seconds."""
        return self._embed([audio], sample_rate, True)[0]

    def _embed(
        self, audio: Sequence[Any], sample_rate: int | None, per_window: bool
    ) -> list[WindowOutputs]:
        sources, rows = [Source.of(each, sample_rate, self._audio_track) for each in audio], []
        with closing(embed_sources(self._model, sources, per_window)) as outcomes:
            for source, outcome in zip(sources, outcomes, strict=True):
                if isinstance(outcome, AudioError):
                    raise AudioError(f"{source.path}: {outcome}") if sources[1:] else outcome
                rows.append(outcome)
        return rows

    def _results(self, sources: list[Source], timeline: bool) -> Generator[Result, None, None]:
        for_clip = {model: model.spec.window for model in self._model.models()}
        for_time = {m: w.for_timeline() if timeline else w for m, w in for_clip.items()}
        passes = list(dict.fromkeys([*for_clip.items(), *for_time.items()]))
        with closing(run_passes(predict, passes, sources)) as outcomes:
            for source, outcome in zip(sources, outcomes, strict=True):
                if isinstance(outcome, AudioError):
                    yield Result(source.path, error=str(outcome))
                    continue
                scores = dict(zip(passes, outcome, strict=True))
                yield self._result(
                    source,
                    {each[0]: scores[each] for each in for_clip.items()},
                    {each[0]: scores[each] for each in for_time.items()} if timeline else None,
                )

    def _result(self, source: Source, whole: Predictions, over_time: Predictions | None) -> Result:
        model, songs = self._model, self._songs
        rule: Any = self._vocabulary or songs or model.spec
        if songs:
            scores = aggregate(self._renamed(model.window_scores(whole)), songs.aggregation)
        else:
            scores = self._renamed(model.clip_scores(whole))
        duration, decoding = next(iter(whole.values())).duration, model.spec.decoding
        has_lead = any(each.spec.leads for each in model.models())
        leading = self._renamed(model.lead_scores(whole)) if has_lead else None
        result = summarise(source.path, duration, scores, rule, decoding, leading)
        timeline = None
        if over_time is not None:
            frames = self._renamed(model.frame_scores(over_time, frame_count(result.duration)))
            timeline = spans(
                frames,
                rule.class_names,
                rule.thresholds,
                result.duration,
                rule.top,
                decoding,
                result.instruments,
            )
        return replace(result, timeline=timeline, warning=source.warning)

    def _renamed(self, scores: np.ndarray) -> np.ndarray:
        """From the model's classes to those of the answers."""
        if self._vocabulary:
            return self._vocabulary.matches.scores(scores, self._model.spec.thresholds)
        if self._songs is None:
            return scores
        return family_scores(scores, self._model.spec.class_names, self._songs.members)


def _match(
    own: Sequence[str], classes: str | Path | None, class_map: UserMap | None
) -> ClassMap | None:
    if classes is None and class_map is None:
        return None
    labels = VOCABULARIES.get(classes.lower()) if isinstance(classes, str) else None
    if classes is not None and labels is None:
        if not Path(classes).expanduser().is_file():
            raise InstrecError(
                f"{classes} is neither a known vocabulary nor the file of a class map. "
                f"{suggest(str(classes), VOCABULARIES)}"
            )
        if class_map is not None:
            raise InstrecError(f"There are two class maps, as {classes} is one too. Give only one.")
        class_map = classes
    if not (matched := ClassMap.between(own, labels, class_map)).matches:
        raise InstrecError(
            f"None of the model's classes ({', '.join(own[:12])}) stands for one of these labels. "
            "Say which do with --class-map FILE."
        )
    return matched
