"""Running one network over many recordings, with batches that span files."""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from instrec.audio import Sliceable, resample
from instrec.errors import AudioError
from instrec.inference.ensemble import Ensemble
from instrec.inference.model import Model, Predictions
from instrec.inference.window_scores import FRAME_SECONDS, WindowScores
from instrec.inference.windows import Window, Windowing, audible, cut, is_silent, levels_db, peak

_MAX_WAITING = 64
_NEAR_FRAMES = 5  # A scored frame is as loud as the loudest of this many timeline frames around it.


@dataclass
class _Recording:
    spans: list[tuple[int, int]] = field(default_factory=list)
    peaks: list[float] = field(default_factory=list)
    frame_peaks: list[float] = field(default_factory=list)
    # Bytes, as thousands of small tensors would pin the memory that large ones leave between them.
    outputs: bytearray = field(default_factory=bytearray)
    rows: list[int] = field(default_factory=list)
    samples: int = 0
    ends_in_silence: bool = False
    error: AudioError | None = None

    def audible_windows(self, sample_rate: int) -> "WindowOutputs":
        kept = audible(np.array(self.peaks))
        spans = np.array(self.spans)
        if not self.ends_in_silence:
            spans[-1, 1] = self.samples
        outputs = np.frombuffer(self.outputs, np.float32).reshape(len(spans), -1)
        return WindowOutputs(outputs[kept], spans[kept] / sample_rate)


class WindowOutputs(NamedTuple):
    """A row for each window that holds sound, and each one's start and end in seconds."""

    values: np.ndarray
    spans: np.ndarray


_Batch = tuple[np.ndarray | None, list[_Recording], list[_Recording]]


def predict(
    model: Model,
    recordings: Iterable[Iterable[np.ndarray]],
    windowing: Windowing | None = None,
    pool: Executor | None = None,
    ahead: int = 0,
) -> Generator[WindowScores | AudioError, None, None]:
    """One result per recording, in order. A recording is mono blocks at the model's rate.

    With a `pool`, the network runs there, and reading goes on for up to `ahead` more batches.
    """
    windowing = windowing or model.spec.window
    network = model.frame_logits if windowing.context_seconds else model.logits
    collect = _frame_scores if windowing.context_seconds else _window_scores
    for recording in _run(network, _batches(model, recordings, windowing), pool, ahead):
        yield recording.error or collect(model, recording)


def embed(
    model: Model,
    recordings: Iterable[Iterable[np.ndarray]],
    windowing: Windowing,
    pool: Executor | None = None,
    ahead: int = 0,
) -> Generator[WindowOutputs | AudioError, None, None]:
    """As `predict`, with each window's embedding in place of its scores."""
    batches = _batches(model, recordings, windowing.for_windows())
    for recording in _run(model.embeddings, batches, pool, ahead):
        yield recording.error or recording.audible_windows(model.sample_rate)


def _run(
    network: Callable[[np.ndarray], np.ndarray],
    batches: Iterator[_Batch],
    pool: Executor | None,
    ahead: int,
) -> Iterator[_Recording]:
    def score(batch: _Batch) -> _Batch:
        return (None if batch[0] is None else network(batch[0])), *batch[1:]

    def in_pool(pool: Executor) -> Iterator[_Batch]:
        running: deque[Any] = deque()
        for batch in batches:
            running.append(pool.submit(score, batch))
            if len(running) > ahead:
                yield running.popleft().result()
        yield from (future.result() for future in running)

    for outputs, owners, finished in in_pool(pool) if pool else map(score, batches):
        for owner, row in zip(owners, () if outputs is None else outputs, strict=True):
            owner.outputs += row.tobytes()
            owner.rows.append(len(row))
        yield from finished


def predict_samples(
    model: Model | Ensemble, recordings: Sequence[Sliceable], sample_rate: int
) -> list[Predictions]:
    """For recordings that are decoded already: the predictions of a model, or of its members."""
    columns: list[Any] = []
    for each in model.models():
        resampled = ([resample(audio[:], sample_rate, each.sample_rate)] for audio in recordings)
        placed = each.for_job(len(audio) / sample_rate for audio in recordings)
        columns.append(list(predict(placed, resampled, each.spec.window)))
    return [dict(zip(model.models(), row, strict=True)) for row in zip(*columns, strict=True)]


