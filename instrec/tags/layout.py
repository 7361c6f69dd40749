"""Which bytes of a file hold its sound, and a checksum of them that no edit of tags changes.

Unlike the decoders, these walks check and repair nothing. Each stops at the first byte that it
cannot follow, and all from there on counts as sound.
"""

import os
import re
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, Literal

from instrec.audio.byte_range import ByteRange
from instrec.audio.metadata import without_leading_tags, without_trailing_tags

# Whether it is sound, where its content starts and stops, and where the next part starts.
_Part = tuple[bool, int, int, int]

_BLOCK_BYTES = 1 << 18
_CHUNK_HEADER = re.compile(rb"[ -~]{4}.{4}", re.DOTALL)
_TAG_CHUNKS = (b"id3 ", b"ID3 ", b"LIST")
_OGG_PAGE = struct.Struct("<4sxBq12xB")  # Signature, flags, granule position, segment count.
_OGG_FIRST_PAGE = 2


def sound_checksum(path: str | Path) -> str:
    """The count and CRC-32 of the bytes outside the tags. An unknown format counts whole."""
    count = checksum = 0
    with Path(path).open("rb", buffering=_BLOCK_BYTES) as file:  # One read for a short file.
        for start, stop in _sound(span := without_leading_tags(_whole(file))):
            for offset in range(start, min(stop, span.size), _BLOCK_BYTES):
                block = span.at(offset, min(_BLOCK_BYTES, stop - offset))
                count, checksum = count + len(block), zlib.crc32(block, checksum)
    return f"{count}-{checksum:08x}"


def sound_size(path: str | Path) -> int:
    """The count in `sound_checksum`, for which only the headers are read."""
    with Path(path).open("rb") as file:
        span = without_leading_tags(_whole(file))
        return sum(max(0, min(stop, span.size) - start) for start, stop in _sound(span))


def chunks_fill_file(file: BinaryIO) -> bool:
    """Whether the sizes that a WAV or AIFF file states add up to its length."""
    span = _whole(file)
    stated = 8 + int.from_bytes(span.at(4, 4), _byte_order(span))
    return stated == span.size == max((end for *_, end in _chunks(span)), default=0)


def info_fields(file: BinaryIO) -> Iterator[tuple[str, bytes]]:
    """The name and content of each field in a WAV file's INFO lists."""
    span = _whole(file)
    for _, start, stop, _ in _chunks(span):
        if span.at(start - 8, 4) == b"LIST" and span.at(start, 4) == b"INFO":
            fields = span.part(start - 8, stop)  # It is laid out like a whole file.
            for _, first, last, _ in _chunks(fields):
                yield fields.at(first - 8, 4).decode(), fields.at(first, last - first)


def has_fragment_index(file: BinaryIO) -> bool:
    """Whether an MP4 file lists the positions of its fragments, which players seek by."""
    span = _whole(file)
    return any(span.at(start - 4, 4) == b"mfra" for _, start, _, _ in _boxes(span))


def _whole(file: BinaryIO) -> ByteRange:
    return ByteRange(file, 0, file.seek(0, os.SEEK_END))


def _sound(span: ByteRange) -> Iterator[tuple[int, int]]:
    walks = {b"fLaC": _flac_blocks, b"RIFF": _chunks, b"FORM": _chunks, b"OggS": _ogg_pages}
    walk, rest = _boxes if span.at(4, 4) == b"ftyp" else walks.get(span.at(0, 4)), 0
    for is_sound, start, stop, end in walk(span) if walk else ():
        if is_sound:
            yield start, stop
        rest = end
    yield rest, rest + without_trailing_tags(span.part(rest)).size


def _flac_blocks(span: ByteRange) -> Iterator[_Part]:
    offset = 4
    while len(header := span.at(offset, 4)) == 4:
        start, offset = offset + 4, offset + 4 + int.from_bytes(header[1:])
        yield False, start, offset, offset
        if header[0] & 0x80:  # The last block of metadata.
            return


def _byte_order(span: ByteRange) -> Literal["little", "big"]:
    return "little" if span.at(0, 4) in (b"RIFF", b"LIST") else "big"


def _chunks(span: ByteRange) -> Iterator[_Part]:
    offset, order = 12, _byte_order(span)
    while _CHUNK_HEADER.match(header := span.at(offset, 8)):
        start, size = offset + 8, int.from_bytes(header[4:], order)
        offset = start + size + size % 2
        yield header[:4] not in _TAG_CHUNKS, start, start + size, offset


def _ogg_pages(span: ByteRange) -> Iterator[_Part]:
    """The pages' headers do not count, as they are renumbered when the comments grow."""
    offset = 0
    while len(head := span.at(offset, _OGG_PAGE.size + 255)) >= _OGG_PAGE.size:
        signature, flags, position, segments = _OGG_PAGE.unpack_from(head)
        if signature != b"OggS":
            return
        start = offset + _OGG_PAGE.size + segments
        offset = start + sum(head[_OGG_PAGE.size : _OGG_PAGE.size + segments])
        yield position > 0 or bool(flags & _OGG_FIRST_PAGE), start, offset, offset


def _boxes(span: ByteRange) -> Iterator[_Part]:
    offset = 0
    while len(header := span.at(offset, 16)) >= 8:
        if (size := int.from_bytes(header[:4])) == 1:
            size = int.from_bytes(header[8:])
        if not 8 <= size <= span.size - offset:
            return
        start, offset = offset + 8, offset + size
        yield header[4:8] == b"mdat", start, offset, offset
