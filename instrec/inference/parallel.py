"""Running models over many recordings on every core, with the results in order.

Each of several threads decodes its share of the recordings. Their batches go to a pool of threads
that run the network, so that a single long file keeps the cores busy too.
"""

import queue
import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress
from typing import Any

from instrec.errors import AudioError
from instrec.inference.devices import usable_cores
from instrec.inference.model import Model
from instrec.inference.source import Source
from instrec.inference.windows import Windowing

_MAX_UNREAD_RESULTS = 64


def run_passes(
    step: Callable[..., Iterator[Any]],
    passes: Sequence[tuple[Model, Windowing]],
    sources: Sequence[Source],
) -> Generator[list[Any] | AudioError, None, None]:
    """For each source, what `predict` or `embed` gives in each pass, or why it cannot be read.

    A file that has changed by the time that its turn comes is read once more.
    """
    with closing(_run_once(step, passes, sources)) as outcomes:
        for source, outcome in zip(sources, outcomes, strict=True):
            if source.has_changed():
                source.states.clear()
                [outcome] = _run_once(step, passes, [source])
                if source.has_changed():
                    outcome = AudioError("the file keeps changing while it is read")
            yield outcome


def _run_once(
    step: Callable[..., Iterator[Any]],
    passes: Sequence[tuple[Model, Windowing]],
    sources: Sequence[Source],
) -> Generator[list[Any] | AudioError, None, None]:
    passes = [(model.for_job(each.rough_seconds() for each in sources), w) for model, w in passes]
    shares = min(usable_cores(), len(sources))
    pools = [ThreadPoolExecutor(model.threads) for model, _ in passes]

    def start(share: int, model: Model, window: Windowing, pool: Any) -> Iterator[Any]:
        recordings = (source.blocks(model.sample_rate) for source in sources[share::shares])
        return step(model, recordings, window, pool, ahead=1 + model.threads // shares)

    with ExitStack() as stack:
        try:
            threads = [
                [
                    stack.enter_context(_in_background(start(share, *each, pool)))
                    for each, pool in zip(passes, pools, strict=True)
                ]
                for share in range(shares)
            ]
            for index in range(len(sources)):
                outcomes = [take() for take in threads[index % shares]]
                yield next((each for each in outcomes if isinstance(each, AudioError)), outcomes)
        finally:
            for pool in pools:  # This also stops a thread in the middle of a long file.
                pool.shutdown(cancel_futures=True)


@contextmanager
def _in_background(items: Iterator[Any]) -> Iterator[Callable[[], Any]]:
    """Iterate in a thread, and give a function that waits for the next item."""
    ready: queue.Queue[tuple[Any, BaseException | None]] = queue.Queue(_MAX_UNREAD_RESULTS)
    stop = threading.Event()

    def produce() -> None:
        try:
            for item in items:
                ready.put((item, None))
                if stop.is_set():
                    return
        except BaseException as error:  # Raised again in the consumer's thread.
            ready.put((None, error))

    def take() -> Any:
        item, error = ready.get()
        if error:
            raise error
        return item

    thread = threading.Thread(target=produce, daemon=True)
    thread.start()
    try:
        yield take
    finally:
        stop.set()
        while thread.is_alive():
            with suppress(queue.Empty):
                ready.get_nowait()
            thread.join(0.01)
