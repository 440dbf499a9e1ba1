"""Costs and greenhouse gas emissions."""

import numpy as np

from wdsenv.arrays import Floats
from wdsenv.hydraulics.units import DAY, HOUR
from wdsenv.metrics.base import Outcome


def annuity(interest_rate: float, years: float) -> float:
    """The present worth of one unit a year."""
    return (1 - (1 + interest_rate) ** -years) / interest_rate if interest_rate > 1e-12 else years


def _energy_kwh(outcome: Outcome) -> Floats:
    """(rows, pumps), over EPANET's own steps. As in EPANET, a steady state lasts an hour."""
    trace = outcome.trace
    return trace.power_kw * (trace.step_s[:, None] / HOUR if outcome.network.duration_s else 1)


def _runs_a_year(outcome: Outcome) -> float:
    energy = outcome.parameters.energy
    runs = energy.runs_per_year or 365 * DAY / (outcome.network.duration_s or HOUR)
    return runs / energy.peak_factor


def energy_cost(outcome: Outcome) -> Floats:
    """Kurek and Ostfeld (2013), equation 4, over one run, with the file's demand charge."""
    trace, network = outcome.trace, outcome.network
    cost = trace.total((_energy_kwh(outcome) * network.price_per_kwh(trace.time_s)).sum(axis=1))
    if network.demand_charge_per_kw:
        cost += network.demand_charge_per_kw * trace.most(trace.power_kw.sum(axis=1))
    return cost


def cost(outcome: Outcome) -> Floats:
    """Prasad and Tanyimboh (2008), equation 1: capital, with energy unless the basis is capital."""
    capital, economics = outcome.plan.cost(outcome.X), outcome.parameters.economics
    if economics.basis == "capital":
        return capital
    worth = annuity(economics.interest_rate, economics.years) if economics.years else 1
    total = capital + worth * _runs_a_year(outcome) * energy_cost(outcome)
    return total / worth if economics.basis == "annual" else total


def tank_cost(outcome: Outcome) -> Floats:
    """Kurek and Ostfeld (2013), equation 8."""
    tanks = (outcome.plan.decisions.get(name) for name in ("tanks", "new_tanks"))
    return sum((d.cost(outcome.X) for d in tanks if d), np.zeros(len(outcome.X)))


def emissions(outcome: Outcome) -> Floats:
    """A year's emissions of new pipes and of pumping (Batchabani and Fuamba 2015, 2.2.2)."""
    kwh = outcome.trace.total(_energy_kwh(outcome).sum(axis=1)) * _runs_a_year(outcome)
    return outcome.plan.emissions(outcome.X) + kwh * outcome.parameters.energy.emissions_kg_per_kwh
