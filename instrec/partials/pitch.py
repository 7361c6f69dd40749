"""Note names, MIDI numbers and frequencies. Middle C is C4 and 60; A4 is 440 Hz."""

import re

_NAMES = ("C", "Cs", "D", "Ds", "E", "F", "Fs", "G", "Gs", "A", "As", "B")
_ACCIDENTALS = {"": 0, "#": 1, "s": 1, "♯": 1, "b": -1, "♭": -1}
_NOTE = re.compile(r"([a-g])([#s♯b♭]?)(-?\d)", re.IGNORECASE)
_NOTE_AS_WORD = re.compile(rf"(?<![^\W_]){_NOTE.pattern}(?![^\W_])", re.IGNORECASE)


def midi_to_hz(midi: float) -> float:
    return 440.0 * 2 ** ((midi - 69) / 12)


def note_name(midi: int) -> str:
    """A name that is safe in a file name: 70 is As4."""
    return f"{_NAMES[midi % 12]}{midi // 12 - 1}"


def parse_note(name: str) -> int | None:
    """The MIDI number of a name such as A#4, As4 or Bb4, or None if it is not one."""
    return _midi(_NOTE.fullmatch(name))


def find_note(text: str) -> int | None:
    """The MIDI number of the first word that is a note name: 70 for "violin_As4_forte"."""
    return _midi(_NOTE_AS_WORD.search(text))


def _midi(match: re.Match[str] | None) -> int | None:
    if match is None:
        return None
    letter, accidental, octave = match.groups()
    return _NAMES.index(letter.upper()) + _ACCIDENTALS[accidental.lower()] + 12 * (int(octave) + 1)
