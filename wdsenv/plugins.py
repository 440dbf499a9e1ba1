"""Users' own code, named as `module:name`."""

import importlib
from collections.abc import Callable
from typing import Any

from wdsenv.errors import InputError, unknown


def load(reference: str, kind: str, fits: Callable[[Any], bool]) -> Any:
    module_name, _, name = reference.partition(":")
    try:
        module = importlib.import_module(module_name)
    except Exception as error:  # anything can go wrong in a user's module
        raise InputError(f"{reference}: cannot be imported: {error}") from None
    if not hasattr(module, name):
        raise unknown(f"name in {module_name}", name, dir(module))
    if not fits(getattr(module, name)):
        raise InputError(f"{reference}: is not {kind}")
    return getattr(module, name)
