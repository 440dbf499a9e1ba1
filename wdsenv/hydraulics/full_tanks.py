"""Whether a full tank closes its inlet turns, in EPANET 2.3.5, on the last bit of a number.

EPANET closes it if the level that it computes from the full volume is at least the highest
level. For some rows of [TANKS] rounding leaves the first just short, and such a tank goes on
taking water, which vanishes. A tank that is set in memory always closes. So that both agree, a
changed tank is exported with a row that closes, and one left as built keeps its file's fault.
"""

import math

from wdsenv.hydraulics.inp import Row
from wdsenv.hydraulics.units import FOOT

NUDGE = 1e-9  # of a level, in the file's unit
TRIES = 100  # each succeeds about three times in four


def closes_when_full(tank: Row, length_unit_m: float) -> bool:
    """Repeat EPANET's arithmetic for a cylindrical tank, which is in feet, to the last bit."""
    foot = FOOT if length_unit_m == 1 else 1.0
    bottom, _, low, high, diameter = map(float, tank.tokens[1:6])
    area, cubic_foot = math.pi * (diameter * diameter) / 4, foot * foot * foot
    least = float(tank.word(6) or 0) or area * low
    stored_ft3 = (least + area * (high - low)) / cubic_foot - least / cubic_foot
    area_ft2 = math.pi * ((diameter / foot) * (diameter / foot)) / 4
    return bottom / foot + low / foot + stored_ft3 / area_ft2 >= bottom / foot + high / foot


def make_it_close(tank: Row, length_unit_m: float) -> None:
    """Raise the highest level by a few nanometres, if need be. A full tank stays full."""
    starts_full = float(tank.tokens[2]) == float(tank.tokens[4])
    for _ in range(TRIES):
        if closes_when_full(tank, length_unit_m):
            return
        tank.set(4, float(tank.tokens[4]) + NUDGE)
        if starts_full:
            tank.set(2, tank.tokens[4])
