"""The one decorator for compiled code, and the choice of where its machine code is kept.

numba notices a change only in a function's own file, although it freezes the constants and
callees of other files into the machine code. After an upgrade it would mix two releases, so each
installed release gets a cache folder of its own. In a development checkout that would recompile
everything at each edit, so there a cache lasts until compiled code in the same folder changes.
After changing a constant that compiled code takes from elsewhere, delete `wdsenv/__pycache__`.
"""

import hashlib
import inspect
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
    folder = _cache_folder(
        function.__module__.partition(".")[0], Path(inspect.getfile(function)).parent
    )
    options = {"nogil": True, "cache": folder is not None, **options}
    # numba reads this setting as it decorates. It is put back for other libraries' functions.
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, folder or ""
    try:
        return numba.njit(**options)(function)
    finally:
        numba.config.CACHE_DIR = usual


@cache
def _cache_folder(package: str, home: Path) -> str | None:
    """A writable folder for the compiled code of `home`, a folder of `package`; or None."""
    chosen = numba.config.CACHE_DIR  # by the user, through NUMBA_CACHE_DIR
    if (_PACKAGE.parent / "pyproject.toml").is_file():
        sources = [file for file in home.glob("*.py") if b"@compiled" in file.read_bytes()]
    else:
        folders = {_PACKAGE, _PACKAGE.parent / package}
        sources = [file for folder in folders for file in folder.rglob("*.py")]
    release = f"wdsenv-{_fingerprint(tuple(sorted(sources)))}"
    for parent in (chosen, _PACKAGE / "__pycache__", user_cache_path("numba", appauthor=False)):
        if parent and _is_writable(Path(parent, release)):
            return str(Path(parent, release))
    _say_uncached()
    return None


@cache
def _fingerprint(sources: tuple[Path, ...]) -> str:
    """A hash of the sources, which tells releases apart even if their version is the same."""
    digest = hashlib.sha256()
    for source in sources:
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


@cache  # once is enough
def _say_uncached() -> None:
    logging.getLogger(__name__).warning(
        "wdsenv will be compiled at every start, because no folder can hold its cache. "
        "Set NUMBA_CACHE_DIR to a writable folder."
    )
