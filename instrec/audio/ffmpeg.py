"""Decoding with FFmpeg, through av: videos, the rarer formats, and what follows damage."""

from collections.abc import Iterator
from typing import Any

import av
import numpy as np
from av.container import InputContainer
from av.stream import Disposition

from instrec.audio import mpeg
from instrec.audio.blocks import BLOCK_FRAMES, CUT_OFF, GAP, Block, Warn, as_float, silence
from instrec.audio.byte_range import ByteRange
from instrec.audio.clock import Clock
from instrec.audio.metadata import without_trailing_tags
from instrec.errors import AudioError

# Bare frames, with neither timestamps nor a stated length.
_BARE = ("aac", "ac3", "eac3", "dts", "mp3", "loas")
_AAC_SIGNATURES = (b"\xff\xf0", b"\xff\xf1", b"\xff\xf8", b"\xff\xf9")
_BARE_SIGNATURES = (*_AAC_SIGNATURES, b"\x0b\x77", b"\x7f\xfe\x80\x01")
_LARGEST_USUAL_FRAME_BYTES = 2048
# Broadcasts and DVDs may set their clock anew. A true gap is short, or has other data in it.
_BROADCAST = ("mpegts", "mpeg")
_BROADCAST_GAP_SECONDS, _BROADCAST_BYTES_PER_SECOND = 10.0, 1000
_TOLERANCE_SECONDS = 0.25
_RETRIES = 100


def decode(
    span: ByteRange, warn: Warn, track: int | None = None, clock: Clock | None = None
) -> Iterator[Block]:
    """One sound track. Without a `clock`, time starts where a player starts the file."""
    if span.at(0, 4).startswith(_BARE_SIGNATURES):
        span = without_trailing_tags(span)
    with _open(span) as container:
        stream = _choose(container, track)
        if container.format.name == "mp3":
            yield from mpeg.decode(span, warn)
        else:
            yield from _Track(container, stream, warn, clock).blocks()


def _open(span: ByteRange) -> InputContainer:
    # Before version 19, av raises on a tag that is not UTF-8 unless it is told otherwise.
    old = int(av.__version__.partition(".")[0]) < 19
    lenient: dict[str, Any] = {"metadata_errors": "ignore"} if old else {}
    options = {"protocol_whitelist": "none"}  # So a playlist opens nothing.
    if span.at(0, 2) in _AAC_SIGNATURES:
        options["fflags"] = "+noparse"  # The parser would hide how many bytes were skipped.
    span.seek(0)
    try:
        return av.open(span, mode="r", container_options=options, **lenient)
    except (av.FFmpegError, OSError) as error:
        raise AudioError("not audio, or too damaged to read") from error


def _choose(container: InputContainer, track: int | None) -> av.AudioStream:
    streams = container.streams.audio
    if not streams:
        raise AudioError("not audio: the file has no sound track")
    if track is None:
        # A broadcast can announce tracks that it does not carry.
        usable = [each for each in streams if each.codec_context and each.rate] or streams
        stream = next((s for s in usable if s.disposition & Disposition.default), usable[0])
    elif 1 <= track <= len(streams):
        stream = streams[track - 1]
    else:
        there = ", ".join(f"{n} ({_describe(each)})" for n, each in enumerate(streams, 1))
        raise AudioError(f"there is no sound track {track}; the file has {there}")
    if stream.codec_context is None:
        raise AudioError("the sound track is in a format that FFmpeg cannot decode")
    return stream


def _describe(stream: av.AudioStream) -> str:
    codec = stream.codec_context.codec.canonical_name if stream.codec_context else "unknown format"
    language = None if stream.language == "und" else stream.language
    default = "default" if stream.disposition & Disposition.default else None
    return ", ".join(filter(None, (codec, language, stream.metadata.get("title"), default)))


