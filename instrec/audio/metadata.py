"""Stepping over the ID3, APE and Lyrics3 tags that programs put around a file's sound."""

import re

from instrec.audio.byte_range import ByteRange

_APE_IS_HEADER, _APE_HAS_HEADER = 0x20, 0x80  # In the last byte of the flags.
_ID3_HEADER = re.compile(rb"ID3[\x02-\x04]\x00")
_LYRICS_1_MAX_BYTES = 5120


def without_leading_tags(span: ByteRange) -> ByteRange:
    while 0 < (size := _tag_at_start(span)) <= span.size:
        span = span.part(size)
    return span


def without_trailing_tags(span: ByteRange) -> ByteRange:
    while 0 < (size := _tag_at_end(span)) <= span.size:
        span = span.part(0, span.size - size)
    return span


def without_appended_id3(span: ByteRange, start: int) -> ByteRange:
    """An ID3v2 tag without a footer can only be found by its header, here from `start` on."""
    for at in span.find(_ID3_HEADER, start):
        if at + _tag_at_start(span.part(at)) == span.size:
            return span.part(0, at)
    return span


def _tag_at_start(span: ByteRange) -> int:
    head = span.at(0, 32).ljust(32, b"\0")
    if head.startswith(b"ID3") and head[3] in (2, 3, 4):
        has_footer = head[3] == 4 and head[5] & 0x10
        return _id3_size(head) + (20 if has_footer else 10)
    if head.startswith(b"APETAGEX") and head[23] & _APE_IS_HEADER:
        return 32 + int.from_bytes(head[12:16], "little")
    if head.startswith(b"TAG+") and span.at(227, 3) == b"TAG":
        return 227
    return 128 if head.startswith(b"TAG") else 0


def _tag_at_end(span: ByteRange) -> int:
    tail = span.at(max(0, span.size - 355), 355).rjust(355, b"\0")
    if tail[-32:].startswith(b"APETAGEX"):
        return int.from_bytes(tail[-20:-16], "little") + (32 if tail[-9] & _APE_HAS_HEADER else 0)
    if tail.endswith(b"LYRICS200") and tail[-15:-9].isdigit():
        return int(tail[-15:-9]) + 15
    if tail.endswith(b"LYRICSEND"):
        text = span.at(max(0, span.size - _LYRICS_1_MAX_BYTES), _LYRICS_1_MAX_BYTES)
        return len(text) - text.rfind(b"LYRICSBEGIN") if b"LYRICSBEGIN" in text else 0
    if tail[-10:].startswith(b"3DI\x04"):
        return _id3_size(tail[-10:]) + 20
    if tail[-128:].startswith(b"TAG"):
        return 355 if tail.startswith(b"TAG+") else 128
    return 0


def _id3_size(header: bytes) -> int:
    return sum((byte & 0x7F) << 7 * place for place, byte in enumerate(reversed(header[6:10])))
