"""The notes of a recording, from a MIDI file or from a table of onset, offset and pitch."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import mido

from instrec.console import say
from instrec.errors import InstrecError
from instrec.files.margins import without_margins
from instrec.files.tables import (
    DURATION_HEADERS,
    END_HEADERS,
    START_HEADERS,
    Row,
    header_key,
    open_table,
)
from instrec.partials.pitch import midi_to_hz, parse_note

_DRUM_CHANNEL = 9
_SUSTAIN_PEDAL = 64
_PITCH_HEADERS = (
    "pitch",
    "pitchmidi",
    "midipitch",
    "midi",
    "midinote",
    "notenumber",
    "notename",
    "note",
)
_HZ_HEADERS = ("f0", "f0hz", "frequency", "frequencyhz", "pitchhz", "hz")


@dataclass(frozen=True)
class ScoreNote:
    """Times are in seconds."""

    onset: float
    offset: float
    f0_hz: float


def read_notes(path: Path) -> list[ScoreNote]:
    """A table's notes in its own order, or a MIDI file's by onset."""
    try:
        with path.open("rb") as file:
            is_midi = file.read(4) == b"MThd" or path.suffix.lower() in (".mid", ".midi")
    except OSError as error:
        raise InstrecError(f"Cannot read {path}: {error.strerror}.") from error
    notes = _from_midi(path) if is_midi else _from_table(path)
    if not notes:
        raise InstrecError(f"{path} lists no pitched notes.")
    return notes


def _from_table(path: Path) -> list[ScoreNote]:
    needed = START_HEADERS, END_HEADERS + DURATION_HEADERS, _PITCH_HEADERS + _HZ_HEADERS
    tests = [lambda keys: all(keys.intersection(headers) for headers in needed)]
    table, _ = without_margins(open_table(path, tests, "the columns onset, offset, pitch"), say)
    end, pitch = table.find(END_HEADERS), table.find(_PITCH_HEADERS)
    columns = {"onset": table.find(START_HEADERS)}
    columns |= {"duration": table.find(DURATION_HEADERS)} if end is None else {"offset": end}
    columns |= {"frequency": table.find(_HZ_HEADERS)} if pitch is None else {"pitch": pitch}
    # basic-pitch ends a row with as many pitch bends as the note has frames.
    ragged = "pitchbend" in map(header_key, table.header)
    notes = [_from_row(row) for row in table.rows(columns, ragged, numbers=columns)]
    if unused := table.unused(columns.values()):
        say(f"{path}: columns that are not used: {', '.join(unused)}.")
    return notes


def _from_row(row: Row) -> ScoreNote:
    onset = row.seconds("onset")
    offset = row.seconds("offset") if "offset" in row.cells else onset + row.seconds("duration")
    if not 0 <= onset <= offset < 1e6:
        raise row.error(
            f"onset and offset must be seconds from the start, in that order, not {onset:g} "
            f"and {offset:g}"
        )
    if "frequency" in row.cells:
        if (f0_hz := row.number("frequency")) <= 0:
            raise row.error(f"frequency must be above 0 Hz, not {f0_hz:g}")
        return ScoreNote(onset, offset, f0_hz)
    midi: float | None = parse_note(row["pitch"])
    with suppress(InstrecError):
        midi = row.number("pitch") if midi is None else midi
    if midi is None or not 0 <= midi <= 127:
        raise row.error(
            f"pitch must be a MIDI number up to 127 or a name such as A4, not {row['pitch']!r}"
        )
    return ScoreNote(onset, offset, midi_to_hz(midi))


def _from_midi(path: Path) -> list[ScoreNote]:
    try:
        messages = list(mido.MidiFile(path, clip=True))
    except Exception as error:  # mido raises many kinds, and plain Exception among them.
        cause = str(error) or "it ends too early"
        raise InstrecError(f"{path} is not a readable MIDI file: {cause}.") from error
    notes, now = [], 0.0
    onsets: dict[tuple[int, int], list[float]] = {}  # By channel and key.
    sustained: dict[int, list[tuple[int, float]]] = {}  # By channel, while its pedal is down.
    for message in messages:
        now += message.time
        if message.type in ("note_on", "note_off") and message.channel != _DRUM_CHANNEL:
            held = onsets.setdefault((message.channel, message.note), [])
            if message.type == "note_on" and message.velocity:
                held.append(now)
                # Striking a key again ends the note that the pedal kept sounding.
                ringing = sustained.get(message.channel, [])
                for key, onset in [each for each in ringing if each[0] == message.note]:
                    ringing.remove((key, onset))
                    notes.append((onset, now, key))
            elif held and message.channel in sustained:
                sustained[message.channel].append((message.note, held.pop(0)))
            elif held:
                notes.append((held.pop(0), now, message.note))
        elif message.is_cc(_SUSTAIN_PEDAL):
            if message.value >= 64:
                sustained.setdefault(message.channel, [])
            else:
                notes += [(onset, now, key) for key, onset in sustained.pop(message.channel, [])]
    notes += [(onset, now, key) for (_, key), held in onsets.items() for onset in held]
    notes += [(onset, now, key) for ringing in sustained.values() for key, onset in ringing]
    notes.sort(key=lambda note: (note[0], note[2]))
    return [ScoreNote(onset, offset, midi_to_hz(key)) for onset, offset, key in notes]