class _Track:
    """One pass over a sound track."""

    def __init__(
        self, container: InputContainer, stream: av.AudioStream, warn: Warn, clock: Clock | None
    ) -> None:
        self.container, self.stream, self.warn = container, stream, warn
        self.format = container.format.name
        start = container.start_time
        self.clock = clock or Clock(None if start is None else start / av.time_base)
        self.may_start_late = clock is None
        self.failed = False  # Since the last frame that could be decoded.
        self.last_position: int | None = None
        self.good_bytes, self.good_seconds, self.last_seconds = 0, 0.0, 0.0
        self.end_seconds = 0.0  # Of the latest packet in any track that is read.
        if self.format == "flac":  # Without this, a damaged frame becomes loud noise.
            stream.codec_context.options = {"err_detect": "crccheck+explode"}

    def blocks(self) -> Iterator[Block]:
        queue, form = av.AudioFifo(), None
        for frame, gap, warning in self._frames():
            following = frame.rate, frame.format.name, frame.layout.name
            if warning or gap or following != form:
                yield from _empty(queue)
                queue, form = av.AudioFifo(), following
                if warning:
                    self.warn(warning)
                yield from silence(round(gap * frame.rate), frame.rate)
            frame.pts = None
            queue.write(frame)
            if queue.samples >= BLOCK_FRAMES:
                yield from _empty(queue)
        yield from _empty(queue)
        if self.failed or self._ends_early():
            self.warn(CUT_OFF)

    def _frames(self) -> Iterator[tuple[av.AudioFrame, float, str | None]]:
        """Each frame, with the seconds of silence and the warning that come before it."""
        tick = float(self.stream.time_base or 0)
        for packet in self._packets():
            try:
                frames = self.stream.decode(packet)
            except av.FFmpegError:
                self.failed = True
                continue
            position = packet.pos if packet.size else None
            for frame in frames:
                stride = 0
                if position is not None and self.last_position is not None:
                    stride = position - self.last_position
                if position is not None:
                    self.last_position = position
                gap, warning = self._place(None if frame.pts is None else frame.pts * tick, stride)
                self.last_seconds = frame.samples / frame.rate
                self.clock.seconds += self.last_seconds
                warning = warning or (GAP if self.failed else None)
                self.failed = self.may_start_late = False
                yield frame, gap, warning

    def _place(self, timestamp: float | None, stride: int) -> tuple[float, str | None]:
        """`stride` is the distance in bytes from the last frame that could be decoded."""
        if self.format in _BARE:
            return self._place_by_bytes(stride)
        if timestamp is None:
            return 0.0, None
        exact = self.failed or self.format == "flac"
        if self.format in _BROADCAST and not self.may_start_late:
            longest = max(_BROADCAST_GAP_SECONDS, stride / _BROADCAST_BYTES_PER_SECOND)
            return self.clock.place(timestamp, exact=exact, longest_gap=longest)
        gap, warning = self.clock.place(timestamp, exact=exact)
        return gap, None if self.may_start_late else warning

    def _place_by_bytes(self, stride: int) -> tuple[float, str | None]:
        if self.good_bytes:
            seconds = stride * self.good_seconds / self.good_bytes
            far = stride > _LARGEST_USUAL_FRAME_BYTES and seconds > 2.5 * self.last_seconds
            if self.failed or far:
                return max(0.0, seconds - self.last_seconds), GAP
        self.good_bytes += stride
        self.good_seconds += self.last_seconds
        return 0.0, None

    def _packets(self) -> Iterator[av.Packet]:
        # Where only the whole file has a length, the other tracks show whether it is reached.
        wanted = [self.stream] if self._states_length() else list(self.container.streams)
        for _ in range(_RETRIES):
            try:
                for packet in self.container.demux(wanted):
                    if packet.pts is not None and packet.time_base:
                        end = (packet.pts + (packet.duration or 0)) * float(packet.time_base)
                        self.end_seconds = max(self.end_seconds, end)
                    if packet.stream.index == self.stream.index:
                        yield packet
                return
            except av.FFmpegError:
                self.failed = True
            except IndexError:  # av raises this at the end, if a track began on the way.
                return

    def _states_length(self) -> bool:
        return bool(self.stream.duration) and self.format != "asf"

    def _ends_early(self) -> bool:
        if self.format in _BARE or self.format in (*_BROADCAST, "ogg"):
            return False  # Their length is a guess, or is measured from what is there.
        if self._states_length():
            stated = float((self.stream.duration or 0) * (self.stream.time_base or 0))
            return self.clock.seconds < stated - _TOLERANCE_SECONDS
        stated = (self.container.duration or 0) / av.time_base
        # A video's last picture may have no duration of its own.
        tolerance = _TOLERANCE_SECONDS if len(self.container.streams) == 1 else 1.05
        return max(self.end_seconds, self.clock.seconds) < stated - tolerance


def _empty(queue: av.AudioFifo) -> Iterator[Block]:
    if frame := queue.read():
        if frame.format.packed.name == "s64":  # av has no array for these.
            count = frame.samples * frame.layout.nb_channels // len(frame.planes)
            planes: Any = frame.planes
            samples: np.ndarray = np.array([np.frombuffer(each, "i8", count) for each in planes])
        else:
            samples = frame.to_ndarray()
        if not frame.format.is_planar:
            samples = samples.reshape(frame.samples, -1).T
        yield as_float(samples), frame.rate
