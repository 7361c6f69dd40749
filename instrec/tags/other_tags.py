"""Carrying the fields of one kind of tag into another.

TagLib, which many players use, shows only the first kind of tag in a file that is not empty. So a
new tag must repeat what it hides. Fields go by TagLib's names, which are those of Vorbis comments.
"""

import re
from typing import Any, BinaryIO

from mutagen.apev2 import BINARY, APENoHeaderError, APEv2
from mutagen.id3 import (
    APIC,
    COMM,
    TDAT,
    TXXX,
    TYER,
    USLT,
    Encoding,
    Frames,
    ParseID3v1,
    PictureType,
)

from instrec.tags.layout import info_fields

_FRAMES = {
    **{"TITLE": "TIT2", "ARTIST": "TPE1", "ALBUM": "TALB", "ALBUMARTIST": "TPE2", "DATE": "TYER"},
    **{"TRACKNUMBER": "TRCK", "DISCNUMBER": "TPOS", "GENRE": "TCON", "COMPOSER": "TCOM"},
    **{"LYRICIST": "TEXT", "CONDUCTOR": "TPE3", "REMIXER": "TPE4", "SUBTITLE": "TIT3"},
    **{"BPM": "TBPM", "COPYRIGHT": "TCOP", "ENCODEDBY": "TENC", "ENCODING": "TSSE", "ISRC": "TSRC"},
    **{"LABEL": "TPUB", "LANGUAGE": "TLAN", "MEDIA": "TMED", "COMPILATION": "TCMP"},
}
_INFO_NAMES = {
    **{"INAM": "TITLE", "IART": "ARTIST", "IPRD": "ALBUM", "ICRD": "DATE", "IGNR": "GENRE"},
    **{"ICMT": "COMMENT", "IPRT": "TRACKNUMBER", "ITRK": "TRACKNUMBER", "IMUS": "COMPOSER"},
    **{"IWRI": "LYRICIST", "IENG": "ARRANGER", "ISTR": "PERFORMER", "IEDT": "REMIXER"},
    **{"IBPM": "BPM", "ICOP": "COPYRIGHT", "ITCH": "ENCODEDBY", "ISFT": "ENCODING", "ISRC": "ISRC"},
    **{"IDIT": "ENCODINGTIME", "IPUB": "LABEL", "ILNG": "LANGUAGE", "IMED": "MEDIA"},
    **{"IBSU": "ARTISTWEBPAGE", "PRT1": "DISCSUBTITLE", "ICNT": "RELEASECOUNTRY"},
}
_APE_NAMES = {
    **{"TRACK": "TRACKNUMBER", "YEAR": "DATE", "ALBUM ARTIST": "ALBUMARTIST", "DISC": "DISCNUMBER"},
    **{"MIXARTIST": "REMIXER", "MUSICBRAINZ_ALBUMSTATUS": "RELEASESTATUS"},
    "MUSICBRAINZ_ALBUMTYPE": "RELEASETYPE",
}
_COVERS = {"COVER ART (FRONT)": PictureType.COVER_FRONT, "COVER ART (BACK)": PictureType.COVER_BACK}
_ID3V1_BYTES = 128


def id3v1_frames(file: BinaryIO) -> list[Any]:
    file.seek(max(0, file.seek(0, 2) - _ID3V1_BYTES))
    tail = file.read()
    frames = (tail.startswith(b"TAG") and ParseID3v1(tail, 3)) or {}
    if "COMM" in frames:
        frames["COMM"].desc = ""  # Players show only a comment without a description.
    if "TCON" in frames:
        frames["TCON"].text = frames["TCON"].genres  # Its name, in place of its number.
    return list(frames.values())


def info_frames(file: BinaryIO) -> list[Any]:
    """The RIFF INFO list of a WAV file, as ID3v2.3 frames."""
    texts = {_INFO_NAMES.get(key, key): _decode(data) for key, data in info_fields(file)}
    return [frame for name, text in texts.items() if text for frame in _frames(name, [text])]


def ape_frames(file: BinaryIO) -> list[Any]:
    """The texts and covers of an APE tag, as ID3v2.3 frames."""
    file.seek(0)
    try:
        items = APEv2(file).items()
    except APENoHeaderError:
        return []
    frames = []
    for key, item in items:
        name = _APE_NAMES.get(key.upper(), key.upper())
        if item.kind != BINARY:
            frames += _frames(name, str(item).split("\0"))
        elif name in _COVERS:
            data = item.value.partition(b"\0")[2]  # It starts with a file name.
            mime = "image/png" if data.startswith(b"\x89PNG") else "image/jpeg"
            frames.append(APIC(Encoding.LATIN1, mime, _COVERS[name], key, data))
    return frames


def named_fields(frames: list[Any]) -> dict[str, list[str]]:
    """The texts of ID3 frames, for a Vorbis comment."""
    names = {frame: name for name, frame in _FRAMES.items()} | {"COMM": "COMMENT"}
    return {names[frame.FrameID]: list(frame.text) for frame in frames}


def _frames(name: str, texts: list[str]) -> list[Any]:
    if name == "COMMENT":
        return [COMM(Encoding.UTF16, "eng", "", texts)]
    if name == "LYRICS":
        return [USLT(Encoding.UTF16, "eng", "", "\n".join(texts))]
    if name == "DATE" and (day := re.fullmatch(r"(\d{4})-(\d\d)-(\d\d)", " ".join(texts))):
        return [TYER(Encoding.UTF16, day[1]), TDAT(Encoding.UTF16, day[3] + day[2])]
    if name in _FRAMES:
        return [Frames[_FRAMES[name]](Encoding.UTF16, texts)]
    return [TXXX(Encoding.UTF16, name, texts)]


def _decode(data: bytes) -> str:
    data = data.partition(b"\0")[0]
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")
