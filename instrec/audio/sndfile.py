"""Decoding with libsndfile, which is quick to start and holds no GIL, but stops at damage."""

import os
from collections.abc import Generator
from typing import NamedTuple

import soundfile

from instrec.audio.blocks import BLOCK_FRAMES, Block, as_float
from instrec.audio.byte_range import ByteRange

_UNKNOWN_FRAMES = 2**63 - 1


class Progress(NamedTuple):
    """How many frames were read, and whether those are all that the header promised."""

    frames: int
    complete: bool


class _Forward(soundfile.SoundFile):
    def seekable(self) -> bool:
        # Otherwise soundfile seeks after each read, which fails at the end of a streamed FLAC.
        return False


def decode(span: ByteRange) -> Generator[Block, None, Progress]:
    """Yields nothing if libsndfile cannot start."""
    frames = 0
    try:
        with _open(span) as sound:
            if sound.subtype.startswith("MPEG"):  # It would print to stderr on damage.
                return Progress(0, False)
            # NumPy converts 16-bit samples faster than libsndfile does.
            dtype = "int16" if sound.subtype == "PCM_16" else "float32"
            while count := min(BLOCK_FRAMES, sound.frames - frames):
                if not len(block := sound.read(count, dtype=dtype, always_2d=True)):
                    break
                frames += len(block)
                yield as_float(block.T), sound.samplerate
            return Progress(frames, frames > 0 and sound.frames in (frames, _UNKNOWN_FRAMES))
    except soundfile.LibsndfileError:
        return Progress(frames, False)


def _open(span: ByteRange) -> soundfile.SoundFile:
    if span.header or span.size != span.file.seek(0, os.SEEK_END):
        span.seek(0)
        return _Forward(span, "r")
    span.file.seek(0)
    # A descriptor works for any file name; libsndfile closes it, even when opening fails.
    return _Forward(os.dup(span.file.fileno()))
