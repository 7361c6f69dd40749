"""The table of instruments: their names, families, AudioSet classes, and how they are played."""

import re
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass, field

from instrec.errors import InstrecError, suggest

# The nine of Table 1 in Carvalho et al. 2024, which maps OpenMIC's 20 classes to them. The other
# members let models with finer classes take part; tuba and bassoon are basses, as in MoisesDB.
FAMILIES = ("bass", "drums", "guitar", "voice", "piano", "keys", "wind", "strings", "others")
KEY_FAMILIES = ("voice", "guitar", "bass", "drums", "piano")
# The orchestra's, which people ask for. Both count as "wind" then, with their tuba and bassoons.
SECTIONS = {
    "brass": ("french_horn", "trombone", "trumpet", "tuba"),
    "woodwind": (
        *("bass_clarinet", "bassoon", "clarinet", "contrabassoon", "english_horn", "flute"),
        *("oboe", "saxophone"),
    ),
}

# The kinds of group that play in mixtures, and how often each is drawn. A recital is a piano with
# a few others, a chamber group is any few of the orchestra, and a soundtrack may have anything.
GROUPS = {"rock": 5, "electronic": 1, "folk": 3, "jazz": 4, "strings": 1.5, "orchestra": 2}
GROUPS |= {"recital": 2, "brass": 1, "winds": 1, "chamber": 3, "soul": 2, "soundtrack": 3}


@dataclass(frozen=True)
class Profile:
    """An instrument's sounding MIDI range, General MIDI programs (from 0) and way of playing.

    Attributes:
        roles: Names in `synthesis.roles.ROLES`. They are drawn evenly, so a repeat is a weight.
        vibrato: The share of melodies that have one.
        slides: The share of a melody's notes that are slid into.
        sustained: Bowed or blown: its level swells, and slurred notes have no attack.
        section: The share of parts that several players double.
        amplified: The share of parts that go through an overdriven amplifier.
        breathy: The share of parts with audible breath. Some of those growl too.
        pedals: The chance of a chorus and of an echo, and twice that of a wah and of a tremolo.
    """

    lowest: int = 0
    highest: int = 127
    programs: tuple[int, ...] = ()
    roles: tuple[str, ...] = ("melody",)
    vibrato: float = 0.0
    slides: float = 0.0
    sustained: bool = False
    section: float = 0.0
    amplified: float = 0.0
    breathy: float = 0.0
    pedals: float = 0.0


@dataclass(frozen=True)
class Instrument:
    """What is known of an instrument. Any of it can be left out.

    Attributes:
        audioset: Its AudioSet classes, by index. With any, the `audioset` model names it.
        threshold: That model's threshold, as benchmarks/audioset_tuning.py derives it for mn04.
        profile: With one, soundfonts play it in mixtures.
        groups: The chance that it plays in each of `GROUPS`.
        irmas: Its code in IRMAS.
        philharmonia: Whether it is a class of the Philharmonia set.
        spellings: Other names for it, in snake case.
    """

    family: str | None = None
    audioset: tuple[int, ...] = ()
    threshold: float = 0.05
    profile: Profile | None = None
    groups: dict[str, float] = field(default_factory=dict)
    irmas: str = ""
    philharmonia: bool = False
    spellings: tuple[str, ...] = ()


_MELODY, _LINE, _LOW = ("melody",), ("melody",) * 9 + ("pad",), ("melody",) * 3 + ("bass",)
_KEYS = ("two_hands", "two_hands", "two_hands", "comp", "comp", "arpeggio", "melody", "riff")
_HELD = ("two_hands", "two_hands", "pad", "pad", "comp", "melody")
_GUITAR = ("strum", "strum", "arpeggio", "arpeggio", "two_hands", "melody", "comp")
_ELECTRIC = ("riff", "riff", "strum", "comp", "arpeggio", "melody", "melody", "melody")
_CLASSICAL = {"recital": 0.11, "chamber": 0.21}
_WOODWIND = _CLASSICAL | {"orchestra": 0.15, "winds": 0.45, "soundtrack": 0.13}
_BRASS = _CLASSICAL | {"orchestra": 0.15, "brass": 0.65, "soundtrack": 0.08}
_STRINGS = _CLASSICAL | {"soundtrack": 0.3}
_SYNTHESIZERS = (38, 39, 50, 51, 62, 63, 80, 81, 83, 84, 86, 87, 88, 89, 90, 93, 94, 95, 99)

