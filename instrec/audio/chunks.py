"""WAV, RF64, Wave64, AIFF and CAF: finding the sound when the header gives a wrong size.

A recorder that loses power leaves the size that it last wrote, a program that writes to a pipe
leaves a placeholder, and a size of 32 bits wraps at 4 GB. So the size is believed only if what
follows it is metadata, padding or another file.
"""

import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from instrec.audio.byte_range import ByteRange
from instrec.audio.metadata import without_leading_tags, without_trailing_tags

_METADATA = re.compile(
    rb"LIST|list|id3 |ID3 |bext|iXML|axml|_PMX|cue |smpl|inst|acid|cart|JUNK|junk|PAD |PEAK|levl"
    rb"|DISP|COMM|MARK|INST|COMT|NAME|AUTH|ANNO|APPL|\(c\) |info|free|pakt"
)
_NAME = re.compile(rb"[ -~]{4}")
_MAX_METADATA_BYTES = 1 << 24
_MAX_CHUNKS = 1000
_MAX_DATA_BYTES = 1 << 30  # Of one repaired span, so that the size fits any header.
_STRAY_BYTES = 64


@dataclass(frozen=True)
class _Layout:
    """How a format lays out its chunks. All numbers are bytes."""

    first_chunk: int
    chunk_header: struct.Struct  # A name and a size.
    alignment: int
    sound_name: bytes = b"data"
    before_samples: int = 0  # Within the sound chunk.
    counted_header: int = 0  # Wave64 counts a chunk's header in its size.


_WAV = _Layout(12, struct.Struct("<4sI"), 2)
_LAYOUTS = {
    **dict.fromkeys((b"RIFF", b"RF64", b"BW64"), _WAV),
    b"RIFX": _Layout(12, struct.Struct(">4sI"), 2),
    b"FORM": _Layout(12, struct.Struct(">4sI"), 2, b"SSND", before_samples=8),
    b"riff": _Layout(40, struct.Struct("<16sQ"), 8, counted_header=24),
    b"caff": _Layout(8, struct.Struct(">4sQ"), 1, before_samples=4),
}
SIGNATURE = re.compile(rb"(RIF[FX]|RF64|BW64).{4}WAVE|FORM.{4}AIF[FC]|riff\x2e\x91|caff\0", re.S)


class _Chunk(NamedTuple):
    name: bytes
    start: int  # Of its content.
    size: int


def split(span: ByteRange) -> Iterator[tuple[ByteRange, bool]]:
    """Spans whose headers are right, each with whether some of its sound is missing."""
    while span.size:
        layout = _LAYOUTS[span.at(0, 4)]
        chunks: dict[bytes, _Chunk] = {}
        for chunk in _chunks(span, layout, layout.first_chunk):
            chunks[chunk.name] = chunk
            if chunk.name == layout.sound_name:
                break
        else:
            yield span, False
            return
        size = chunk.size
        if b"ds64" in chunks and size == 0xFFFFFFFF:
            size = int.from_bytes(span.at(chunks[b"ds64"].start + 8, 8), "little")
        stop = chunk.start + size
        placeholder = size <= layout.before_samples or _is_placeholder(size)
        if stop > span.size and not placeholder:
            yield span, True
            return
        end = None if stop > span.size else _end_of_file(span, layout, stop, placeholder)
        if end is None:
            yield from ((each, False) for each in _repaired(span, layout, chunks))
            return
        following = without_leading_tags(span.part(end))
        if not SIGNATURE.match(following.at(0, 12)):
            # libsndfile reads all that follows the sound of a Wave64 file as sound.
            rest = without_trailing_tags(following)
            unread = rest.size > _STRAY_BYTES and not rest.is_blank()
            yield span.part(0, stop) if layout.counted_header else span, unread
            return
        yield span.part(0, end), False
        span = following


def ogg_inside(span: ByteRange) -> ByteRange | None:
    """The Ogg stream that Windows' Vorbis codec and FL Studio store in place of the samples."""
    layout = _LAYOUTS[span.at(0, 4)]
    for chunk in _chunks(span, layout, layout.first_chunk):
        if chunk.name == layout.sound_name:
            if span.at(chunk.start, 5) != b"OggS\0":
                return None
            stop = chunk.start + chunk.size
            placeholder = not chunk.size or _is_placeholder(chunk.size)
            is_right = stop <= span.size and _end_of_file(span, layout, stop, placeholder)
            return span.part(chunk.start, stop if is_right else None)
    return None


