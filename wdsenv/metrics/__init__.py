"""Objectives and constraints, as functions of simulated arrays."""

from wdsenv.errors import unknown
from wdsenv.metrics import economics, entropy, leakage, pumping, quality, resilience
from wdsenv.metrics import service as s
from wdsenv.metrics import storage as t
from wdsenv.metrics.base import Constraint, Objective
from wdsenv.plugins import load

OBJECTIVES: dict[str, Objective] = {
    "cost": Objective(economics.cost),
    "energy_cost": Objective(economics.energy_cost),
    "tank_cost": Objective(economics.tank_cost),
    "emissions": Objective(economics.emissions, "kg CO2-e/year"),
    "resilience_index": Objective(resilience.resilience_index, maximize=True),
    "network_resilience": Objective(resilience.network_resilience, maximize=True),
    "flow_entropy": Objective(entropy.flow_entropy, maximize=True),
    "leakage": Objective(leakage.leakage, "L/s"),
    "water_age": Objective(quality.water_age, "h", quality="age"),
    "chlorine_penalty": Objective(quality.chlorine_penalty, quality="chlorine"),
    "pump_switches": Objective(pumping.pump_switches),
    "riser_closure": Objective(t.riser_closure, "h"),
}

CONSTRAINTS: dict[str, Constraint] = {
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
}


def find_objective(name: str) -> Objective:
    """A built-in objective, or a user's own as `module:name`."""
    if ":" in name:
        return load(name, "an Objective", lambda found: isinstance(found, Objective))
    if name not in OBJECTIVES:
        raise unknown("objective", name, OBJECTIVES)
    return OBJECTIVES[name]
