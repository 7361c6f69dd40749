"""Finding the frames of an MP3, MP2 or MP1 file, among tags, padding and damage."""

import re
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

from instrec.audio.blocks import BLOCK_FRAMES
from instrec.audio.byte_range import ByteRange
from instrec.audio.metadata import without_leading_tags, without_trailing_tags

_SYNC = re.compile(rb"\xff(?=[\xe2-\xff][\x10-\xeb])")
_KBPS = {  # By whether it is MPEG-1, and by layer.
    (True, 1): (32, 64, 96, 128, 160, 192, 224, 256, 288, 320, 352, 384, 416, 448),
    (True, 2): (32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384),
    (True, 3): (32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320),
    (False, 1): (32, 48, 56, 64, 80, 96, 112, 128, 144, 160, 176, 192, 224, 256),
    (False, 2): (8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160),
    (False, 3): (8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160),
}
_FRAMES_AS_PROOF = 3  # One header can be chance, but not so many in a row.
_READ_BYTES = 1 << 17
_STRAY_BYTES = 4096  # A stream that was recorded starts and ends within a frame.
_DECODER_DELAY = 529
_INFO = (b"Xing", b"Info", b"VBRI")


class Form(NamedTuple):
    """What all frames of one recording have in common."""

    rate: int
    samples: int  # In a frame.
    layer: int
    info_offset: int  # Where an info frame has its name. It differs between mono and stereo.


class FrameRun(NamedTuple):
    """Frames that follow each other, at most about a block of them."""

    start: int
    stop: int
    frames: int


@dataclass
class JoinedStream:
    """One of the recordings that were joined into a file. Most files have one.

    An encoder's info frame states its number of frames and bytes, and how many samples at its
    `delay` and `padding` are not part of the recording.
    """

    form: Form
    start: int
    runs: list[FrameRun] = field(default_factory=list)
    stated_frames: int = 0
    stated_bytes: int = 0
    delay: int = 0
    padding: int = 0
    beside_damage: bool = False


def starts_with_frames(span: ByteRange) -> bool:
    return _form_at(span, 0) is not None


def parts(span: ByteRange) -> list[JoinedStream]:
    found: list[JoinedStream] = []
    span, offset = without_trailing_tags(span), 0
    while offset < span.size:
        rest = without_leading_tags(span.part(offset))
        start, form = _next_frames(span, span.size - rest.size)
        between = without_trailing_tags(span.part(span.size - rest.size, start))
        tagged = between.size < start - offset
        damaged = between.size > _STRAY_BYTES and not between.is_blank()
        if form is None:
            if found and not found[-1].stated_frames:
                found[-1].beside_damage |= damaged
            break
        offset, part = start, JoinedStream(form, start, beside_damage=damaged)
        if _has_info(span.at(start, 40), 0, form):
            offset += _read_info(span, part)
            part.beside_damage = damaged and bool(found) and not found[-1].stated_frames
            found.append(part)
        elif not found or tagged or form != found[-1].form:
            found.append(part)
        offset = _walk(span, offset, found[-1])
    return [part for part in found if part.runs]


@lru_cache(maxsize=4096)
def _parse(header: bytes) -> tuple[int, Form | None]:
    """A frame's size and form, from its first four bytes (ISO 11172-3 and 13818-3)."""
    if len(header) < 4 or not _SYNC.match(header):
        return 0, None
    version, layer = header[1] >> 3 & 3, 4 - (header[1] >> 1 & 3)
    rate_index, padded = header[2] >> 2 & 3, header[2] >> 1 & 1
    if version == 1 or layer == 4 or rate_index == 3:
        return 0, None
    mpeg1, mono = version == 3, header[3] >> 6 == 3
    rate = (44100, 48000, 32000)[rate_index] // {3: 1, 2: 2, 0: 4}[version]
    samples = 384 if layer == 1 else 1152 if layer == 2 or mpeg1 else 576
    slot = 4 if layer == 1 else 1
    slots = samples * 125 * _KBPS[mpeg1, layer][(header[2] >> 4) - 1] // (rate * slot) + padded
    side_information = (17 if mono else 32) if mpeg1 else (9 if mono else 17)
    return slots * slot, Form(rate, samples, layer, 4 + side_information)


def _form_at(span: ByteRange, offset: int) -> Form | None:
    size, form = _parse(span.at(offset, 4))
    for _ in range(_FRAMES_AS_PROOF - 1):
        offset += size
        if form is None or offset == span.size:
            break
        size, following = _parse(span.at(offset, 4))
        # Some encoders write the info frame of a mono file as stereo.
        if following is None or following[:3] != form[:3]:
            return None
    return form


def _next_frames(span: ByteRange, start: int) -> tuple[int, Form | None]:
    for offset in span.find(_SYNC, start):
        if form := _form_at(span, offset):
            return offset, form
    return span.size, None


def _has_info(data: bytes, offset: int, form: Form) -> bool:
    return data.startswith(_INFO, offset + form.info_offset) or data.startswith(
        b"VBRI", offset + 36
    )


def _read_info(span: ByteRange, part: JoinedStream) -> int:
    """Fill in what the info frame states, and return its size."""
    size, _ = _parse(span.at(part.start, 4))
    frame = span.at(part.start, size)
    part.form = _parse(span.at(part.start + size, 4))[1] or part.form
    if frame.startswith(b"VBRI", 36):
        part.stated_bytes, part.stated_frames = (int.from_bytes(frame[i : i + 4]) for i in (46, 50))
        return size
    at = max(frame.find(name, 0, 40) for name in _INFO) + 8
    flags, fields = int.from_bytes(frame[at - 4 : at]), []
    for bit, length in enumerate((4, 4, 100, 4)):  # Frames, bytes, a seek table and a quality.
        length *= flags >> bit & 1
        fields.append(int.from_bytes(frame[at : at + length]))
        at += length
    part.stated_frames, part.stated_bytes = fields[:2]
    if frame.startswith((b"LAME", b"Lavf", b"Lavc"), at):
        delay, padding = divmod(int.from_bytes(frame[at + 21 : at + 24]), 1 << 12)
        part.delay, part.padding = delay + _DECODER_DELAY, max(0, padding - _DECODER_DELAY)
    return size


def _walk(span: ByteRange, offset: int, part: JoinedStream) -> int:
    """Add the frames from `offset` to `part`, and return where they end."""
    most = -(-BLOCK_FRAMES // part.form.samples)
    while True:
        data, at, frames = span.at(offset, _READ_BYTES), 0, 0
        while frames < most:
            size, form = _parse(data[at : at + 4])
            if form != part.form or _has_info(data, at, part.form):
                break
            if at + size > len(data):
                if frames:
                    break
                return span.size  # The file ends within this frame.
            at, frames = at + size, frames + 1
        if not frames:
            return offset
        part.runs.append(FrameRun(offset, offset + at, frames))
        offset += at
