"""Which encoding a file is in, and ids that were written in another.

EPANET treats an id as bytes, and its files name no encoding. Recognising one only decides how ids
are shown: whichever is chosen here turns the text back into the same bytes.
"""

import codecs
import re
from contextlib import suppress
from typing import Any

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_WESTERN = ("cp1252", "latin-1")  # the second has a character for every byte

# The two-byte code pages, each with the bytes of its punctuation and its everyday characters.
_EVERYDAY = {
    "cp932": re.compile(rb"[\x81-\x83\x87-\x98].|[\xa6-\xdf]", re.S),  # Japanese, Shift-JIS
    "cp949": re.compile(rb"[\xa1-\xa3\xa7\xb0-\xc8][\xa1-\xfe]"),  # Korean
    "gbk": re.compile(rb"[\xa1-\xa3\xa6\xb0-\xd7][\xa1-\xfe]"),  # simplified Chinese
    "cp950": re.compile(rb"[\xa1-\xc6].", re.S),  # traditional Chinese, Big5
}
_EVERYDAY_SHARE = 0.9  # leaves room for the rare characters of place names
_SAMPLE_CHARACTERS = 2000
# Central European, Cyrillic, Greek, Turkish, Hebrew, Arabic, Baltic, Vietnamese and Thai. Their
# bytes do not tell them from Western text, so they are shown as that.
_ONE_BYTE = ("cp1250", "cp1251", "cp866", *(f"cp{page}" for page in range(1253, 1259)), "cp874")


def encoding_of(data: bytes) -> str:
    """The name of the codec for a text file.

    Args:
        data: The file's content.

    Returns:
        The first that fits of: what a byte-order mark says, UTF-16 by its zero bytes, UTF-8, a
        Japanese, Korean or Chinese code page, and the Western one.
    """
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data.rstrip(b"\0")[:400]
    if head.count(0) > len(head) / 3:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    for encoding in ("utf-8", *_EVERYDAY, "cp1252"):
        with suppress(UnicodeError):
            text = data.decode(encoding)
            if encoding not in _EVERYDAY or (
                _reads_well(text, encoding) and text.encode(encoding) == data
            ):
                return encoding
    return "latin-1"


def compact_encoding(text: str) -> str:
    """A codec that holds this text in few bytes, since EPANET limits an id to 31 of them."""
    for encoding in (*_WESTERN, *_EVERYDAY):
        with suppress(UnicodeError):
            if text.encode(encoding).decode(encoding) == text:
                return encoding
    return "utf-8"


def respelled(document: Any, network: bytes) -> Any:
    """A problem or solution, with its ids spelt as the network's are shown.

    A network in the Cyrillic code page shows "Узел" as "Óçåë". Both name the same bytes, and so
    the same element.

    Args:
        document: Tables, lists and values, as read from TOML or JSON.
        network: The content of the network file.

    Returns:
        The document, in which each key or text that has the bytes of an id or a tag, in any code
        page, is that id or tag.
    """
    if (encoding := encoding_of(network)).startswith("utf"):
        return document
    tokens = re.findall(r'"[^"\n]*"|[^ \t\r\n;]+', network.decode(encoding))
    ids = {token.strip('"') for token in tokens}

    def respell(part: Any) -> Any:
        if isinstance(part, dict):
            return {respell(key): respell(value) for key, value in part.items()}
        if isinstance(part, list):
            return [respell(item) for item in part]
        if isinstance(part, str) and not part.isascii() and part not in ids:
            for other in (*_WESTERN, *_EVERYDAY, *_ONE_BYTE):
                with suppress(UnicodeError):
                    if (shown := part.encode(other).decode(encoding)) in ids:
                        return shown
        return part

    return respell(document)


def _reads_well(text: str, encoding: str) -> bool:
    """Whether a two-byte code page gives everyday words, and not a jumble of rare characters."""
    words = re.findall(r"[^\0-\x7f]+", text)[:_SAMPLE_CHARACTERS]
    characters = "".join(words)[:_SAMPLE_CHARACTERS]
    encoded = [character.encode(encoding) for character in characters]
    # Western text, such as "20°C" or "Straße", has its high bytes one or two at a time.
    if not any(re.search(rb"[\x80-\xff]{3}|\x83.\x83", word.encode(encoding)) for word in words):
        return False
    if encoding == "cp932" and 2 * sum(len(code) == 1 for code in encoded) > len(encoded):
        return False  # its one-byte katakana would match nearly any Chinese or Korean text
    everyday = sum(
        bool(_EVERYDAY[encoding].fullmatch(code)) and not _is_rare_hangul(character)
        for character, code in zip(characters, encoded)
    )
    return everyday >= _EVERYDAY_SHARE * len(encoded)


def _is_rare_hangul(character: str) -> bool:
    """Chinese read as Korean has many syllables that end in a consonant which few words end in."""
    is_hangul = "\uac00" <= character <= "\ud7a3"
    final = (ord(character) - 0xAC00) % 28  # Unicode orders syllables by their 28 endings
    return is_hangul and final not in (0, 1, 4, 8, 16, 17, 19, 21)  # none, k, n, l, m, p, s, ng
