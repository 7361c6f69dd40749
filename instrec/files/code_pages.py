"""Text that is not Unicode: it is read as Windows-1252, and other code pages are told from that.

A few words are too little to choose among the other code pages, so they are named, never assumed.
"""

import codecs
import re
from contextlib import suppress

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_KANA, _HAN = "\u3000-\u30ff\uff01-\uff5e♭♯", "\u4e00-\u9fff"
# Each code page's codec, and the characters beyond ASCII that words in it are made of.
CODE_PAGES = {
    "Shift JIS": ("cp932", _KANA + _HAN),
    "EUC-KR": ("cp949", "\uac00-\ud7a3♭"),
    "GBK": ("gbk", _HAN),
    "Big5": ("cp950", _HAN),
    "EUC-JP": ("euc_jp", _KANA + _HAN),
    "Windows-1251": ("cp1251", "\u0400-\u0491"),
    "Windows-1250": ("cp1250", "\xc0-\u017f"),
    "Windows-1253": ("cp1253", "\u0386-\u03ce"),
    "Windows-1254": ("cp1254", "\xc0-\u017f"),
    "Windows-1255": ("cp1255", "\u05b0-\u05f4"),
    "Windows-1256": ("cp1256", "\u0621-\u06d2"),
    "Windows-874": ("cp874", "\u0e01-\u0e4e"),
    "Mac Roman": ("mac_roman", "\xc0-\xff"),
    "DOS 850": ("cp850", "\xc0-\xff"),
}
_LETTER = r"[^\W\d_¹²³¼½¾]"
# What other code pages look like in Windows-1252, and Western words do not.
_NOT_WESTERN = re.compile(
    r"[\ufffd\u0192\u02c6\u02dc†‡‰¤¦¨¬¯\xb8]"
    r"|[^\x00-\x7f\xa0]{3}"
    r"|(?<![A-Za-z])[^\x00-\x7f\xa0]{2}(?![A-Za-z])"
    r"|[^\x00-\x7f][@\[\\^`{}~]|(?<!\S)[¢£¥§©ª®°-³µ-º][A-z]"
    r"|[a-z][À-ÖØ-ÞŠŒŽŸ]"
    rf"|{_LETTER}[\u201a„…\u2039\u203a“”•™¡-©«®°-³µ¶¹»-¿÷ž]{_LETTER}"
    rf"|^[\u201a„…\u2039\u203a\u2018\u2019“”•\u2013—™£³][@-~][^\u2018\u2019“”\u203a]*$"
)


def decode(data: bytes) -> tuple[str, frozenset[int]]:
    """The text with plain line ends, and the lines (from 1) that were read as Windows-1252."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and (0 in data[:2] or data[:200].count(0) > 20):
        encoding = "utf-16-be" if data[:200:2].count(0) > data[1:200:2].count(0) else "utf-16-le"
    western = set()
    try:
        text = data.decode(encoding or "utf-8", errors="replace" if encoding else "strict")
    except UnicodeDecodeError:
        # Line by line, as rows in one encoding get pasted below rows in another.
        lines = []
        for number, line in enumerate(data.splitlines(keepends=True), 1):
            try:
                lines.append(line.decode())
            except UnicodeDecodeError:
                lines.append(line.decode("cp1252", errors="replace"))
                western.add(number)
        text = "".join(lines)
    text = text.replace("\ufeff", "").rstrip("\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n"), frozenset(western)


def is_western(text: str) -> bool:
    """Whether a cell that was read as Windows-1252 looks as if it was written in it."""
    return not _NOT_WESTERN.search(text)


def other_readings(data: bytes, line: int) -> list[str]:
    """Each code page that makes letters of the line, with the first word as it reads there."""
    readings: dict[str, list[str]] = {}
    for name, (codec, letters) in CODE_PAGES.items():
        with suppress(UnicodeDecodeError):
            text = data.splitlines()[line - 1].decode(codec)
            if re.fullmatch(f"[\\x00-\\x7f{letters}]*", text):
                word = next(each for each in re.split('[,;\t"]', text) if not each.isascii())
                readings.setdefault(word.strip()[:24], []).append(name)
    return [f"{' or '.join(names)} ({word})" for word, names in readings.items()]
