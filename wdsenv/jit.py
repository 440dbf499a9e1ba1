"""The one decorator for compiled code, and the choice of where its machine code is kept.

numba notices a change only in a function's own file, although it freezes the constants and
callees of other files into the machine code. After an upgrade it would mix two releases, so each
installed release gets a cache folder of its own. A development checkout keeps numba's usual
cache, so that an edit recompiles one file and not all: delete the `__pycache__` folders after
changing a constant or a compiled function that another file uses.
"""

import hashlib
import logging
import os
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numba
from platformdirs import user_cache_path

_PACKAGE = Path(__file__).parent


def compiled(function: Callable[..., Any] | None = None, /, **options: Any) -> Any:
    """Compile a function with numba, as `@compiled` or `@compiled(error_model="numpy")`.

    Args:
        function: What to compile, on its first call.
        **options: Those of `numba.njit`. `nogil` and `cache` are on unless they are given.

    Returns:
        The compiled function, or a decorator if only options are given.
    """
    if function is None:
        return partial(compiled, **options)
    folder = _cache_folder(function.__module__.partition(".")[0])
    options = {"nogil": True, "cache": folder is not None, **options}
    # numba reads this setting as it decorates. It is put back for other libraries' functions.
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, folder or ""
    try:
        return numba.njit(**options)(function)
    finally:
        numba.config.CACHE_DIR = usual


@cache
def _cache_folder(package: str) -> str | None:
    """A writable folder for this release; "" for next to the source; None if there is none."""
    chosen = numba.config.CACHE_DIR  # by the user, through NUMBA_CACHE_DIR
    in_checkout = (_PACKAGE.parent / "pyproject.toml").is_file()
    if in_checkout and _is_writable(Path(chosen or _PACKAGE / "__pycache__")):
        return chosen
    release = f"wdsenv-{_fingerprint(package)}"
    for parent in (chosen, _PACKAGE / "__pycache__", user_cache_path("numba", appauthor=False)):
        if parent and _is_writable(Path(parent, release)):
            return str(Path(parent, release))
    logging.getLogger(__name__).warning(
        "%s will be compiled at every start, because no folder can hold its cache. "
        "Set NUMBA_CACHE_DIR to a writable folder.",
        package,
    )
    return None


def _fingerprint(package: str) -> str:
    """A hash of the sources, which tells releases apart even if their version is the same."""
    digest = hashlib.sha256()
    for name in sorted({_PACKAGE.name, package}):
        for source in sorted((_PACKAGE.parent / name).rglob("*.py")):
            digest.update(source.read_bytes())
    return digest.hexdigest()[:12]


def _is_writable(folder: Path) -> bool:
    # Not by tempfile, which on Windows keeps retrying in a folder that denies access.
    probe = folder / f"{os.getpid()}.probe"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        probe.touch()
        probe.unlink(missing_ok=True)
    except OSError:
        return False
    return True