def _is_placeholder(size: int) -> bool:
    """Programs write 2 or 4 GB, or a little less, or the largest number of 64 bits."""
    return 0x7F000000 <= size <= 0x80000000 or 0xFFFF0000 <= size <= 0xFFFFFFFF or size >= 2**62


def _chunks(span: ByteRange, layout: _Layout, offset: int) -> Iterator[_Chunk]:
    header = layout.chunk_header
    for _ in range(_MAX_CHUNKS):
        data = span.at(offset, header.size + layout.alignment)
        # Padding to the alignment is often left out, so it is known by being zero.
        padding = min(len(data) - len(data.lstrip(b"\0")), layout.alignment - 1)
        if len(data) < padding + header.size or not _NAME.match(data, padding):
            return
        name, size = header.unpack_from(data, padding)
        start, size = offset + padding + header.size, max(0, size - layout.counted_header)
        yield _Chunk(name[:4], start, size)
        offset = start + size


def _end_of_file(span: ByteRange, layout: _Layout, stop: int, placeholder: bool) -> int | None:
    """Where the chunks after `stop` end, or None if more sound follows `stop`."""
    if stop == span.size:
        return stop
    end, known = stop, False
    for chunk in _chunks(span, layout, stop):
        named = _METADATA.match(chunk.name) is not None
        if chunk.name in _LAYOUTS or (chunk.start + chunk.size > span.size and not named):
            break
        end, known = min(chunk.start + chunk.size, span.size), known or named
    rest = without_trailing_tags(span.part(end))
    if rest.at(0, 1) == b"\0":
        rest = rest.part(1)
        end += 1
    rest = without_leading_tags(rest)
    if known or rest.size <= _STRAY_BYTES or SIGNATURE.match(rest.at(0, 12)):
        return end
    return end if not placeholder and rest.is_blank() else None


def _repaired(span: ByteRange, layout: _Layout, chunks: dict[bytes, _Chunk]) -> Iterator[ByteRange]:
    """All that lies between the header and any metadata at the end, behind corrected headers."""
    span, sound = without_trailing_tags(span), chunks[layout.sound_name]
    start, stop = sound.start + layout.before_samples, span.size
    for offset in span.find(_METADATA, max(start, stop - _MAX_METADATA_BYTES)):
        ends = (chunk.start + chunk.size for chunk in _chunks(span, layout, offset))
        if any(0 <= span.size - end < layout.alignment for end in ends):
            stop = offset
            break
    step = _MAX_DATA_BYTES - _MAX_DATA_BYTES % _frame_bytes(span, layout, chunks)
    for offset in range(start, stop, step):
        count = min(step, stop - offset)
        header, size = bytearray(span.at(0, start)), layout.before_samples + count
        at = sound.start - layout.chunk_header.size
        name, _ = layout.chunk_header.unpack_from(header, at)
        layout.chunk_header.pack_into(header, at, name, size + layout.counted_header)
        if b"ds64" in chunks and chunks[b"ds64"].size >= 16:
            struct.pack_into("<QQ", header, chunks[b"ds64"].start, start + count - 8, size)
        elif layout.first_chunk == 12:  # The whole file is a chunk too.
            layout.chunk_header.pack_into(header, 0, bytes(header[:4]), start + count - 8)
        yield span.part(offset, offset + count, bytes(header))


def _frame_bytes(span: ByteRange, layout: _Layout, chunks: dict[bytes, _Chunk]) -> int:
    """The size of one sample of all channels, or of one block of a compressed format."""
    order = layout.chunk_header.format[0]
    size = 0
    if b"fmt " in chunks:
        [size] = struct.unpack(f"{order}12xH", span.at(chunks[b"fmt "].start, 14).ljust(14))
    elif b"COMM" in chunks:
        channels, bits = struct.unpack(">H4xH", span.at(chunks[b"COMM"].start, 8).ljust(8))
        size = channels * -(-bits // 8)
    elif b"desc" in chunks:
        size = int.from_bytes(span.at(chunks[b"desc"].start + 16, 4))
    return size if 0 < size < _MAX_DATA_BYTES else 1
