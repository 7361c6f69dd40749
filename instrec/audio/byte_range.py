"""A range of a file's bytes, which a decoding library can open as if it were the whole file."""

import os
import re
from collections.abc import Iterator
from typing import BinaryIO

_CHUNK_BYTES = 1 << 18
_LONGEST_MATCH = 64
_NOT_ZERO = re.compile(rb"[^\0]")


class ByteRange:
    """The bytes of `header`, followed by those of `file` from `start` to `stop`.

    It has no name, so that FFmpeg judges the format by the content alone.
    """

    def __init__(self, file: BinaryIO, start: int, stop: int, header: bytes = b"") -> None:
        self.file, self.start, self.stop, self.header = file, start, stop, header
        self.size = len(header) + stop - start
        self._position = 0

    def at(self, offset: int, count: int) -> bytes:
        """Up to `count` bytes from `offset`; none if that is outside the span."""
        count = min(count, self.size - offset)
        if offset < 0 or count <= 0:
            return b""
        front = self.header[offset : offset + count]
        self.file.seek(self.start + max(0, offset - len(self.header)))
        return front + self.file.read(count - len(front))

    def part(self, start: int, stop: int | None = None, header: bytes = b"") -> "ByteRange":
        """A range of a span that has no header of its own."""
        stop = self.size if stop is None else min(stop, self.size)
        return ByteRange(self.file, self.start + min(start, stop), self.start + stop, header)

    def find(self, pattern: re.Pattern[bytes], start: int = 0) -> Iterator[int]:
        """The offsets of a short pattern."""
        count = 4096  # Most searches end at once.
        while start < self.size:
            for match in pattern.finditer(self.at(start, count + _LONGEST_MATCH)):
                if match.start() < count:
                    yield start + match.start()
            start, count = start + count, _CHUNK_BYTES

    def leading_zeros(self) -> int:
        return next(self.find(_NOT_ZERO), self.size)

    def is_blank(self) -> bool:
        return self.leading_zeros() == self.size

    def read(self, count: int) -> bytes:
        data = self.at(self._position, count)
        self._position += len(data)
        return data

    def tell(self) -> int:
        return self._position

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        offset += (0, self._position, self.size)[whence]
        if offset < 0:
            return -1  # FFmpeg probes before the start of short files, and expects a status.
        self._position = offset
        return offset
