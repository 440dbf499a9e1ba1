"""The tables that judge a design: its scores, its checks and its pumping, each beside today's."""

import numpy as np

from experiments.report.engineer.review import Review
from experiments.report.tables import Cell, Table, shown
from wdsenv.arrays import Floats
from wdsenv.engineering import incidents
from wdsenv.engineering.verdict import MINUTE, Check, Verdict
from wdsenv.hydraulics.network import Network
from wdsenv.hydraulics.trace import Trace
from wdsenv.hydraulics.units import HOUR
from wdsenv.metrics.pumping import starts

PASSES, FAILS = "passes", "fails"
WEAKEST_HYDRANTS = 10  # of each loading; finding an available flow takes a dozen runs
_CHECKS = {
    "epanet_warnings": "No EPANET warning",
    "min_pressure_m": "Least pressure",
    "max_pressure_m": "Greatest pressure",
    "max_head_m": "Greatest head",
    "max_velocity_m_s": "Greatest velocity",
    "min_velocity_m_s": "Least velocity",
    "max_headloss_m_km": "Greatest head-loss gradient",
    "min_served": "Demand served",
    "max_cost": "Greatest cost",
    "tank_level_m": "Least tank level",
    "tank_full_steps": "No tank fills to the brim",
    "tank_refill_m": "Tanks refill late in the week",
    "tank_mass_balance_m3": "No water from an empty tank",
    "tank_empty_steps": "No tank stays empty",
    "tank_emptied": "No tank runs empty",
    "tank_drift_m": "Tanks do not drift down",
    "tank_closure_m": "Tanks end where they began",
    "tank_recovery_m": "Tanks refill",
    "tank_unused_fraction": "Tanks are used",
    "storage_m3": "Storage in reserve",
    "pump_starts": "Pump starts",
    "pump_on_h": "Least time on",
    "pump_off_h": "Least time off",
}


def objective_title(review: Review, name: str) -> str:
    """An objective's name in words.

    Args:
        review: The run.
        name: One of its objectives.

    Returns:
        The name with its unit, if it has one.
    """
    unit = review.problem.objectives[review.problem.objective_names.index(name)].unit
    words = name if ":" in name else name.replace("_", " ").capitalize()
    return f"{words} ({unit})" if unit else words


def scores(review: Review) -> Table:
    """The design's objectives and verdict, beside today's and the cheapest verified design's.

    Args:
        review: A run that has a design.

    Returns:
        A row for each objective, and one for the checks. Empty columns are left out.
    """
    result, today = review.result, (review.result.baseline or {}).get("objectives", {})
    cheapest = _cheapest(review)
    rows: list[list[Cell]] = [
        [
            objective_title(review, name),
            value,
            today.get(name),
            _difference(value, today.get(name)),
            None if cheapest is None else result.objectives[cheapest, k],
        ]
        for k, (name, value) in enumerate(review.objectives.items())
    ]
    other = None if cheapest is None else "all pass"
    rows.append(["Checks", _tally(review.verdict), _tally(review.today), None, other])
    note = "" if today else "The run holds no figures for the network as it is today."
    table = Table("Scores", ["", review.label, "Today", "Change", "Cheapest verified"], rows, note)
    return table.only(table.columns)


def _cheapest(review: Review) -> int | None:
    """The place of the cheapest verified design, unless that is the recommended one."""
    result = review.result
    costs = [k for k, name in enumerate(result.objective_names) if "cost" in name]
    verified = np.flatnonzero(result.verified or [])
    if not costs or not len(verified):
        return None
    cheapest = int(verified[result.objectives[verified, costs[0]].argmin()])
    return None if cheapest == result.recommended else cheapest


def _difference(value: float, today: float | None) -> str | None:
    if today is None:
        return None
    share = f" ({value / today - 1:+.1%})" if today > 0 and value != today else ""
    return f"{'+' * (value > today)}{shown(value - today)}{share}"


def _tally(verdict: Verdict | None) -> str | None:
    if verdict is None:
        return None
    return (
        "all pass" if verdict.passed else f"{len(verdict.failures)} of {len(verdict.checks)} fail"
    )


