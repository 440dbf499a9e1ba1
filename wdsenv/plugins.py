"""Users' own code, named as `module:name`, and its clashes with this project's package names."""

import importlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from wdsenv.errors import InputError, unknown

PACKAGES = ("agents", "experiments")  # installed beside `wdsenv`, and common names for a folder


def load(reference: str, kind: str, fits: Callable[[Any], bool]) -> Any:
    """Import something of the user's.

    Args:
        reference: `module:name`. The module may lie in a folder called `agents` or `experiments`.
        kind: What is wanted, for the message, such as "a subclass of Agent".
        fits: Whether an object is of that kind.

    Returns:
        The object.

    Raises:
        InputError: If the module cannot be imported, lacks the name, or holds something else.
    """
    module_name, _, name = reference.partition(":")
    try:
        _share_package(module_name.partition(".")[0])
        module = importlib.import_module(module_name)
    except Exception as error:  # anything can go wrong in a user's module
        raise InputError(f"{reference}: cannot be imported: {error}") from None
    if not hasattr(module, name):
        raise unknown(f"name in {module_name}", name, dir(module))
    if not fits(getattr(module, name)):
        raise InputError(f"{reference}: is not {kind}")
    return getattr(module, name)


def _share_package(package: str) -> None:
    """Let the modules in a user's folder of this name be found after the project's own."""
    if package in PACKAGES:
        search = importlib.import_module(package).__path__
        for folder in (Path(entry, package).resolve() for entry in sys.path):
            if folder.is_dir() and str(folder) not in search:
                search.append(str(folder))


def prefer_own_packages() -> None:
    """Move to the end of the import path each folder that would hide one of `PACKAGES`.

    Call this before importing them. Worker processes inherit the path.
    """
    home = Path(__file__).resolve().parent.parent

    def hides(entry: str) -> bool:
        files = (file for name in PACKAGES for file in (f"{name}/__init__.py", f"{name}.py"))
        return Path(entry).resolve() != home and any(Path(entry, file).exists() for file in files)

    sys.path.sort(key=hides)
