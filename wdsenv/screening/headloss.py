"""EPANET's head-loss formulas, for lanes (EPANET 2.2 User Manual, sections 3.1 and 12.1).

EPANET computes in feet and cubic feet a second, with rounded constants. `Formula` carries those
over to SI exactly, since at 100 m of head loss their rounding is worth up to 2 cm.
"""

import math
from typing import NamedTuple

from wdsenv.hydraulics.network import FORMULAS
from wdsenv.hydraulics.units import FLOWS, FOOT
from wdsenv.screening.lanes import Lanes, in_lanes, larger, log2, power, where

# How many of each flow unit EPANET takes one cubic foot a second to be.
_PER_CFS = {
    FLOWS["CFS"]: 1.0,
    FLOWS["GPM"]: 448.831,
    FLOWS["MGD"]: 0.64632,
    FLOWS["IMGD"]: 0.5382,
    FLOWS["AFD"]: 1.9837,
    FLOWS["LPS"]: 28.317,
    FLOWS["LPM"]: 1699.0,
    FLOWS["MLD"]: 2.4466,
    FLOWS["CMH"]: 101.94,
    FLOWS["CMD"]: 2446.6,
    FLOWS["CMS"]: 0.028317,
}
_GRAVITY_FT_S2 = 32.2
_VISCOSITY_FT2_S = 1.1e-5  # of water at 20 degrees C
_MINOR_LOSS = 0.02517  # 8 / (g pi^2), as EPANET rounds it

LAMINAR, TURBULENT = 2000.0, 4000.0  # the Reynolds numbers between which flow is transitional


HAZEN_WILLIAMS, DARCY_WEISBACH, CHEZY_MANNING = map(FORMULAS.index, ("H-W", "D-W", "C-M"))

_power_0_129, _power_0_333, _power_0_852 = power(0.129), power(0.333), power(0.852)
_power_minus_0_9 = power(-0.9)


class Formula(NamedTuple):
    """A network's head-loss formula, with its constants for metres and m3/s."""

    kind: int  # HAZEN_WILLIAMS, DARCY_WEISBACH or CHEZY_MANNING
    factor: float  # of the friction loss
    minor: float  # minor loss = this x K x flow^2 / diameter^4
    reynolds: float  # Reynolds number = this x flow / diameter


def formula_of(name: str, flow_unit_m3_s: float, relative_viscosity: float) -> Formula:
    """A network's head-loss formula in SI.

    Args:
        name: "H-W", "D-W" or "C-M".
        flow_unit_m3_s: The flow unit of the network's file.
        relative_viscosity: The water's viscosity over that at 20 degrees C.

    Returns:
        Constants that give the head losses that EPANET computes for that file.
    """
    cfs = flow_unit_m3_s * _PER_CFS[flow_unit_m3_s]
    factor, diameter_exponent, flow_exponent = {
        "H-W": (4.727, 4.871, 1.852),
        "D-W": (8 / (_GRAVITY_FT_S2 * math.pi**2), 5, 2),
        "C-M": ((4 / (1.49 * math.pi)) ** 2 * 4**1.333, 5.333, 2),
    }[name]
    factor *= FOOT**diameter_exponent / cfs**flow_exponent
    minor = _MINOR_LOSS * FOOT**5 / cfs**2
    reynolds = 4 * FOOT / (math.pi * cfs * _VISCOSITY_FT2_S * relative_viscosity)
    return Formula(FORMULAS.index(name), factor, minor, reynolds)


@in_lanes
def resistance(formula: Formula, length_m: float, diameter_m: Lanes, roughness: Lanes) -> Lanes:
    """The part of a pipe's friction loss that does not depend on its flow."""
    square = diameter_m * diameter_m
    common = formula.factor * length_m / (square * square * diameter_m)
    if formula.kind == DARCY_WEISBACH:
        return common
    if formula.kind == HAZEN_WILLIAMS:  # 1 / (C^1.852 D^4.871)
        return common * _power_0_129(diameter_m) / (roughness * _power_0_852(roughness))
    return common * roughness * roughness / _power_0_333(diameter_m)  # n^2 / D^5.333


@in_lanes
def hazen_williams(resistance: Lanes, flow_m3_s: Lanes) -> tuple[Lanes, Lanes]:
    """Loss = resistance x flow^1.852, at a flow of 0 or more: loss / flow, and d loss / d flow."""
    secant = resistance * _power_0_852(flow_m3_s)
    return secant, 1.852 * secant


@in_lanes
def chezy_manning(resistance: Lanes, flow_m3_s: Lanes) -> tuple[Lanes, Lanes]:
    """Loss = resistance x flow^2, at a flow of 0 or more: loss / flow, and d loss / d flow."""
    secant = resistance * flow_m3_s
    return secant, 2.0 * secant


@in_lanes
def darcy_weisbach(
    resistance: Lanes, relative_roughness: Lanes, laminar_m3_s: Lanes, flow_m3_s: Lanes
) -> tuple[Lanes, Lanes]:
    """Darcy-Weisbach at a flow of 0 or more: loss / flow, and d loss / d flow.

    `laminar_m3_s` is the flow at which the Reynolds number is `LAMINAR`. Below it the friction
    factor is 64 / Re, so loss / flow stays what it is there.
    """
    flow = larger(flow_m3_s, laminar_m3_s)
    reynolds = LAMINAR * flow / laminar_m3_s
    f, growth = _swamee_jain(relative_roughness, larger(reynolds, TURBULENT))

    # In transitional flow, Dunlop's cubic joins the values and slopes of the other two laws.
    t = reynolds * (1 / LAMINAR) - 1.0  # from 0 to 1
    start, end_slope = 64 / LAMINAR, 0.5 * growth
    square = 3.0 * f - end_slope - start
    cube = end_slope - 2.0 * f + start
    transitional = reynolds < TURBULENT
    f = where(transitional, start + t * (t * (square + t * cube) - start), f)
    growth = where(transitional, (t + 1.0) * (t * (2.0 * square + 3.0 * t * cube) - start), growth)

    secant = resistance * flow * f
    return secant, where(
        flow_m3_s > laminar_m3_s, 2.0 * secant + resistance * flow * growth, secant
    )


@in_lanes
def _swamee_jain(relative_roughness: Lanes, reynolds: Lanes) -> tuple[Lanes, Lanes]:
    """The turbulent friction factor f = 0.25 / log10(e / 3.7 + 5.74 / Re^0.9)^2, and Re df/dRe."""
    viscous = 5.74 * _power_minus_0_9(reynolds)
    total = relative_roughness * (1 / 3.7) + viscous
    inverse = 1.0 / (total * log2(total))  # one division serves both results
    root = (0.5 / math.log10(2.0)) * total * inverse
    f = root * root
    return f, (1.8 / math.log(2.0)) * f * viscous * inverse
