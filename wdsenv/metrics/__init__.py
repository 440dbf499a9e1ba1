"""Objectives and constraints, as functions of simulated arrays."""

from dataclasses import replace
from typing import Any

import numpy as np

from wdsenv.arrays import Floats
from wdsenv.errors import InputError, unknown
from wdsenv.metrics import bursts, economics, entropy, leakage, pumping, quality, resilience
from wdsenv.metrics import service as s
from wdsenv.metrics import storage as t
from wdsenv.metrics.base import Constraint, DesignConstraint, Objective
from wdsenv.plugins import load

OBJECTIVES: dict[str, Objective] = {
    "cost": Objective(economics.cost, kind="cost"),
    "energy_cost": Objective(economics.energy_cost),
    "tank_cost": Objective(economics.tank_cost),
    "emissions": Objective(economics.emissions, "kg CO2-e/year"),
    "resilience_index": Objective(resilience.resilience_index, maximize=True, kind="resilience"),
    "network_resilience": Objective(
        resilience.network_resilience, maximize=True, kind="uniform resilience"
    ),
    "served_in_bursts": Objective(bursts.served_in_bursts, maximize=True),
    "flow_entropy": Objective(entropy.flow_entropy, maximize=True),
    "leakage": Objective(leakage.leakage, "L/s"),
    "water_age": Objective(quality.water_age, "h", quality="age"),
    "chlorine_penalty": Objective(quality.chlorine_penalty, quality="chlorine"),
    "pump_switches": Objective(pumping.pump_switches),
    "riser_closure": Objective(t.riser_closure, "h"),
}

CONSTRAINTS: dict[str, Constraint | DesignConstraint] = {
    "epanet_warnings": s.WARNINGS,
    "min_pressure_m": s.MIN_PRESSURE,
    "max_pressure_m": s.MAX_PRESSURE,
    "max_head_m": s.MAX_HEAD,
    "max_velocity_m_s": s.MAX_VELOCITY,
    "min_velocity_m_s": s.MIN_VELOCITY,
    "tank_mass_balance_m3": t.MASS_BALANCE,
    "tank_empty_steps": t.NEVER_EMPTY,
    "tank_closure_m": t.CLOSURE,
    "tank_recovery_m": t.RECOVERY,
    "tank_unused_fraction": t.UNUSED,
    "storage_m3": t.STORAGE,
    "pump_starts": pumping.STARTS,
    "min_served": leakage.MIN_SERVED,
    "tank_full_steps": t.NEVER_FULL,
    "tank_level_m": t.MIN_LEVEL,
    "max_cost": economics.MAX_COST,
    "max_headloss_m_km": s.MAX_GRADIENT,
    "tank_refill_m": t.REFILL,
    "pump_on_h": pumping.MIN_ON,
    "pump_off_h": pumping.MIN_OFF,
}


def find_objective(name: str) -> Objective:
    """A built-in objective, or a user's own as `module:name`.

    Args:
        name: As a problem file gives it.

    Returns:
        The objective.

    Raises:
        InputError: If there is none of that name.
    """
    if ":" in name:
        return load(name, "an Objective", lambda found: isinstance(found, Objective))
    if name not in OBJECTIVES:
        raise unknown("objective", name, OBJECTIVES)
    return OBJECTIVES[name]


def find_constraint(name: str) -> Constraint | DesignConstraint:
    """A user's own constraint, named as `module:name`.

    Args:
        name: As a problem file gives it.

    Returns:
        The constraint, with a check on the shape of what it gives.

    Raises:
        InputError: If there is none of that name.
    """
    if ":" not in name:
        raise InputError(f"constraints custom: {name!r} must have the form module:name")
    own = load(name, "a Constraint", lambda found: isinstance(found, Constraint | DesignConstraint))

    def checked(*given: Any) -> Floats:
        """Compiled code adds these up, and trusts their shape."""
        count = len(given[1].start) if isinstance(own, Constraint) else len(given[0].X)
        excess = np.asarray(own.excess(*given), dtype=float)
        if excess.ndim not in (1, 2) or len(excess) != count or np.isnan(excess).any():
            raise InputError(
                f"{name}: must give a number, or a row of them, for each of {count} runs; "
                f"it gave the shape {excess.shape}{', with NaN' * bool(np.isnan(excess).any())}"
            )
        excess = np.maximum(excess.reshape(count, -1), 0)
        return excess if isinstance(own, Constraint) else excess.sum(axis=1)

    return replace(own, excess=checked)
