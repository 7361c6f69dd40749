"""Decoding MP3, MP2 and MP1 files.

FFmpeg's decoder gets a block's worth of frames at a time. That is much quicker than going through
its demuxer, which also takes tags for damage and closes up the time that real damage took.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import av
import numpy as np

from instrec.audio.blocks import CUT_OFF, GAP, Block, Warn, silence, trim
from instrec.audio.byte_range import ByteRange
from instrec.audio.mpeg_frames import JoinedStream, parts

_TOLERANCE_SECONDS = 0.25


def decode(span: ByteRange, warn: Warn) -> Iterator[Block]:
    for part in parts(span):
        lost = _lost_frames(part)
        frames = sum(lost) + sum(run.frames for run in part.runs)
        # The padding is where the info frame says only if the file ends where it says.
        stop = frames * part.form.samples - part.padding if frames == part.stated_frames else None
        yield from trim(_blocks(span, part, lost, warn), part.delay, stop)
        missing = (part.stated_frames - frames) * part.form.samples / part.form.rate
        if part.beside_damage or missing > _TOLERANCE_SECONDS:
            warn(CUT_OFF)


def _lost_frames(part: JoinedStream) -> list[int]:
    """How many frames are missing before each run. Frames have no times, so bytes must tell."""
    gaps = [0, *(after.start - before.stop for before, after in pairwise(part.runs))]
    if not any(gaps):
        return gaps
    found = sum(run.frames for run in part.runs)
    size = part.runs[-1].stop - part.start
    if part.stated_frames >= found and size >= 0.99 * part.stated_bytes > 0:
        frames_per_byte = (part.stated_frames - found) / sum(gaps)
    else:
        frames_per_byte = found / sum(run.stop - run.start for run in part.runs)
    # A frame has at least 24 bytes, whatever a damaged info frame says.
    return [round(gap * min(frames_per_byte, 1 / 24)) for gap in gaps]


def _blocks(span: ByteRange, part: JoinedStream, lost: list[int], warn: Warn) -> Iterator[Block]:
    decoder = av.CodecContext.create("mp3float", "r")
    assert isinstance(decoder, av.AudioCodecContext)
    queue, rate = av.AudioFifo(), part.form.rate
    for run, before in zip(part.runs, lost, strict=True):
        if before:
            warn(GAP)
            decoder.flush_buffers()  # A frame borrows bytes from those before it.
            yield from silence(before * part.form.samples, rate)
        try:
            frames = decoder.decode(av.Packet(span.at(run.start, run.stop - run.start)))
        except av.FFmpegError:
            frames = []
        for frame in frames:
            queue.write(frame)
        failed = run.frames - len(frames)
        frames.clear()  # The next block then reuses their memory.
        if block := queue.read():
            planes: Any = block.planes  # They are buffers, which av's type hints leave out.
            yield [np.frombuffer(plane, np.float32, block.samples) for plane in planes], rate
        if failed:
            warn(GAP)
            yield from silence(failed * part.form.samples, rate)
