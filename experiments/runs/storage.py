"""The versioned files of a run folder: JSON documents, and archives of named arrays."""

import io
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from wdsenv.errors import InputError
from wdsenv.files import read_bytes, read_json, write_atomic

FORMAT = 2  # the newest of any file in a run folder; checkpoint.npz has changed since format 1
MAX_RESULT_MB = 4000


def check_format(path: Path, version: object) -> None:
    """Refuse a file that a later release wrote.

    Args:
        path: The file, for the message.
        version: The format that it declares.

    Raises:
        InputError: If this release does not know the format.
    """
    if version not in range(1, FORMAT + 1):
        raise InputError(
            f"{path}: format {version} needs a newer wdsenv; this one reads 1 to {FORMAT}"
        )


def read_versioned(path: Path) -> dict[str, Any]:
    """Read a JSON document that declares its format.

    Args:
        path: The file.

    Returns:
        The document without its key "format".

    Raises:
        InputError: If the file is missing, damaged or of an unknown format.
    """
    stored = read_json(path, MAX_RESULT_MB)
    if not isinstance(stored, dict) or "format" not in stored:
        raise InputError(f"{path}: was not written by wdsenv")
    check_format(path, stored.pop("format"))
    return stored


def write_arrays(path: Path, **arrays: Any) -> None:
    """Write an .npz file of the current format, atomically.

    Args:
        path: The file.
        **arrays: Arrays, numbers and texts, by name.
    """
    buffer = io.BytesIO()
    np.savez(buffer, format=FORMAT, **arrays)
    write_atomic(path, buffer.getvalue())


def read_archive(path: Path) -> tuple[int, dict[str, Any]]:
    """Read an .npz file without running any code from it.

    Args:
        path: The file.

    Returns:
        Its format, and its arrays by name.

    Raises:
        InputError: If the file is missing, damaged or of an unknown format.
    """
    data = read_bytes(path, MAX_RESULT_MB)
    try:
        with np.lib.npyio.NpzFile(io.BytesIO(data)) as stored:
            arrays = dict(stored)
        version = arrays.pop("format").item()
    except (zipfile.BadZipFile, zlib.error, ValueError, KeyError, EOFError, NotImplementedError):
        raise InputError(f"{path}: is damaged") from None
    check_format(path, version)
    return version, arrays


def read_arrays(path: Path) -> dict[str, Any]:
    """Read the arrays of an .npz file whose layout is the same in every format.

    Args:
        path: The file.

    Returns:
        Its arrays by name.

    Raises:
        InputError: If the file is missing, damaged or of an unknown format.
    """
    return read_archive(path)[1]