def checks(review: Review) -> Table:
    """Each check with its verdict and margin, and how the network does on it today.

    Args:
        review: A run that has a design.

    Returns:
        A row for each check: first those that fail, and last those without a margin.
    """
    assert review.verdict
    today = review.today.checks if review.today else []
    before = {(check.constraint, check.loading, check.stage): check for check in today}
    runs: dict[tuple[str | None, ...], list[str]] = {}  # the runs that give one and the same row
    for check in sorted(review.verdict.checks, key=lambda c: (c.passed, c.margin is None)):
        others = f", and {len(check.shortfalls) - 1:,} more" if len(check.shortfalls) > 1 else ""
        old = before.get((check.constraint, check.loading, check.stage))
        row = (
            _CHECKS.get(check.constraint, check.constraint),
            PASSES if check.passed else FAILS,
            _margin(check),
            check.where + others or None,
            _outcome(old) if old else None,
        )
        runs.setdefault(row, []).append(
            check.loading + " (1-minute step)" * (check.stage == MINUTE)
        )
    rows: list[list[Cell]] = [
        [title, ", ".join(own), *rest] for (title, *rest), own in runs.items()
    ]
    note = "A margin is what there is to spare at the tightest place and moment."
    table = Table("Checks", ["Check", "Loading", "Verdict", "Margin", "Where", "Today"], rows, note)
    return table.only(table.columns)


def _outcome(check: Check) -> str:
    return (_margin(check) or PASSES) if check.passed else f"{FAILS}, {_margin(check)}"


def _margin(check: Check) -> str | None:
    if check.unsolved:
        return "no solution"
    if check.margin is None:
        return None
    digits = 0 if check.margin == round(check.margin) else 2 if abs(check.margin) >= 0.01 else 4
    return f"{check.margin + 0:+,.{digits}f} {check.unit}".strip()


def pumping(review: Review) -> Table:
    """Each pump's running hours, starts, energy and its cost, beside today's.

    Args:
        review: A run whose design has been simulated over time.

    Returns:
        A row for each pump, and the total.
    """
    assert review.simulated.over_time
    network, trace = review.simulated.over_time
    runs = {"": (network, trace)} | ({", today": review.run_today} if review.run_today else {})
    figures = {suffix: _pump_figures(*run) for suffix, run in runs.items()}
    columns = {
        name + suffix: own[name]
        for name in figures[""]
        for suffix, own in figures.items()
        if name != "Cost" or figures[""][name].any()
    }
    values = np.array(list(columns.values())).T[list(review.pumps)]
    rows: list[list[Cell]] = [
        [
            pump,
            *(
                f"{value:,.{'Hours' in name or 'Cost' in name:d}f}"
                for name, value in zip(columns, row)
            ),
        ]
        for pump, row in zip([*review.pumps.values(), "Total"], [*values, values.sum(axis=0)])
    ]
    note = f"Over {network.duration_s / HOUR:g} hours."
    if "Cost" in columns:
        note += " The cost leaves out any demand charge, and any change in stored water."
    return Table("Pumping", ["Pump", *columns], rows[:-1] if len(rows) == 2 else rows, note)


def _pump_figures(network: Network, trace: Trace) -> dict[str, Floats]:
    hours = trace.step_s[:, None] / HOUR
    energy_kwh = trace.power_kw * hours
    return {
        "Hours": ((trace.power_kw > 0) * hours).sum(axis=0),
        "Starts": starts(trace)[0],
        "kWh": energy_kwh.sum(axis=0),
        "Cost": (energy_kwh * network.price_per_kwh(trace.time_s)).sum(axis=0),
    }


def hydrants(review: Review) -> Table:
    """The weakest hydrants, with the flow that each can give.

    Args:
        review: A run that has a design.

    Returns:
        A row for each; none without a fire loading.
    """
    assert review.x is not None
    fires = any(loading.fire_flow_l_s for loading in review.problem.spec.loadings)
    found = incidents.hydrants(review.problem, review.x, WEAKEST_HYDRANTS) if fires else []
    rows: list[list[Cell]] = [
        [
            row["hydrant"],
            row["loading"],
            f"{row['required_l_s']:,.1f}",
            f"{'' if row['limited_by'] else 'over '}{row['available_l_s']:,.1f}",
            f"{row['pressure_m']:,.1f}",
            row["limited_by"].partition(" at ")[2] or row["limited_by"],
        ]
        for row in found
    ]
    columns = [
        "Hydrant",
        "Loading",
        "Required (L/s)",
        "Available (L/s)",
        "Pressure (m)",
        "Limited at",
    ]
    note = "The pressure is at the required flow. wdsenv evaluate --hydrants lists every hydrant."
    return Table("The weakest hydrants", columns, rows, note)


def cut_offs(review: Review) -> Table:
    """The bursts that leave consumers without a source.

    Args:
        review: A run that has a design.

    Returns:
        A row for each, the largest loss first.
    """
    rows: list[list[Cell]] = [
        [row["pipe"], row["loading"], row["cut_off"], f"{row['lost_l_s']:,.2f}"]
        for row in review.simulated.cut_offs
    ]
    note = (
        "No pipe size can cure these, so they fail no design. "
        "wdsenv evaluate --criticality lists every pipe."
    )
    columns = ["Pipe", "Loading", "Consumers cut off", "Demand lost (L/s)"]
    return Table("Bursts that cut consumers off", columns, rows, note)
