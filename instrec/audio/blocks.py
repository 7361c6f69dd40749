"""What every decoder yields, and the warnings that it can give."""

from collections.abc import Callable, Iterator

import numpy as np

# Float32 of shape (channels, frames), or a list of its rows, which spares a decoder a copy.
Channels = np.ndarray | list[np.ndarray]
Block = tuple[Channels, int]  # With the sample rate.
Warn = Callable[[str], None]

BLOCK_FRAMES = 1 << 16
# `AudioStream` fills in the time, so a decoder warns between the blocks where the fault lies.
CUT_OFF = "the file is cut off or damaged; only the readable part was used"
GAP = "sound is missing or damaged, first at {seconds:.1f} s; silence takes its place"
CLOCK_JUMP = "the file's clock jumps at {seconds:.1f} s; later times count on from there"
SPIKE = "stray samples far above full scale were left out, first at {seconds:.1f} s"

_ZEROS = np.zeros((1, BLOCK_FRAMES), np.float32)
_SPARE_SILENCE_SECONDS = 3600.0


def silence(frames: int, rate: int) -> Iterator[Block]:
    """What fills a gap. `limit_silence` knows it by the array that it is a view of."""
    for start in range(0, frames, BLOCK_FRAMES):
        yield _ZEROS[:, : frames - start], rate


def limit_silence(blocks: Iterator[Block], warn: Warn) -> Iterator[Block]:
    """Fill gaps with at most an hour more than there is sound: a few bytes can claim days."""
    spare = _SPARE_SILENCE_SECONDS
    for channels, rate in blocks:
        seconds = len(channels[0]) / max(rate, 1)
        if channels[0].base is not _ZEROS:
            spare += seconds
            yield channels, rate
        elif seconds <= spare:
            spare -= seconds
            yield np.array(channels), rate
        else:
            warn(CLOCK_JUMP)


def as_float(samples: np.ndarray) -> np.ndarray:
    """Float32 with a full scale of one, from floats or integers."""
    if samples.dtype.kind == "f":
        return samples.astype(np.float32, copy=False)
    scaled = samples.astype(np.float32, order="C")
    scaled *= 2.0 ** (1 - 8 * samples.itemsize)
    return scaled - 1 if samples.dtype.kind == "u" else scaled


def trim(blocks: Iterator[Block], start: int, stop: int | None = None) -> Iterator[Block]:
    """Only the frames from `start` to `stop`."""
    done = 0
    for channels, rate in blocks:
        wanted = slice(max(0, start - done), None if stop is None else max(0, stop - done))
        kept = [channel[wanted] for channel in channels]
        done += len(channels[0])
        if len(kept[0]):
            yield kept, rate
