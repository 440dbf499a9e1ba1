"""The `options` of an environment's `reset`."""

from typing import Any, TypeVar

import numpy as np

from wdsenv.arrays import Floats
from wdsenv.errors import InputError, located
from wdsenv.hydraulics.network import Network
from wdsenv.schema import Id, Number, Spec, validate

S = TypeVar("S", bound=Spec)
Levels = list[Number] | dict[Id, Number]
"""One level for each tank, or a table of some tanks' ids and levels."""

ROUNDING_M = 1e-6  # how far a level may lie outside its tank, after a change of unit


def read_options(kind: type[S], options: dict[str, Any] | None) -> S:
    """Check the options.

    Args:
        kind: The table of valid options.
        options: What was passed to `reset`. Arrays count as lists.

    Returns:
        The table, filled in.

    Raises:
        InputError: If a key is unknown or a value is not valid.
    """
    if not options:
        return kind()
    if isinstance(options, dict):
        options = {k: v.tolist() if isinstance(v, np.ndarray) else v for k, v in options.items()}
    return validate(kind, options, "options")


def as_levels_m(given: Levels | None, network: Network, otherwise_m: Floats) -> Floats:
    """The level at which each tank starts.

    Args:
        given: The option `start_levels_m`, in metres above each tank's bottom.
        network: The network that has the tanks.
        otherwise_m: The levels of the tanks that `given` leaves out.

    Returns:
        One level a tank, in metres.

    Raises:
        InputError: If a tank is unknown, or a level lies outside its tank.
    """
    if given is None:
        return otherwise_m
    tanks, levels_m = network.ids("tank"), otherwise_m.copy()
    with located("options start_levels_m"):
        if isinstance(given, list):
            if len(given) != len(tanks):
                raise InputError(f"needs a level for each of {len(tanks)} tanks, not {len(given)}")
            given = dict(zip(tanks, given))
        for tank, level_m in given.items():
            k = network.number("tank", tank)
            low_m, high_m = network.min_level_m[k], network.max_level_m[k]
            if not low_m - ROUNDING_M <= level_m <= high_m + ROUNDING_M:
                raise InputError(f"tank {tank} holds {low_m:g} to {high_m:g} m, not {level_m:g}")
            levels_m[k] = min(max(level_m, low_m), high_m)
    return levels_m