# fmt: off
INSTRUMENTS = {
    "accordion": Instrument("others", (209,), 0.11,
        Profile(48, 89, (21, 23), _HELD, sustained=True), {"folk": 0.12, "soundtrack": 0.04}),
    "acoustic_guitar": Instrument("guitar", (143,), 0.082,
        Profile(40, 81, (24, 25), _GUITAR, 0.2, 0.05, pedals=0.04),
        {"rock": 0.2, "folk": 0.65, "soundtrack": 0.15}, irmas="gac", philharmonia=True),
    "bagpipes": Instrument(audioset=(210,)),
    "banjo": Instrument("others", (147,), 0.05,
        Profile(48, 81, (105,), ("arpeggio", "arpeggio", "strum", "melody")),
        {"folk": 0.15}, philharmonia=True),
    "bass_clarinet": Instrument("wind", philharmonia=True),
    "bass_guitar": Instrument("bass", (142,), 0.023,
        Profile(28, 57, (33, 34, 35, 36), ("bass",) * 5 + _MELODY, amplified=0.1),
        {"rock": 0.8, "electronic": 0.2, "folk": 0.2, "jazz": 0.1, "soul": 0.85,
         "soundtrack": 0.2}),
    "bassoon": Instrument("bass",
        profile=Profile(34, 72, (70,), _LOW, 0.4, 0.02, True), groups=_WOODWIND, philharmonia=True),
    "cello": Instrument("strings", (193,), 0.045,
        Profile(36, 76, (42, 42, 42, 48, 49, 45), _LOW + _MELODY, 0.85, 0.15, True, 0.12),
        _STRINGS | {"folk": 0.08, "strings": 0.7, "orchestra": 0.8},
        irmas="cel", philharmonia=True),
    "clarinet": Instrument("wind", (198,), 0.15,
        Profile(50, 89, (71,), _MELODY, 0.15, 0.05, True, breathy=0.15),
        _WOODWIND | {"jazz": 0.12}, irmas="cla", philharmonia=True),
    "contrabassoon": Instrument("bass", philharmonia=True),
    "cymbals": Instrument("drums", (171, 172)),
    "double_bass": Instrument("bass", (194,), 0.18,
        Profile(28, 60, (32, 43), ("bass", "bass", "melody"), 0.5, 0.08, True),
        _CLASSICAL | {"folk": 0.15, "jazz": 0.7, "strings": 0.25, "orchestra": 0.55},
        philharmonia=True, spellings=("contrabass",)),
    "drums": Instrument("drums", (162,), 0.01,
        Profile(programs=(0, 8, 16, 24, 25, 32, 40), roles=("groove",)),
        {"rock": 0.85, "electronic": 0.8, "folk": 0.25, "jazz": 0.75, "soul": 0.9,
         "soundtrack": 0.3}),
    "electric_guitar": Instrument("guitar", (141,), 0.047,
        Profile(40, 86, (26, 27, 28, 29, 30), _ELECTRIC, 0.6, 0.25, amplified=0.55, pedals=0.2),
        {"rock": 0.75, "folk": 0.12, "jazz": 0.22, "soul": 0.6, "soundtrack": 0.1}, irmas="gel"),
    "english_horn": Instrument("wind", philharmonia=True, spellings=("cor_anglais",)),
    "flute": Instrument("wind", (196,), 0.088,
        Profile(60, 96, (73, 73, 72), _MELODY, 0.6, 0.02, True, breathy=0.25),
        _WOODWIND | {"rock": 0.03, "folk": 0.06, "jazz": 0.06}, irmas="flu", philharmonia=True),
    "french_horn": Instrument("wind", (186,), 0.15,
        Profile(41, 77, (60,), _LINE, 0.1, 0.05, True, 0.15),
        _BRASS | {"orchestra": 0.35, "winds": 0.45}, philharmonia=True),
    "harmonica": Instrument("wind", (208,), 0.15),
    "harp": Instrument("others", (199,), 0.15,
        Profile(36, 96, (46,), ("arpeggio", "arpeggio", "two_hands")),
        {"orchestra": 0.12, "chamber": 0.08, "soundtrack": 0.18}),
    "harpsichord": Instrument("keys", (160,)),
    "mallet_percussion": Instrument("others", (179, 180, 181, 182), 0.05,
        Profile(53, 96, (9, 11, 11, 12, 13), ("melody", "melody", "arpeggio", "comp")),
        {"jazz": 0.1, "orchestra": 0.05, "soundtrack": 0.25}),
    "mandolin": Instrument("others", (149,), philharmonia=True),
    "oboe": Instrument("wind", profile=Profile(58, 89, (68,), _MELODY, 0.6, 0.02, True),
        groups=_WOODWIND, philharmonia=True),
    "organ": Instrument("keys", (155, 156, 157), 0.27,
        Profile(36, 93, (16, 17, 18, 19), (*_HELD, "comp"), 0.1, amplified=0.2),
        {"rock": 0.2, "jazz": 0.15, "soul": 0.45, "soundtrack": 0.08}, irmas="org"),
    "percussion": Instrument("others", philharmonia=True),
    "piano": Instrument("piano", (153,), 0.1, Profile(28, 98, (0, 0, 1, 3, 4), _KEYS, pedals=0.04),
        {"rock": 0.2, "electronic": 0.2, "folk": 0.3, "jazz": 0.6, "strings": 0.25,
         "orchestra": 0.1, "recital": 0.9, "soul": 0.4, "soundtrack": 0.35}, irmas="pia"),
    "saxophone": Instrument("wind", (197,), 0.044,
        Profile(44, 84, (64, 65, 66, 67), _LINE, 0.7, 0.25, True, 0.05, breathy=0.4),
        _CLASSICAL | {"rock": 0.08, "jazz": 0.4, "winds": 0.45, "brass": 0.15, "soul": 0.4},
        irmas="sax", philharmonia=True),
    "sitar": Instrument(audioset=(148,)),
    "synthesizer": Instrument("keys", (158,), 0.16,
        Profile(31, 91, _SYNTHESIZERS, ("melody", "pad", "pad", "arpeggio", "comp", "bass"),
                0.3, 0.1, pedals=0.25),
        {"rock": 0.1, "electronic": 0.95, "soul": 0.08, "soundtrack": 0.25}),
    "trombone": Instrument("wind", (188,), 0.26,
        Profile(40, 72, (57,), _LINE, 0.25, 0.2, True, 0.08),
        _BRASS | {"jazz": 0.14, "soul": 0.25}, philharmonia=True),
    "trumpet": Instrument("wind", (187,), 0.29,
        Profile(54, 84, (56, 56, 56, 59, 59, 61), _LINE, 0.45, 0.15, True, 0.1, breathy=0.2),
        _BRASS | {"rock": 0.05, "jazz": 0.3, "soul": 0.35}, irmas="tru", philharmonia=True),
    "tuba": Instrument("bass",
        profile=Profile(28, 60, (58,), _LOW, 0.1, 0.03, True), groups=_BRASS, philharmonia=True),
    "ukulele": Instrument("others", (151,)),
    "viola": Instrument("strings", profile=Profile(48, 79, (41,), _LINE, 0.85, 0.15, True, 0.12),
        groups=_STRINGS | {"strings": 0.5, "orchestra": 0.6}, philharmonia=True),
    "violin": Instrument("strings", (191,), 0.14,
        Profile(55, 96, (40, 40, 110, 110, 48, 49, 44, 45), (*_LINE, "pad"), 0.9, 0.2, True, 0.2),
        _STRINGS | {"rock": 0.06, "folk": 0.2, "strings": 0.8, "orchestra": 0.95},
        irmas="vio", philharmonia=True),
    "voice": Instrument("voice", (27, 28, 32, 33, 34, 36), 0.01,
        Profile(45, 79, (52, 53), ("melody", "melody", "pad"), 0.8, 0.6, True, 0.25),
        {"rock": 0.55, "electronic": 0.45, "folk": 0.6, "jazz": 0.15, "orchestra": 0.08,
         "recital": 0.12, "soul": 0.4, "soundtrack": 0.12}, irmas="voi",
        spellings=("vocal", "vocals")),
}
# fmt: on

