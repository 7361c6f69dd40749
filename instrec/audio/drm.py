"""Knowing a copy-protected file by its header. Decoded, it would be noise or look damaged."""

import struct
from collections.abc import Iterator, Sequence
from uuid import UUID

from instrec.audio.byte_range import ByteRange

_TO_SAMPLE_DESCRIPTIONS = (b"moov", b"trak", b"mdia", b"minf", b"stbl", b"stsd")
_MP4_SCHEMES = {b"drms": "Apple's FairPlay", b"aavd": "Audible", b"enca": "MPEG Common Encryption"}
_ASF_HEADER = UUID("75b22630-668e-11cf-a6d9-00aa0062ce6c").bytes_le
_ASF_SCHEMES = {
    UUID("2211b3fb-bd23-11d2-b4b7-00a0c955fc6e").bytes_le: "Windows Media",
    UUID("298ae614-2622-4c17-b935-dae07ee9289c").bytes_le: "Windows Media",
    UUID("9a04f079-9840-4286-ab92-e65be0885f95").bytes_le: "PlayReady",
}
_MAX_BOXES = 100  # Of one level. The descriptions come before a stream's thousands of fragments.


def scheme(span: ByteRange) -> str | None:
    """What protects the file's sound, or None."""
    head = span.at(0, 16)
    if head[4:8] == b"ftyp":
        return next(filter(None, map(_MP4_SCHEMES.get, _mp4_formats(span))), None)
    if head == _ASF_HEADER:
        return next(filter(None, map(_ASF_SCHEMES.get, _asf_objects(span))), None)
    return "Audible" if head[4:8] == b"\x57\x90\x75\x36" else None


def _mp4_formats(
    span: ByteRange, path: Sequence[bytes] = _TO_SAMPLE_DESCRIPTIONS
) -> Iterator[bytes]:
    """The format of each track."""
    if not path:
        yield span.at(12, 4)  # After the version, the count, and the first description's size.
        return
    for _ in range(_MAX_BOXES):
        size, name, long_size = struct.unpack(">I4sQ", span.at(0, 16).ljust(16, b"\0"))
        header, size = (16, long_size) if size == 1 else (8, size or span.size)
        if size < header:
            return
        if name == path[0]:
            yield from _mp4_formats(span.part(header, size), path[1:])
        span = span.part(size)


def _asf_objects(span: ByteRange) -> Iterator[bytes]:
    span = span.part(30, int.from_bytes(span.at(16, 8), "little"))
    while (size := int.from_bytes(span.at(16, 8), "little")) >= 24:
        yield span.at(0, 16)
        span = span.part(size)
