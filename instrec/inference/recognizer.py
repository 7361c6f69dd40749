"""The Python entry point for tagging."""

import os
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch

from instrec.audio import AudioStream, from_samples, resample
from instrec.errors import AudioError, InstrecError
from instrec.inference.aggregation import Aggregation, aggregate
from instrec.inference.embedder import Embedder
from instrec.inference.ensemble import Ensemble, Model
from instrec.inference.listening import listen
from instrec.inference.named import is_named, open_model
from instrec.inference.result import Result, summarise
from instrec.inference.scorer import Scorer, Tracks
from instrec.inference.songs import family_scores
from instrec.inference.spec import SongCalibration
from instrec.inference.timeline import spans
from instrec.inference.track import Track, cell_count
from instrec.inference.windows import Windowing


class _Source:
    """A file or samples, which each network reads at its own rate."""

    def __init__(self, path: str | None, samples: tuple[np.ndarray, int] | None = None) -> None:
        self.path, self.samples = path, samples
        self.warning: str | None = None

    def blocks(self, sample_rate: int) -> Iterator[np.ndarray]:
        if self.samples is not None:
            yield resample(*self.samples, sample_rate)
        else:
            stream = AudioStream(str(self.path), sample_rate)
            yield from stream
            self.warning = stream.warning


class Recognizer:
    """Tags audio with a trained model: `Recognizer.load(name_or_file).tag(path)`."""

    def __init__(self, model: Model, songs: SongCalibration | None = None) -> None:
        self._model, self._songs = model, songs
        self.class_names = list((songs or model.spec).class_names)

    @classmethod
    def load(
        cls,
        model: str | Path | Sequence[str | Path],
        *,
        device: str = "auto",
        aggregation: Aggregation | None = None,
        families: bool = False,
    ) -> "Recognizer":
        """Open a named model, a model file or a run folder. Several of them vote.

        Args:
            model: What to open.
            device: A torch device; "auto" takes a CUDA GPU if there is one.
            aggregation: Use this method over windows instead of the model's own.
            families: Answer in families, with the calibration that `instrec calibrate` stored.
        """
        names = [model] if isinstance(model, str | os.PathLike) else list(model)
        if not names:
            raise InstrecError("Name at least one model.")
        members, calibrations = zip(*map(open_model, names), strict=True)
        loaded, songs = members[0], calibrations[0]
        if len(names) > 1:
            # A named model has a vocabulary of its own, and votes on the classes that it knows.
            loaded, songs = Ensemble.of(members, mixed_classes=any(map(is_named, names))), None
        if families and (songs is None or aggregation):
            raise InstrecError(
                "Families need one model that `instrec calibrate` has been run on, "
                "and take their aggregation from it."
            )
        for scorer in loaded.to(usable_device(device)).scorers():
            if aggregation:
                methods = (aggregation,) * len(scorer.spec.class_names)
                scorer.spec = replace(scorer.spec, aggregation=methods)
            if isinstance(scorer.front_end, Embedder):
                scorer.front_end.encoder()  # Missing weights are reported now, not at a file.
        return cls(loaded, songs if families else None)

    def tag(
        self,
        audio: str | Path | np.ndarray | torch.Tensor,
        sample_rate: int | None = None,
        *,
        timeline: bool = False,
    ) -> Result:
        """Tag a file, or samples at `sample_rate`. Raises `AudioError` if it cannot be read."""
        if isinstance(audio, str | os.PathLike):
            source = _Source(os.fspath(audio))
        elif sample_rate is None:
            raise InstrecError("Samples need their rate: tag(samples, sample_rate=44100).")
        else:
            samples = audio.numpy(force=True) if isinstance(audio, torch.Tensor) else audio
            source = _Source(None, (from_samples(samples, sample_rate), sample_rate))
        [result] = self._results([source], timeline)
        if result.error is not None:
            raise AudioError(result.error)
        return result

    def tag_files(
        self, paths: Iterable[str | Path], *, timeline: bool = False
    ) -> Generator[Result, None, None]:
        """Tag many files, in order. One that cannot be read gives a result with `error` set."""
        return self._results([_Source(os.fspath(path)) for path in paths], timeline)

    def _results(self, sources: list[_Source], timeline: bool) -> Generator[Result, None, None]:
        scorers = self._model.scorers()
        for_clip = {scorer: scorer.spec.window for scorer in scorers}
        for_time = {s: w.for_timeline() if timeline else w for s, w in for_clip.items()}
        passes = list(dict.fromkeys([*for_clip.items(), *for_time.items()]))

        def start(scorer: Scorer, window: Windowing) -> Generator[Track | AudioError, None, None]:
            recordings = (source.blocks(scorer.sample_rate) for source in sources)
            return listen(scorer, recordings, window, background=True)

        with ExitStack() as stack:
            streams = [stack.enter_context(closing(start(*each))) for each in passes]
            for source, *heard in zip(sources, *streams, strict=True):
                if errors := [each for each in heard if isinstance(each, AudioError)]:
                    yield Result(source.path, error=str(errors[0]))
                    continue
                tracks = dict(zip(passes, heard, strict=True))
                yield self._result(
                    source,
                    {each[0]: tracks[each] for each in for_clip.items()},
                    {each[0]: tracks[each] for each in for_time.items()} if timeline else None,
                )

    def _result(self, source: _Source, tracks: Tracks, over_time: Tracks | None) -> Result:
        model, songs = self._model, self._songs
        rule = songs or model.spec
        if songs:
            scores = aggregate(self._by_family(model.window_scores(tracks)), songs.aggregation)
        else:
            scores = model.clip_scores(tracks)
        result = summarise(source.path, next(iter(tracks.values())).duration, scores, rule)
        timeline = None
        if over_time is not None:
            cells = self._by_family(model.cell_scores(over_time, cell_count(result.duration)))
            timeline = spans(cells, rule.class_names, rule.thresholds, result.duration, rule.top)
        return replace(result, timeline=timeline, warning=source.warning)

    def _by_family(self, scores: np.ndarray) -> np.ndarray:
        if self._songs is None:
            return scores
        return family_scores(scores, self._model.spec.class_names, self._songs.members)


def usable_device(name: str) -> torch.device:
    if name == "auto":
        name = "cuda" if torch.cuda.is_available() else "cpu"
    try:
        return torch.zeros(1, device=name).add(1).cpu().to(name).device
    except (RuntimeError, AssertionError, ImportError) as error:
        cause = str(error).splitlines()[0][:100]
        raise InstrecError(f"The device {name!r} cannot be used ({cause}). Try cpu.") from error