PROFILES = {name: each.profile for name, each in INSTRUMENTS.items() if each.profile}
IRMAS_CODES = dict(sorted((each.irmas, name) for name, each in INSTRUMENTS.items() if each.irmas))
_SPELLINGS = IRMAS_CODES | {s: name for name, each in INSTRUMENTS.items() for s in each.spellings}
# The vocabularies that `tag --classes` knows by name.
VOCABULARIES = {
    "irmas": tuple(sorted(IRMAS_CODES.values())),
    "openmic": (
        *("accordion", "banjo", "bass", "cello", "clarinet", "cymbals", "drums", "flute", "guitar"),
        *("mallet_percussion", "mandolin", "organ", "piano", "saxophone", "synthesizer"),
        *("trombone", "trumpet", "ukulele", "violin", "voice"),
    ),
}
# U+200D joins letters in Sinhala and in the scripts of India.
_SIGNS = re.compile(r"(?<=[^\W\d_])#+|(?<=[^\W_])\++(?![^\W_]|\+)|(?<=[\u0900-\u0dff])\u200d")


def snake_case(name: str) -> str:
    return re.sub(r"[\W_]+", "_", unicodedata.normalize("NFKC", name).casefold()).strip("_")


def canonical(name: str) -> str:
    """Our name for a label as a person or a dataset spells it: "French Horn", "gac", "B♭ Cornet".

    It is snake case that keeps what carries meaning: the marks of any script, symbols such as ♭,
    a # that follows a letter, and a + that ends a word.
    """
    # NFKC would take the Thai and Lao vowel AM apart.
    parts = re.split("([\u0e33\u0eb3])", name.replace("♯", "#"))
    parts[::2] = [unicodedata.normalize("NFKC", part).casefold() for part in parts[::2]]
    text = "".join(parts).replace("\u0e4d\u0e32", "\u0e33").replace("\u0ecd\u0eb2", "\u0eb3")
    signs = {i for sign in _SIGNS.finditer(text) for i in range(*sign.span())}
    kept = ""
    for index, each in enumerate(text):
        kind = unicodedata.category(each)
        is_mark = kind[0] == "M" and kept[-1:] not in ("", "_")
        kept += each if each.isalnum() or is_mark or kind == "So" or index in signs else "_"
    name = re.sub("_+", "_", kept).strip("_")
    return _SPELLINGS.get(name, name)


