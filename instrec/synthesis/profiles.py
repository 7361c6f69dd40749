"""What each instrument plays, and which instruments play together."""

from dataclasses import dataclass

from instrec.synthesis.roles import (
    Role,
    arpeggio,
    bass,
    comp,
    groove,
    melody,
    pad,
    riff,
    strum,
    two_hands,
)


@dataclass(frozen=True)
class Profile:
    """An instrument's sounding MIDI range, General MIDI programs (from 0) and habits.

    Attributes:
        roles: Drawn evenly, so a repeat is a weight.
        vibrato: The share of melodies that have one.
        slides: The share of a melody's notes that are slid into.
        sustained: Bowed or blown: its level swells, and slurred notes have no attack.
        section: The share of parts that several players double.
        amplified: The share of parts that go through an overdriven amplifier.
    """

    lowest: int = 0
    highest: int = 127
    programs: tuple[int, ...] = ()
    roles: tuple[Role, ...] = (melody,)
    vibrato: float = 0.0
    slides: float = 0.0
    sustained: bool = False
    section: float = 0.0
    amplified: float = 0.0


_LINE, _LOW = (melody,) * 9 + (pad,), (melody, melody, melody, bass)
_KEYS = (two_hands, two_hands, two_hands, comp, comp, arpeggio, melody)
_HELD = (two_hands, two_hands, pad, pad, comp, melody)
_GUITAR = (strum, strum, arpeggio, arpeggio, two_hands, melody, comp)
_ELECTRIC = (riff, riff, strum, comp, arpeggio, melody, melody, melody)
_SYNTHESIZERS = (38, 39, 50, 62, 63, 80, 81, 84, 87, 89, 90, 95)

PROFILES = {
    "accordion": Profile(48, 89, (21, 23), _HELD, sustained=True),
    "acoustic_guitar": Profile(40, 81, (24, 25), _GUITAR, 0.2, 0.05),
    "banjo": Profile(48, 81, (105,), (arpeggio, arpeggio, strum, melody)),
    "bass_guitar": Profile(28, 57, (33, 34, 35, 36), (bass,) * 5 + (melody,), amplified=0.1),
    "bassoon": Profile(34, 72, (70,), _LOW, 0.4, 0.02, True),
    "cello": Profile(36, 76, (42, 42, 48), (*_LOW, melody), 0.85, 0.15, True, 0.12),
    "clarinet": Profile(50, 89, (71,), (melody,), 0.15, 0.05, True),
    "double_bass": Profile(28, 60, (32, 43), (bass, bass, melody), 0.5, 0.08, True),
    "drums": Profile(programs=(0, 8, 16, 24, 25, 32, 40), roles=(groove,)),
    "electric_guitar": Profile(40, 86, (26, 27, 28, 29, 30), _ELECTRIC, 0.6, 0.25, amplified=0.6),
    "flute": Profile(60, 96, (73, 73, 72), (melody,), 0.6, 0.02, True),
    "french_horn": Profile(41, 77, (60,), _LINE, 0.1, 0.05, True, 0.15),
    "harp": Profile(36, 96, (46,), (arpeggio, arpeggio, two_hands)),
    "mallet_percussion": Profile(53, 96, (9, 11, 11, 12, 13), (melody, melody, arpeggio, comp)),
    "oboe": Profile(58, 89, (68,), (melody,), 0.6, 0.02, True),
    "organ": Profile(36, 93, (16, 17, 18, 19), _HELD, 0.4, amplified=0.15),
    "piano": Profile(28, 98, (0, 0, 1, 3, 4), _KEYS),
    "saxophone": Profile(44, 84, (64, 65, 66, 67), _LINE, 0.6, 0.25, True, 0.05),
    "synthesizer": Profile(31, 91, _SYNTHESIZERS, (melody, pad, arpeggio, comp, bass), 0.3, 0.1),
    "trombone": Profile(40, 72, (57,), _LINE, 0.25, 0.2, True, 0.08),
    "trumpet": Profile(54, 84, (56, 56, 59), _LINE, 0.45, 0.15, True, 0.1),
    "tuba": Profile(28, 60, (58,), _LOW, 0.1, 0.03, True),
    "viola": Profile(48, 79, (41,), _LINE, 0.85, 0.15, True, 0.12),
    "violin": Profile(55, 96, (40, 40, 110, 48, 49), _LINE, 0.9, 0.2, True, 0.2),
    "voice": Profile(45, 79, (52, 53), (melody, melody, pad), 0.8, 0.6, True, 0.25),
}

_WINDS = ("flute", "oboe", "clarinet", "bassoon", "saxophone")
_BRASS = ("trumpet", "french_horn", "trombone", "tuba")
_STRINGS = ("violin", "viola", "cello", "double_bass")

# How often each kind of group is drawn, and the chance that an instrument is in it.
BANDS: tuple[tuple[float, dict[str, float]], ...] = (
    (  # Rock and pop
        5,
        {"drums": 0.85, "bass_guitar": 0.8, "electric_guitar": 0.75, "voice": 0.55}
        | {"acoustic_guitar": 0.2, "piano": 0.2, "organ": 0.2, "synthesizer": 0.1}
        | {"saxophone": 0.08, "trumpet": 0.05, "violin": 0.06, "flute": 0.03},
    ),
    (1, {"synthesizer": 0.95, "drums": 0.8, "voice": 0.45, "piano": 0.2, "bass_guitar": 0.2}),
    (  # Songs and folk
        3,
        {"acoustic_guitar": 0.65, "voice": 0.6, "piano": 0.3, "banjo": 0.15, "violin": 0.2}
        | {"accordion": 0.12, "double_bass": 0.15, "bass_guitar": 0.2, "drums": 0.25}
        | {"electric_guitar": 0.12, "cello": 0.08, "flute": 0.06},
    ),
    (  # Jazz
        4,
        {"drums": 0.75, "double_bass": 0.7, "piano": 0.6, "saxophone": 0.4, "trumpet": 0.3}
        | {"trombone": 0.14, "clarinet": 0.12, "electric_guitar": 0.18, "organ": 0.12}
        | {"mallet_percussion": 0.1, "voice": 0.15, "flute": 0.06, "bass_guitar": 0.1},
    ),
    (1.5, {"violin": 0.8, "viola": 0.5, "cello": 0.7, "double_bass": 0.25, "piano": 0.25}),
    (  # An orchestra
        2,
        dict.fromkeys(_WINDS[:4] + _BRASS, 0.15)
        | {"violin": 0.95, "viola": 0.6, "cello": 0.8, "double_bass": 0.55, "french_horn": 0.35}
        | {"harp": 0.12, "piano": 0.1, "voice": 0.08, "mallet_percussion": 0.05},
    ),
    (2, {"piano": 0.9, "voice": 0.12} | dict.fromkeys(_WINDS + _BRASS + _STRINGS, 0.11)),
    (1, dict.fromkeys(_BRASS, 0.65)),
    (1, dict.fromkeys((*_WINDS, "french_horn"), 0.45)),
    (3, dict.fromkeys(_WINDS + _BRASS + _STRINGS, 0.21) | {"harp": 0.08}),
)
