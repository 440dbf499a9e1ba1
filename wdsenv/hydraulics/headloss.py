"""EPANET's friction formulas in SI, for solvers that size pipes at given flows."""

import numpy as np

from wdsenv.arrays import Floats

EXPONENTS = {"H-W": 1.852, "D-W": 2.0, "C-M": 2.0}
VISCOSITY_M2_S = 1.022e-6
GRAVITY_M_S2 = 9.81456


def resistance(
    formula: str, length_m: Floats, diameter_m: Floats, roughness: Floats, flow_m3_s: Floats
) -> Floats:
    """The r of head loss = r x flow^exponent. Only Darcy-Weisbach's depends on the flow."""
    if formula == "H-W":
        return 10.6668 * length_m / (roughness**1.852 * diameter_m**4.871)
    if formula == "C-M":
        return 10.2365 * roughness**2 * length_m / diameter_m**5.333
    reynolds = np.maximum(4 * np.abs(flow_m3_s) / (np.pi * diameter_m * VISCOSITY_M2_S), 4000)
    friction = 0.25 / np.log10(roughness / 3700 / diameter_m + 5.74 / reynolds**0.9) ** 2
    return 8 * friction * length_m / (np.pi**2 * GRAVITY_M_S2 * diameter_m**5)
