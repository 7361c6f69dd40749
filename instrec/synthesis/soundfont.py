"""Playing parts on a General MIDI soundfont, with the fluidsynth program."""

import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path

import mido
import numpy as np

from instrec.errors import InstrecError
from instrec.synthesis.chart import PART_SECONDS
from instrec.synthesis.performance import Part

_TICKS_PER_BEAT = 500  # At MIDI's default tempo, a tick is then a millisecond.
_SLOT_SECONDS = PART_SECONDS + 0.25
_DRUM_CHANNEL, _ALL_SOUND_OFF = 9, 120


def play(
    soundfont: Path, parts: Sequence[Part], programs: Sequence[int], drums: bool, sample_rate: int
) -> np.ndarray:
    """(parts, samples), dry and mono. They are played one after another, in one run."""
    if shutil.which("fluidsynth") is None:
        raise InstrecError(f"Playing {soundfont.name} needs the fluidsynth program; install it.")
    with tempfile.TemporaryDirectory() as folder:
        score, output = Path(folder, "parts.mid"), Path(folder, "parts.raw")
        _midi(parts, programs, _DRUM_CHANNEL if drums else 0).save(score)
        options = ["-niq", "-R0", "-C0", f"-r{sample_rate}", "-Traw", "-Ofloat", "-F", str(output)]
        options += ["-o", "synth.dynamic-sample-loading=1", "-o", "synth.default-soundfont="]
        done = subprocess.run(
            ["fluidsynth", *options, soundfont.absolute(), score], capture_output=True, text=True
        )
        stereo = np.fromfile(output, np.float32) if output.exists() else np.zeros(0, np.float32)
    if done.returncode or not stereo.any():
        cause = done.stderr.strip().partition("\n")[0] or "it stays silent"
        raise InstrecError(f"fluidsynth cannot play {soundfont}: {cause}")
    slot = round(_SLOT_SECONDS * sample_rate)
    mono = np.zeros(len(parts) * slot, np.float32)
    played = (stereo[0::2] + stereo[1::2])[: len(mono)]
    mono[: len(played)] = played
    return mono.reshape(-1, slot)[:, : round(PART_SECONDS * sample_rate)]


def _midi(parts: Sequence[Part], programs: Sequence[int], channel: int) -> mido.MidiFile:
    events: list[tuple[float, str, dict[str, int]]] = []
    for index, (part, program) in enumerate(zip(parts, programs, strict=True)):
        start = index * _SLOT_SECONDS
        events.append((start, "program_change", {"program": program}))
        for note in part.notes:
            key = {"note": min(note.pitch, 127), "velocity": round(25 + 102 * note.velocity)}
            # A little early, so that a repeated key is up before it goes down again.
            end = min(note.start + max(0.02, note.seconds - 0.015), PART_SECONDS)
            events += [(start + note.start, "note_on", key), (start + end, "note_off", key)]
        events.append((start + PART_SECONDS + 0.1, "control_change", {"control": _ALL_SOUND_OFF}))
    track, now = mido.MidiTrack(), 0
    for seconds, kind, fields in sorted(events, key=lambda event: event[0]):
        tick = round(seconds * 1000)
        track.append(mido.Message(kind, channel=channel, time=tick - now, **fields))
        now = tick
    return mido.MidiFile(tracks=[track], ticks_per_beat=_TICKS_PER_BEAT)
