"""Parts for the eleven labelled instruments, each in its own range and way of playing."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from random import Random

from .score import Form, Note, Part, draw_rhythm, played

LYRICAL = ((1,), (1,), (2,), (1.5, 0.5), (0.5, 0.5), (0.5, 1, 0.5))
LIVELY = ((1,), (0.5, 0.5), (0.5, 0.5), (0.75, 0.25), (0.5, 0.25, 0.25), (1.5, 0.5))
STRUMMED = ((1,), (0.5, 0.5), (0.5, 1, 0.5))
PHRASE_BARS = 2
# Melodies mostly move by step.
SCALE_MOVES = (-4, -2, -2, -1, -1, -1, 0, 1, 1, 1, 2, 2, 3)


def melody(rng: Random, form: Form, bar: int, low: int, high: int) -> list[Note]:
    """One phrase: chord tones on the beats that matter, a held last note, then a breath."""
    pitches = form.scale_pitches(low, high)
    beats = PHRASE_BARS * form.beats_per_bar
    rhythm = draw_rhythm(rng, beats - 2, rng.choice((LYRICAL, LIVELY)))
    rhythm.append((beats - 2, rng.choice((1.25, 1.5, 1.75))))
    legato, velocity = rng.choice((0.8, 0.95, 1.0, 1.0)), rng.randint(72, 108)
    index = rng.randrange(len(pitches))
    notes = []
    for start, length in rhythm:
        move = rng.choice(SCALE_MOVES)
        index += move if 0 <= index + move < len(pitches) else -move
        if start % form.beats_per_bar == 0 or length > 1:
            chord = form.chord_pitches(bar + int(start // form.beats_per_bar), low, high)
            index = pitches.index(min(chord, key=lambda pitch: abs(pitch - pitches[index])))
        beat = bar * form.beats_per_bar + start
        notes.append(played(rng, beat, length * legato, pitches[index], velocity))
    return notes


def strums(rng: Random, form: Form, bar: int, low: int, high: int) -> list[Note]:
    """One phrase of chords: downstrokes on the beat, lighter upstrokes on the top strings."""
    rhythm = draw_rhythm(rng, form.beats_per_bar, STRUMMED)
    position, velocity = low + rng.randint(0, 9), rng.randint(72, 100)
    notes = []
    for current in range(bar, bar + PHRASE_BARS):
        strings = form.chord_pitches(current, position, high)[:7]
        del strings[1]  # A guitar voicing is open at the bottom.
        for start, length in rhythm:
            stroke, touch = (strings[:1:-1], velocity - 14) if start % 1 else (strings, velocity)
            for order, pitch in enumerate(stroke):
                lag = 0.025 * order
                beat = current * form.beats_per_bar + start + lag
                notes.append(played(rng, beat, length - lag, pitch, touch))
    return notes


def guitar(rng: Random, form: Form, bar: int, low: int, high: int) -> list[Note]:
    return rng.choice((strums, melody))(rng, form, bar, low, high)


def two_hands(rng: Random, form: Form, bar: int, low: int, high: int) -> list[Note]:
    """One phrase of melody from middle C up, over held or broken chords."""
    notes = melody(rng, form, bar, 60, high)
    position, broken = low + rng.randint(0, 12), rng.random() < 0.5
    for current in range(bar, bar + PHRASE_BARS):
        bottom, _, middle, octave, top = form.chord_pitches(current, position, high)[:5]
        downbeat = current * form.beats_per_bar
        if broken:
            for eighth in range(2 * form.beats_per_bar):
                pitch = (bottom, middle, top, octave)[eighth % 4]
                notes.append(played(rng, downbeat + eighth / 2, 0.9, pitch, 66))
        else:
            for pitch in (bottom, middle, top):
                notes.append(played(rng, downbeat, form.beats_per_bar - 0.1, pitch, 70))
    return notes


@dataclass(frozen=True)
class Lead:
    """General MIDI programs, the range in MIDI pitches, and how a phrase is written."""

    programs: tuple[int, ...]
    low: int
    high: int
    phrase: Callable[[Random, Form, int, int, int], list[Note]] = melody
    swells: bool = True


LEADS = {
    "cello": Lead((42,), 36, 67),
    "clarinet": Lead((71,), 50, 82),
    "flute": Lead((73,), 62, 91),
    "acoustic_guitar": Lead((24, 25), 40, 76, guitar, swells=False),
    "electric_guitar": Lead((27, 29), 40, 79, guitar, swells=False),
    "organ": Lead((16, 19), 36, 84, two_hands, swells=False),
    "piano": Lead((0,), 36, 88, two_hands, swells=False),
    "saxophone": Lead((65, 66), 49, 75),
    "trumpet": Lead((56,), 55, 82),
    "violin": Lead((40,), 55, 88),
    "voice": Lead((52, 53), 50, 77),
}


def lead_part(rng: Random, form: Form, lead: Lead, program: int, turn: int, turns: int) -> Part:
    """Play every `turns`-th phrase of the piece, starting with phrase number `turn`."""
    notes: list[Note] = []
    expression = []
    beats = PHRASE_BARS * form.beats_per_bar
    for bar in range(turn * PHRASE_BARS, form.bars, turns * PHRASE_BARS):
        notes += lead.phrase(rng, form, bar, lead.low, lead.high)
        depth = rng.uniform(8, 28) if lead.swells else 0
        for tick in range(8 * beats):
            level = 127 - depth * (1 - math.sin(math.pi * tick / (8 * beats)))
            expression.append((bar * form.beats_per_bar + tick / 8, round(level)))
    return Part(program, notes, tuple(expression))
