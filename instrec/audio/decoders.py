"""Files to blocks of (channels, frames) float32 at their own rate: which decoder reads what.

libsndfile reads the plain formats while they are whole. FFmpeg reads the rest, and takes over
after damage. It is imported only then, which saves a small job much of its time.
"""

import re
import stat
from collections.abc import Iterator
from pathlib import Path

from instrec.audio import chunks, drm, mpeg_frames, ogg, sndfile
from instrec.audio.bitstreams import refuse_bitstreams
from instrec.audio.blocks import CUT_OFF, Block, Warn, limit_silence, trim
from instrec.audio.byte_range import ByteRange
from instrec.audio.clock import Clock
from instrec.audio.interrupts import interrupt_deferred
from instrec.audio.metadata import without_appended_id3, without_leading_tags, without_trailing_tags
from instrec.audio.placeholders import why_not_downloaded
from instrec.errors import AudioError

_FLAC = re.compile(rb"fLaC[\0\x80]\0\0\x22")
_FLAC_READ_AHEAD_BYTES = 1 << 17


def decode(path: Path, warn: Warn, track: int | None = None) -> Iterator[Block]:
    """Yield (samples, sample rate). Damage that leaves some audio goes to `warn`."""
    try:
        if cause := why_not_downloaded(path):
            raise AudioError(cause)
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise AudioError("not a regular file")
        if status.st_size == 0:
            raise AudioError("the file is empty")
        is_empty = True
        with path.open("rb", buffering=0) as file:
            blocks = _by_content(ByteRange(file, 0, status.st_size), warn, track)
            blocks = refuse_bitstreams(limit_silence(blocks, warn))
            while block := _next_block(blocks):
                is_empty = False
                yield block
        if is_empty:
            raise AudioError("the file holds no audio that can be decoded")
    except FileNotFoundError as error:
        raise AudioError("no such file") from error
    except OSError as error:
        raise AudioError(f"the file cannot be read: {error.strerror}") from error
    except (AudioError, ImportError):
        raise
    except Exception as error:  # On an odd file, the libraries raise errors of any kind.
        raise AudioError(f"the file cannot be decoded ({type(error).__name__}: {error})") from error


def _next_block(blocks: Iterator[Block]) -> Block | None:
    with interrupt_deferred():
        return next(blocks, None)


def _by_content(file: ByteRange, warn: Warn, track: int | None) -> Iterator[Block]:
    untagged = without_leading_tags(file)
    # Some programs pad a tag beyond its stated size.
    span = untagged.part(untagged.leading_zeros()) if untagged.start else untagged
    head = span.at(0, 12)
    if head.startswith(b"OggS"):
        return _ogg(span, warn, track)
    if track in (None, 1):  # These formats have one track, and FFmpeg says so if asked for more.
        if chunks.SIGNATURE.match(head):
            return _chunked(span, warn)
        if _FLAC.match(head):
            return _flac(span, warn)
        if head.startswith(b".snd"):
            return _plain(span, warn)
        if mpeg_frames.starts_with_frames(span):
            from instrec.audio import mpeg

            return mpeg.decode(span, warn)
    if scheme := drm.scheme(untagged):
        raise AudioError(f"the file is protected by DRM ({scheme}), so its sound cannot be read")
    return _with_ffmpeg(untagged, warn, track)


def _with_ffmpeg(
    span: ByteRange, warn: Warn, track: int | None = None, clock: Clock | None = None
) -> Iterator[Block]:
    from instrec.audio import ffmpeg

    return ffmpeg.decode(span, warn, track, clock)


def _plain(span: ByteRange, warn: Warn) -> Iterator[Block]:
    frames, complete = yield from sndfile.decode(span)
    if not frames:
        yield from _with_ffmpeg(span, warn)
    elif not complete:
        warn(CUT_OFF)


def _chunked(span: ByteRange, warn: Warn) -> Iterator[Block]:
    if inside := chunks.ogg_inside(span):
        yield from _ogg(inside, warn, None)
        return
    for part, cut_off in chunks.split(span):
        yield from _plain(part, warn)
        if cut_off:
            warn(CUT_OFF)


def _flac(span: ByteRange, warn: Warn) -> Iterator[Block]:
    span = without_trailing_tags(span)
    while span.size:
        frames, complete = yield from sndfile.decode(span)
        # libsndfile stops at damage, and at the stated length even if more follows.
        reached = span.file.tell() - span.start if frames else 0
        unread = max(1, reached - _FLAC_READ_AHEAD_BYTES)
        stop = next(span.find(_FLAC, unread), span.size)
        part = without_appended_id3(without_trailing_tags(span.part(0, stop)), unread)
        if not complete or (stop == span.size and not part.part(reached).is_blank()):
            clock = Clock(origin=None if frames else 0.0)
            yield from trim(_with_ffmpeg(part, warn, clock=clock), frames)
        span = span.part(stop)


def _ogg(span: ByteRange, warn: Warn, track: int | None) -> Iterator[Block]:
    failure, block = None, None
    for link in ogg.links(span):
        try:
            for block in _ogg_link(span, link, warn, track):
                yield block
        except AudioError as error:  # The links after one that lost its headers are still good.
            failure = failure or error
        if failure or link.cut_off:
            warn(CUT_OFF)
    if block is None:
        raise failure or AudioError("not audio, or too damaged to read")


def _ogg_link(span: ByteRange, link: ogg.Link, warn: Warn, track: int | None) -> Iterator[Block]:
    start, stop = link.runs[0][0], link.runs[-1][1]
    if len(link.serials) > 1 or track not in (None, 1):
        yield from _with_ffmpeg(span.part(start, stop), warn, track)
    elif len(link.runs) == 1:
        yield from _plain(span.part(start, stop), warn)
    else:
        # Each run is opened like a broadcast that is joined late, so FFmpeg works out its time.
        headers = span.at(start, link.headers_stop - start)
        clock = Clock(origin=0.0 if link.runs[0][1] == link.headers_stop else None)
        for start, stop in link.runs:
            if stop > link.headers_stop:
                run = span.part(max(start, link.headers_stop), stop, headers)
                yield from _with_ffmpeg(run, warn, clock=clock)
