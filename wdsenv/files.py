"""Reading text as people save it, and writing files atomically."""

import codecs
import json
import os
import re
import tomllib
import zlib
from pathlib import Path
from typing import Any

from wdsenv.errors import InputError

MAX_FILE_MB = 100

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def read_bytes(path: Path, limit_mb: float = MAX_FILE_MB) -> bytes:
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


def encoding_of(data: bytes) -> str:
    """By byte-order mark, else UTF-16 by its NULs, else UTF-8, else the Western code page."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data.rstrip(b"\0")[:400]
    if head.count(0) > len(head) / 3:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    for encoding in ("utf-8", "cp1252"):
        try:
            data.decode(encoding)
        except UnicodeDecodeError:
            continue
        return encoding
    return "latin-1"


def decode(data: bytes) -> str:
    """Text with Unix line ends, and without byte-order marks, padding or a DOS end mark."""
    text = data.decode(encoding_of(data), errors="replace")
    return re.sub("\r+\n|\r", "\n", re.sub("[\0\x1a\ufeff]", "", text))


def parse_toml(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid TOML: {error}") from None


def read_json(path: Path, limit_mb: float = MAX_FILE_MB) -> Any:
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
    """Write so that a reader, or a crash, meets either the old file or the whole new one."""
    # Not named after the file: TensorBoard would read one that a crash left behind.
    partial = path.parent / f".{zlib.crc32(os.fsencode(path.name)):08x}.partial"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        if partial.exists():
            partial.unlink()
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def inert(cell: object) -> object:
    """A CSV cell that a spreadsheet shows as text instead of running as a formula."""
    risky = isinstance(cell, str) and cell.lstrip(" ")[:1] in ("=", "+", "-", "@", "\t", "\r")
    return f"'{cell}" if risky else cell
