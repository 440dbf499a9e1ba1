"""Importing a module runs it, so a stored policy may not choose which ones are imported."""

import sys
from typing import Any

from wdsenv.errors import InputError

LIBRARIES = ("stable_baselines3", "sb3_contrib", "torch")  # whose classes a file may name freely


def check_trust(reference: str, trust: bool) -> None:
    """Refuse to import a module that the user has not asked for.

    Args:
        reference: `module:name`.
        trust: Whether the user vouches for the file that names it.

    Raises:
        InputError: Unless the module is trusted, a library's, or already imported.
    """
    module = reference.partition(":")[0]
    if not (trust or module in sys.modules or is_of_a_library(module)):
        raise InputError(
            f"it names {reference}, and importing that runs code. If you trust it, "
            f"pass --trust, or import {module} first"
        )


def is_of_a_library(module: str) -> bool:
    """Whether a module is part of Stable-Baselines3, sb3-contrib or PyTorch, and not a script."""
    return module.partition(".")[0] in LIBRARIES and "__main__" not in module


def check_plug_ins(document: dict[str, Any], trust: bool) -> None:
    """Apply `check_trust` to the objectives and constraints of a stored problem.

    Args:
        document: The problem file's tables.
        trust: As for `check_trust`.
    """
    for name in [*document["objectives"], *document.get("constraints", {}).get("custom", [])]:
        if ":" in name:
            check_trust(name, trust)
