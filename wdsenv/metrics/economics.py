"""Costs and greenhouse gas emissions."""

import math

import numpy as np

from wdsenv.arrays import Floats
from wdsenv.hydraulics.units import DAY, HOUR
from wdsenv.metrics.base import DesignConstraint, Outcome
from wdsenv.metrics.pumping import stored_water_cost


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


def _tariff_cost(outcome: Outcome) -> Floats:
    trace, network = outcome.trace, outcome.network
    paid = trace.total((_energy_kwh(outcome) * network.price_per_kwh(trace.time_s)).sum(axis=1))
    return (
        paid + stored_water_cost(outcome) if outcome.parameters.energy.stored_kwh_per_m3 else paid
    )


def _demand_charges(outcome: Outcome) -> Floats:
    """(designs, billing periods that the run enters): the charge on each period's peak power."""
    trace, network = outcome.trace, outcome.network
    period_s = outcome.parameters.energy.billing_period_days * DAY
    peak_kw = np.zeros((len(trace.start), max(math.ceil(network.duration_s / period_s), 1)))
    if network.demand_charge_per_kw:
        rows = np.flatnonzero((trace.step_s > 0) | (network.duration_s == 0))
        at = trace.run[rows], (trace.time_s[rows] // period_s).astype(int)
        np.maximum.at(peak_kw, at, trace.power_kw[rows].sum(axis=1))
    return network.demand_charge_per_kw * peak_kw


def energy_cost(outcome: Outcome) -> Floats:
    """The cost of pumping over the first loading, in the tariff's currency.

        sum over steps and pumps of (power x step x price) + demand charges

    This is equation 4 of Kurek and Ostfeld (2013). The file's demand charge is paid on the peak
    power of each billing period that the run enters, so once for a run of a day or a week.
    With `stored_kwh_per_m3`, `pumping.stored_water_cost` is added.
    """
    if not outcome.network.demand_charge_per_kw:
        return _tariff_cost(outcome)
    return _tariff_cost(outcome) + _demand_charges(outcome).sum(axis=1)


def cost(outcome: Outcome) -> Floats:
    """The cost of a design on the problem's basis (Prasad and Tanyimboh 2008, equation 1).

        present worth = capital + annuity x a year's energy bill
        annual        = present worth / annuity

    On the basis "capital" it is the capital alone. A year's bill is the run's cost at the tariff
    times the runs in a year, plus the demand charge times the billing periods in a year.
    """
    capital, economics = outcome.plan.cost(outcome.X), outcome.parameters.economics
    if economics.basis == "capital":
        return capital
    worth = annuity(economics.interest_rate, economics.years) if economics.years else 1
    total = capital + worth * _runs_a_year(outcome) * _tariff_cost(outcome)
    if outcome.network.demand_charge_per_kw:
        bills_a_year = 365 / outcome.parameters.energy.billing_period_days
        total += worth * bills_a_year * _demand_charges(outcome).mean(axis=1)
    return total / worth if economics.basis == "annual" else total


def _over_budget(outcome: Outcome) -> Floats:
    limit = outcome.runs[0][0].limits.max_cost or 0
    return np.maximum(cost(outcome) - limit, 0) / (limit or 1)


MAX_COST = DesignConstraint(
    _over_budget, lambda case: case.limits.max_cost is not None, weight=10, unit="of the limit"
)


def tank_cost(outcome: Outcome) -> Floats:
    """The cost of resized and new tanks, added up (Kurek and Ostfeld 2013, equation 8)."""
    tanks = (outcome.plan.decisions.get(name) for name in ("tanks", "new_tanks"))
    return sum((d.cost(outcome.X) for d in tanks if d), np.zeros(len(outcome.X)))


def emissions(outcome: Outcome) -> Floats:
    """A year's emissions of new pipes and of pumping (Batchabani and Fuamba 2015, 2.2.2).

    kg CO2-e = sum of (length x kg a metre) + a year's kWh x emissions_kg_per_kwh
    """
    kwh = outcome.trace.total(_energy_kwh(outcome).sum(axis=1)) * _runs_a_year(outcome)
    return outcome.plan.emissions(outcome.X) + kwh * outcome.parameters.energy.emissions_kg_per_kwh
