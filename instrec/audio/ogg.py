"""Splitting an Ogg file into its chained streams, and each of those at its damage (RFC 3533)."""

import re
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from instrec.audio.byte_range import ByteRange
from instrec.audio.metadata import without_leading_tags, without_trailing_tags

_CAPTURE = re.compile(rb"OggS\0")
_HEADER = struct.Struct("<5sBqIIIB")
_FIRST, _LAST = 2, 4
_MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


class _Page(NamedTuple):
    start: int
    stop: int
    flags: int
    granule: int  # The time at its end: 0 for headers, and -1 if no packet ends here.
    serial: int
    sequence: int


@dataclass
class Link:
    """One part of a chain. `runs` are the byte ranges of its whole pages, between any damage."""

    serials: set[int] = field(default_factory=set)
    runs: list[list[int]] = field(default_factory=list)
    headers_stop: int = 0
    has_sound: bool = False
    cut_off: bool = True


def links(span: ByteRange) -> Iterator[Link]:
    link, last = Link(), None
    for page in _pages(span):
        if last and (
            not last.flags & _FIRST if page.flags & _FIRST else page.serial not in link.serials
        ):
            link.cut_off |= _holds_data(span.part(last.stop, page.start))
            yield link
            link, last = Link(), None
        # A recording that joins a broadcast skips page numbers after the headers.
        skips = last and link.has_sound and page.sequence > last.sequence + 1
        if not last or page.start > last.stop or (skips and len(link.serials) == 1):
            link.runs.append([page.start, page.stop])
        link.runs[-1][1] = page.stop
        link.serials.add(page.serial)
        link.has_sound |= page.granule > 0
        if page.granule == 0 and not link.has_sound and len(link.runs) == 1:
            link.headers_stop = page.stop
        link.cut_off, last = not page.flags & _LAST, page
    if last:
        link.cut_off |= _holds_data(span.part(last.stop))
        yield link


def _holds_data(span: ByteRange) -> bool:
    return not without_leading_tags(without_trailing_tags(span)).is_blank()


def _pages(span: ByteRange) -> Iterator[_Page]:
    """The pages whose checksums are right."""
    offset = 0
    while offset < span.size:
        if page := _page_at(span, offset):
            yield page
            offset = page.stop
        else:
            offset = next(span.find(_CAPTURE, offset + 1), span.size)


def _page_at(span: ByteRange, offset: int) -> _Page | None:
    head = span.at(offset, _HEADER.size + 255)
    if len(head) < _HEADER.size or not _CAPTURE.match(head):
        return None
    _, flags, granule, serial, sequence, _, segments = _HEADER.unpack_from(head)
    size = _HEADER.size + segments + sum(head[_HEADER.size : _HEADER.size + segments])
    # Ogg's checksum is zlib's with the bits in the other order, and without its inversions.
    page = (head[:22] + bytes(4) + span.at(offset + 26, size - 26)).translate(_MIRRORED)
    checksum = zlib.crc32(page, 0xFFFFFFFF) ^ 0xFFFFFFFF
    if checksum.to_bytes(4).translate(_MIRRORED) != head[22:26]:
        return None
    return _Page(offset, offset + size, flags, granule, serial, sequence)
