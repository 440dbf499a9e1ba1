"""Conversions to SI, for EPANET's unit systems and for the units in users' keys."""

from collections.abc import Collection
from dataclasses import dataclass

FOOT = 0.3048
INCH = 0.0254
GALLON = 3.785411784e-3
PSI = FOOT / 0.4333  # metres of water, by EPANET's constant
HOUR = 3600
DAY = 86400
WATER_KN_M3 = 9.81  # the specific weight that papers divide a pump's power by
EPANET_KN_M3 = 0.7457 / 8.814 / FOOT**4  # the one that EPANET computes that power with: 9.802

# In the order of EPANET's codes; the first five are US units.
FLOWS = {
    "CFS": FOOT**3,
    "GPM": GALLON / 60,
    "MGD": 1e6 * GALLON / DAY,
    "IMGD": 4546.09 / DAY,
    "AFD": 43560 * FOOT**3 / DAY,
    "LPS": 1e-3,
    "LPM": 1e-3 / 60,
    "MLD": 1e3 / DAY,
    "CMH": 1 / HOUR,
    "CMD": 1 / DAY,
    "CMS": 1.0,
}
_PRESSURES = [PSI, PSI / 6.895, 1.0, PSI / 0.068948, FOOT]  # psi, kPa, m, bar, ft

# A key's ending, the SI ending that it stands for, and the factor between them.
_ENDINGS = [
    ("_per_ft", "_per_m", 1 / FOOT),
    ("_per_square_ft", "_per_square_m", 1 / FOOT**2),
    ("_ft_s", "_m_s", FOOT),
    ("_ft", "_m", FOOT),
    ("_psi", "_m", PSI),
    ("_in", "_mm", 1000 * INCH),
    ("_gpm", "_l_s", 1000 * FLOWS["GPM"]),
    ("_gal", "_m3", GALLON),
    ("_per_mwh", "_per_kwh", 1e-3),
]


def to_key(key: str, known: Collection[str]) -> tuple[str | None, float]:
    """The known key that `key` stands for, and the factor to that key's unit."""
    if key in known:
        return key, 1.0
    for ending, si, factor in _ENDINGS:
        if key.endswith(ending):
            name = key.removesuffix(ending) + si
            return (name if name in known else None), factor
    return None, 1.0


@dataclass(frozen=True)
class Units:
    """What one unit of a network file is in m3/s and m. Roughness stays C, n or mm."""

    flow: float
    length: float
    diameter: float
    pressure: float
    roughness: float

    @classmethod
    def of(cls, flow_code: int, pressure_code: int, darcy: bool, gravity: float) -> "Units":
        """The units of a file, from EPANET's codes, its formula and its specific gravity."""
        us = flow_code < 5
        pressure = _PRESSURES[pressure_code]
        return cls(
            flow=list(FLOWS.values())[flow_code],
            length=FOOT if us else 1.0,
            diameter=INCH if us else 1e-3,
            pressure=pressure if pressure in (1.0, FOOT) else pressure / gravity,
            roughness=FOOT if us and darcy else 1.0,
        )
