"""Parts to samples with FluidSynth, and samples to Ogg Opus."""

import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

import av
import mido
import numpy as np

from .score import Form, Part

SAMPLE_RATE = 24_000
BITS_PER_SECOND = 16_000
TICKS_PER_SECOND = 960  # mido's default: 480 ticks to a beat at 120 bpm
DRUM_CHANNEL = 9
EXPRESSION, REVERB_SEND = 11, 91


def _events(part: Part, channel: int, reverb: int) -> Iterator[tuple[float, mido.Message]]:
    yield 0, mido.Message("program_change", channel=channel, program=part.program or 0)
    yield 0, mido.Message("control_change", channel=channel, control=REVERB_SEND, value=reverb)
    for beat, value in part.expression:
        yield beat, mido.Message("control_change", channel=channel, control=EXPRESSION, value=value)
    next_start: dict[int, float] = {}
    for note in sorted(part.notes, key=lambda note: -note.start):
        # A late note-off would silence the next note of the same pitch.
        end = min(note.start + note.length, next_start.get(note.pitch, np.inf) - 0.01)
        next_start[note.pitch] = note.start
        if end > note.start:
            on = mido.Message("note_on", channel=channel, note=note.pitch, velocity=note.velocity)
            yield note.start, on
            yield end, on.copy(velocity=0)


def _midi(form: Form, parts: list[Part], reverb: int) -> mido.MidiFile:
    events = [
        event
        for index, part in enumerate(parts)
        for event in _events(part, DRUM_CHANNEL if part.program is None else index, reverb)
    ]
    track, previous = mido.MidiTrack(), 0
    for beat, message in sorted(events, key=lambda event: event[0]):
        tick = round(form.seconds(beat) * TICKS_PER_SECOND)
        track.append(message.copy(time=tick - previous))
        previous = tick
    return mido.MidiFile(tracks=[track])


def render(
    form: Form, parts: list[Part], reverb: int, seconds: float, soundfont: Path
) -> np.ndarray:
    """The first `seconds` of the parts played together, as mono samples."""
    with tempfile.TemporaryDirectory() as folder:
        midi, raw = Path(folder, "parts.mid"), Path(folder, "parts.raw")
        _midi(form, parts, reverb).save(midi)
        options = f"-niq -C 0 -r {SAMPLE_RATE} -T raw -O float -o synth.dynamic-sample-loading=1"
        subprocess.run(["fluidsynth", *options.split(), "-F", raw, soundfont, midi], check=True)
        samples = np.fromfile(raw, np.float32).reshape(-1, 2).mean(axis=1)
    length = round(seconds * SAMPLE_RATE)
    return np.pad(samples[:length], (0, max(0, length - len(samples))))


def write_opus(path: Path, samples: np.ndarray) -> None:
    # Without bitexact, Ogg draws a random serial number and every remake changes every file.
    with av.open(str(path), "w", options={"fflags": "+bitexact"}) as container:
        stream = container.add_stream("libopus", rate=SAMPLE_RATE, layout="mono")
        stream.bit_rate = BITS_PER_SECOND
        # The low-delay mode rules out Opus's speech coder; constrained VBR fixes the total size.
        stream.options = {"application": "lowdelay", "vbr": "constrained", "frame_duration": "60"}
        frame = av.AudioFrame.from_ndarray(samples[None].astype(np.float32), "flt", "mono")
        frame.sample_rate, frame.pts = SAMPLE_RATE, 0
        container.mux([*stream.encode(frame), *stream.encode(None)])