def released_name(name: str) -> str:
    """What `canonical` gave in version 0.1, and so what models from then call the class."""
    name = snake_case(name)
    return _SPELLINGS.get(name, name)


def philharmonia_name(folder_name: str) -> str:
    """The class of a Philharmonia folder, whose "guitar" is a Spanish one."""
    name = canonical(folder_name)
    return "acoustic_guitar" if name == "guitar" else name


def family_of(name: str) -> str | None:
    """The family of an instrument; a family is its own."""
    return name if name in FAMILIES else INSTRUMENTS.get(name, Instrument()).family


def is_kind_of(name: str, general: str, vocabulary: Collection[str]) -> bool:
    """Whether `general`, a class of `vocabulary`, covers the instrument: "guitar" an electric one.

    Only among nothing but families, as in MoisesDB, is a tuba a "bass" and a harp one of "others".
    """
    if name == general or family_of(name) != general:
        return False
    if "others" in vocabulary and set(vocabulary) <= set(FAMILIES):
        return True
    if general == "bass":
        return name in ("bass_guitar", "double_bass")
    return general in ("guitar", "keys", "strings", "wind")


def is_meant_by(name: str, typed: str) -> bool:
    """Whether a typed name, read as a label is, means the class, its section or its family."""
    name, typed = canonical(name), canonical(typed)
    if any(name in members and typed in (key, "wind") for key, members in SECTIONS.items()):
        return True
    return name == typed or is_kind_of(name, typed, ()) or family_of(name) == typed == "others"


def classes_named(typed: str, class_names: Collection[str]) -> list[str]:
    """The classes that a typed name means. Raises `InstrecError` if there are none."""
    if meant := [name for name in class_names if is_meant_by(name, typed)]:
        return meant
    general = (*FAMILIES, *SECTIONS)
    families = [each for each in general if any(is_meant_by(name, each) for name in class_names)]
    choices = dict.fromkeys([*class_names, *families])
    raise InstrecError(f"The model has no class {typed!r}. {suggest(canonical(typed), choices)}")
