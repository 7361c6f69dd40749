"""The instrument vocabulary: snake-case names, datasets' spellings of them, and families."""

import re
import unicodedata

IRMAS_CODES = {
    "cel": "cello",
    "cla": "clarinet",
    "flu": "flute",
    "gac": "acoustic_guitar",
    "gel": "electric_guitar",
    "org": "organ",
    "pia": "piano",
    "sax": "saxophone",
    "tru": "trumpet",
    "vio": "violin",
    "voi": "voice",
}

_SPELLINGS = IRMAS_CODES | {
    "contrabass": "double_bass",
    "cor_anglais": "english_horn",
    "vocal": "voice",
    "vocals": "voice",
}

# Table 1 of Carvalho et al. 2024 maps OpenMIC's 20 classes to these nine. The other members let
# models with finer classes take part; tuba and bassoon are basses, as MoisesDB files them.
FAMILIES = {
    "bass": ("bass", "bass_guitar", "double_bass", "tuba", "bassoon", "contrabassoon"),
    "drums": ("cymbals", "drums"),
    "guitar": ("guitar", "acoustic_guitar", "electric_guitar"),
    "voice": ("voice",),
    "piano": ("piano",),
    "keys": ("organ", "synthesizer", "harpsichord"),
    "wind": (
        *("trombone", "trumpet", "saxophone", "clarinet", "flute"),
        *("oboe", "english_horn", "french_horn", "bass_clarinet", "harmonica"),
    ),
    "strings": ("violin", "cello", "viola"),
    "others": (
        *("banjo", "ukulele", "mandolin", "accordion", "mallet_percussion"),
        *("harp", "percussion"),
    ),
}
KEY_FAMILIES = ("voice", "guitar", "bass", "drums", "piano")


def snake_case(name: str) -> str:
    return re.sub(r"[\W_]+", "_", unicodedata.normalize("NFKC", name).casefold()).strip("_")


def canonical(name: str) -> str:
    """Our name for a label as a person or a dataset spells it: "French Horn", "gac"."""
    name = snake_case(name)
    return _SPELLINGS.get(name, name)


def philharmonia_name(folder_name: str) -> str:
    """The class of a Philharmonia folder, whose "guitar" is a Spanish one."""
    name = canonical(folder_name)
    return "acoustic_guitar" if name == "guitar" else name


def family_of(name: str) -> str | None:
    """The family of an instrument; a family is its own."""
    return next((key for key, members in FAMILIES.items() if name in (key, *members)), None)
