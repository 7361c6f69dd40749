"""Filling the cache with the clips of a split, and what becomes of the unreadable ones."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import chain

import numpy as np

from instrec.console import progress
from instrec.data.cache import cached
from instrec.data.datasets import StoredClip
from instrec.errors import AudioError, InstrecError
from instrec.labels.clip import Clip, Split

_MAX_UNREADABLE_SHARE = 0.05
_MAX_UNREADABLE_FILES = 2
_MAX_SAMPLE = 1e12  # Far above any integer's range. Its power spectrum would overflow float32.


def store_clips(
    clips: Sequence[tuple[Clip, str]],
    recipe: str,
    compute: Callable[[Clip], np.ndarray],
    threads: int,
    split: Split,
    say: Callable[[str], None],
) -> list[StoredClip]:
    """The readable ones of the (clip, digest) pairs, in their order."""

    def checked(clip: Clip) -> np.ndarray:
        array = compute(clip)
        if not np.abs(array).max(initial=0) <= _MAX_SAMPLE:
            raise AudioError("it has samples that are far too large for audio")
        return array

    def store(index: int) -> tuple[int, StoredClip | str]:
        clip, digest = clips[index]
        try:
            return index, StoredClip(clip, digest, cached(digest, recipe, lambda: checked(clip)))
        except AudioError as error:
            return index, f"{clip.path}: {error}"

    # One thread takes all spans of a file, in order, so that it decodes the file once.
    by_file = defaultdict(list)
    for index in sorted(range(len(clips)), key=lambda index: clips[index][0].span or ()):
        by_file[clips[index][0].path].append(index)
    pool = ThreadPoolExecutor(threads)
    try:
        done = chain.from_iterable(pool.map(lambda each: [*map(store, each)], by_file.values()))
        by_index = dict(progress(done, len(clips), f"Caching {split} clips"))
    finally:
        pool.shutdown(cancel_futures=True)
    results = [by_index[index] for index in range(len(clips))]
    failures = [result for result in results if isinstance(result, str)]
    if len(failures) > max(_MAX_UNREADABLE_FILES, _MAX_UNREADABLE_SHARE * len(clips)):
        raise InstrecError(
            f"{len(failures)} of the {len(clips)} {split} files cannot be read, such as "
            f"{failures[0]}.\nIs the dataset complete?"
        )
    if failures:
        say("\n  ".join([f"Skipped {len(failures)} unreadable {split} files:", *failures]))
    return [result for result in results if isinstance(result, StoredClip)]
