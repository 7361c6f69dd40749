"""Surround sound that is stored as if it were 16-bit stereo, as on a DTS CD: noise, if played.

It survives any lossless format, so it is looked for in the decoded samples, by the words that
start each of its frames (ETSI TS 102 114 for DTS, IEC 61937 for what was recorded from S/PDIF).
"""

import re
from collections.abc import Iterator

import numpy as np

from instrec.audio.blocks import Block
from instrec.errors import AudioError

_IEC_61937 = rb"\xf8\x72\x4e\x1f."  # The next byte names the format.
_SYNC_WORDS = {
    "DTS": re.compile(
        rb"\x1f\xff\xe8\x00\x07[\xf0-\xff]|\x7f\xfe\x80\x01[\xfc-\xff]|%b[\x0b-\x0d\x11]"
        % _IEC_61937,
        re.DOTALL,
    ),
    "Dolby Digital": re.compile(_IEC_61937 + rb"[\x01\x15]", re.DOTALL),
}
_SEARCHED_FRAMES = 1 << 14  # From the first sound on. The longest frames have 6,144 samples.
_MIN_SYNCS = 2


def refuse_bitstreams(blocks: Iterator[Block]) -> Iterator[Block]:
    """Pass the blocks on, or raise `AudioError` as soon as they prove to be no sound."""
    start = np.zeros((2, 0), np.float32)
    for channels, rate in blocks:
        if len(channels) == 2 and (missing := _SEARCHED_FRAMES - start.shape[1]):
            sounds = (channels[0] != 0) | (channels[1] != 0)
            if start.size or sounds.any():
                first = 0 if start.size else int(sounds.argmax())
                start = np.hstack([start, [each[first : first + missing] for each in channels]])
                _check(start)
        yield channels, rate


def _check(samples: np.ndarray) -> None:
    with np.errstate(all="ignore"):  # Floats may be NaN, or far out of range.
        words = (samples.T * 32768).astype(">i2", order="C")
    for data in (words.tobytes(), words.byteswap().tobytes()):
        for name, sync in _SYNC_WORDS.items():
            if len(sync.findall(data)) >= _MIN_SYNCS:
                raise AudioError(
                    f"the file holds a {name} stream stored as PCM, which plays as noise; "
                    f"convert it with a {name} decoder first"
                )