def _batches(
    model: Model, recordings: Iterable[Iterable[np.ndarray]], windowing: Windowing
) -> Iterator[_Batch]:
    """Equally long windows, who owns each, and the recordings that this batch completes."""
    limit = model.batch_seconds * model.sample_rate
    windows: list[np.ndarray] = []
    owners: list[_Recording] = []
    finished: list[_Recording] = []

    def flush() -> _Batch:
        batch = np.stack(windows) if windows else None, owners[:], finished[:]
        for pending in (windows, owners, finished):
            pending.clear()
        return batch

    for blocks in recordings:
        recording = _Recording()
        for window in _windows(recording, blocks, windowing, model.sample_rate):
            if window is None:
                yield None, [], []  # Each batch is a chance to be cancelled.
                continue
            size = len(window.samples)
            if windows and (size != len(windows[0]) or len(windows) * size >= limit):
                yield flush()
            windows.append(window.samples)
            owners.append(recording)
        finished.append(recording)
        if not windows or len(finished) >= _MAX_WAITING:
            yield flush()
    yield flush()


def _windows(
    recording: _Recording, blocks: Iterable[np.ndarray], windowing: Windowing, sample_rate: int
) -> Iterator[Window | None]:
    """None stands for a silent window. The first is always scored, to give the outputs' size."""
    try:
        for window in cut(_metered(recording, blocks, sample_rate), windowing, sample_rate):
            level = peak(window.samples)
            recording.ends_in_silence = bool(recording.spans) and is_silent(level)
            if recording.ends_in_silence:
                yield None
            else:
                recording.spans.append((window.start, window.end))
                recording.peaks.append(level)
                yield window
    except AudioError as error:
        recording.error = error


def _metered(
    recording: _Recording, blocks: Iterable[np.ndarray], sample_rate: int
) -> Iterator[np.ndarray]:
    """Pass the blocks on, noting their length and the peak of each timeline frame."""
    frame, peaks = FRAME_SECONDS * sample_rate, recording.frame_peaks
    for block in blocks:
        start = recording.samples
        recording.samples += len(block)
        for index in range(int(start / frame), int(np.ceil(recording.samples / frame))):
            low, high = int(index * frame) - start, int((index + 1) * frame) - start
            level = peak(block[max(0, low) : max(0, high)])
            peaks[index:] = [max([level, *peaks[index:]])]
        yield block


def _window_scores(model: Model, recording: _Recording) -> WindowScores:
    logits, spans = recording.audible_windows(model.sample_rate)
    peaks, frame_peaks = np.array(recording.peaks), np.array(recording.frame_peaks)
    return WindowScores(
        logits,
        model.probabilities(logits),
        spans,
        recording.samples / model.sample_rate,
        audible(frame_peaks),
        levels_db(peaks[audible(peaks)], frame_peaks),
    )


def _frame_scores(model: Model, recording: _Recording) -> WindowScores:
    """Each stretch is divided among its frames. Those of its padding are left out."""
    rate, outputs = model.sample_rate, model.spec.outputs
    least, duration = model.spec.window.samples(rate), recording.samples / rate
    edges = [
        np.linspace(start, max(end, start + least), count + 1) / rate
        for (start, end), count in zip(recording.spans, recording.rows, strict=True)
    ]
    spans = np.concatenate([np.stack([each[:-1], each[1:]], axis=1) for each in edges])
    frame_peaks = np.array(recording.frame_peaks or [0.0])
    near = sliding_window_view(np.pad(frame_peaks, _NEAR_FRAMES // 2), _NEAR_FRAMES).max(axis=1)
    middles = (spans.mean(axis=1) / FRAME_SECONDS).astype(int)
    peaks = near[middles.clip(max=len(near) - 1)] * (spans[:, 0] < duration)
    kept = audible(peaks)
    logits = np.frombuffer(recording.outputs, np.float32).reshape(len(spans), -1)[kept]
    return WindowScores(
        logits[:, :outputs],
        model.probabilities(logits[:, :outputs]),
        spans[kept].clip(max=duration),
        duration,
        audible(frame_peaks),
        levels_db(peaks[kept], frame_peaks),
        _lead_shares(logits[:, outputs:]) if model.spec.leads else None,
    )


def _lead_shares(logits: np.ndarray) -> np.ndarray:
    """(frames, leads) to (leads,). A frame counts by how clear it is, so that a singer who leads
    the verses is not outweighed by the guitar that merely fills the rest."""
    shares = np.exp(logits - logits.max(axis=1, keepdims=True))
    shares /= shares.sum(axis=1, keepdims=True)
    return np.asarray(np.sqrt(np.square(shares).sum(axis=0) / max(1, len(shares))))
