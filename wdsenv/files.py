"""Reading text as people save it, and writing files atomically."""

import json
import os
import re
import time
import tomllib
import zlib
from pathlib import Path
from typing import Any

from wdsenv.codepages import encoding_of
from wdsenv.errors import InputError

MAX_FILE_MB = 100

# On Windows a file cannot be replaced while a reader or a virus scanner has it open.
_WAITS_FOR_READER_S = (0.05, 0.2, 1.0)


def read_bytes(path: Path, limit_mb: float = MAX_FILE_MB) -> bytes:
    """The content of a file that the user named.

    Args:
        path: The file.
        limit_mb: The largest size that is read, in megabytes.

    Raises:
        InputError: It is missing, unreadable, not a regular file or too large.
    """
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: is not a file")
        if path.stat().st_size > limit_mb * 1e6:
            raise InputError(f"{path}: is larger than the limit of {limit_mb:g} MB")
        return path.read_bytes()
    except (OSError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{path}: {getattr(error, 'strerror', error)}") from None


def decode(data: bytes) -> str:
    """Text with Unix line ends, and without byte-order marks, padding or a DOS end mark."""
    text = data.decode(encoding_of(data), errors="replace")
    return re.sub("\r+\n|\r", "\n", re.sub("[\0\x1a\ufeff]", "", text))


def decode_network(data: bytes) -> str:
    """As `decode`, with the no-break spaces of pasted text made into separators.

    In a code page that was not recognised, their byte may be part of a letter instead. It is kept
    if it touches another byte above ASCII wherever it stands.
    """
    text, letter = decode(data), "[^\\0-\\x7f\\xa0]"
    is_guess = "\xa0" in text and encoding_of(data) in ("cp1252", "latin-1")
    if is_guess and not re.search(f"(?<!{letter})\xa0(?!{letter})", text):
        return text
    return text.replace("\xa0", " ")


def parse_toml(text: str) -> dict[str, Any]:
    """The tables of a TOML document.

    Raises:
        InputError: It is not valid TOML.
    """
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid TOML: {error}") from None


def read_json(path: Path, limit_mb: float = MAX_FILE_MB) -> Any:
    """The value in a JSON file, which may be in any encoding that `decode` reads.

    Args:
        path: The file.
        limit_mb: The largest size that is read, in megabytes.

    Raises:
        InputError: It cannot be read, is not valid JSON or gives a key twice.
    """

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found = dict(pairs)
        if len(found) < len(pairs):
            keys = [key for key, _ in pairs]
            raise ValueError(f"{next(k for k in keys if keys.count(k) > 1)!r} is given twice")
        return found

    text = decode(read_bytes(path, limit_mb))
    try:
        return json.loads(text, object_pairs_hook=unique)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON: {error}") from None


def write_atomic(path: Path, content: str | bytes) -> None:
    """Write so that a reader, or a crash, meets either the old file or the whole new one.

    Args:
        path: The file. Its folder is made if need be.
        content: Bytes, or text to be written as UTF-8.

    Raises:
        InputError: It cannot be written. The old file is then left as it was.
    """
    # Not named after the file: TensorBoard would read one that a crash left behind.
    partial = path.parent / f".{zlib.crc32(os.fsencode(path.name)):08x}.partial"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        _replace(partial, path)
    except OSError as error:
        if partial.exists():
            partial.unlink()
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def _replace(new: Path, old: Path) -> None:
    for wait_s in _WAITS_FOR_READER_S:
        try:
            new.replace(old)
            return
        except PermissionError:
            time.sleep(wait_s)
    new.replace(old)


def inert(cell: object) -> object:
    """A CSV cell that a spreadsheet shows as text instead of running as a formula."""
    risky = isinstance(cell, str) and cell.lstrip(" ")[:1] in ("=", "+", "-", "@", "\t", "\r")
    return f"'{cell}" if risky else cell
