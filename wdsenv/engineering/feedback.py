"""What a search learns from a finalist that fails verification: a stricter working problem."""

from typing import Any

import numpy as np

from wdsenv.arrays import Floats
from wdsenv.decisions.timetables import timetable_among
from wdsenv.engineering.stages import (
    MINUTE_S,
    Stages,
    constraints_of,
    is_one_run,
    lasts_a_week,
    loading_tables,
    week_loading,
)
from wdsenv.engineering.verdict import LOADINGS, MINUTE, WEEK, Check, Verdict
from wdsenv.hydraulics.trace import Trace
from wdsenv.loadings.case import Case
from wdsenv.metrics.service import spare_pressure_m
from wdsenv.problem.problem import Problem

EXTRA_M = 0.02  # a limit is tightened by this much more than it failed by
# The search saw some room where verification saw none. The new limit also takes that room, up to:
MOST_ROOM_M = 0.5
TIGHT_M = 1.0  # a junction with less to spare at the start is likely to decide the search
RESERVE_SHARE = 0.02  # of its range: the further reserve of a tank that ran empty
# The most minutes x links of a run that finalists repeat at a one-minute step. That takes EPANET
# about five seconds.
LONGEST_REPEAT = 15_000_000
EMPTYING = ("tank_emptied", "tank_empty_steps", "tank_mass_balance_m3")
OF_THE_CYCLE = ("tank_recovery_m", "tank_closure_m", "tank_refill_m", "tank_drift_m")
CEILINGS = ("max_pressure_m", "max_head_m", "max_velocity_m_s", "max_headloss_m_km")


def tightened(
    working: Problem, x: Floats, verdict: Verdict, screened: bool = False
) -> dict[str, Any]:
    """The changes that make a search avoid what one design failed.

    A failure in the week makes the week a final loading. One at a one-minute step does the same
    for that run, because pumps and tanks switch at other moments in it and no margin foretells
    that. Pipes alone change pressures smoothly, so for them, and for a run that is too long to
    repeat, the limit is tightened by the difference between the two steps. Variables and
    objectives stay the same.

    Args:
        working: The problem that was searched: the user's, or one already tightened.
        x: The design.
        verdict: What `verify` found for it on the user's problem.
        screened: Whether the search is screened. A run at a one-minute step is then quick enough
            for every design, and not only for finalists.

    Returns:
        Changes for `load_problem(working, changes=...)`; none if there is nothing to learn.
    """
    failures = [check for check in verdict.failures if check.stage != LOADINGS]
    tables = {table["name"]: table for table in loading_tables(working)}
    if any(check.stage == WEEK for check in failures) and (week := week_loading(working)):
        tables[week["name"]] = week | {"final": True}
    constraints: dict[str, Any] = {}
    is_smooth = set(working.plan.decisions) == {"pipes"}
    for check in failures:
        case = next((case for case in working.cases if case.name == check.loading), None)
        if case is None and check.constraint not in ("tank_emptied", "tank_drift_m"):
            continue  # the week has just joined, and the search will see this failure itself
        case = case or working.cases[0]
        repeat = _by_the_minute(working, case, screened) if check.stage == MINUTE else {}
        if repeat and not is_smooth:
            tables |= repeat
        elif check.constraint in OF_THE_CYCLE:
            constraints |= _cycle(working, x, case, check)
        elif keys := _stricter(working, x, case, check):
            tables[check.loading] |= keys
        else:
            tables |= repeat
    changes: dict[str, Any] = {"constraints": constraints} if constraints else {}
    if list(tables.values()) != loading_tables(working):
        changes["loadings"] = list(tables.values())
    return changes


def _by_the_minute(working: Problem, case: Case, screened: bool) -> dict[str, dict[str, Any]]:
    """A loading's repeat at a one-minute step, by its name; none if it has one or can have none."""
    name, network = f"{case.name}, by the minute", case.network
    too_long = network.duration_s // MINUTE_S * len(network.link_ids) > LONGEST_REPEAT
    if too_long or not is_one_run(case) or any(other.name == name for other in working.cases):
        return {}
    table = loading_tables(working)[working.cases.index(case)]
    is_timetable = case.main and timetable_among(working.plan.decisions.values())
    for_all = screened and is_timetable and working.why_not_screened is None
    return {name: table | {"name": name, "step_min": 1, "final": not for_all}}


def anticipated(problem: Problem, x: Floats) -> dict[str, Any]:
    """The changes that spare a search the failures which its starting design foretells.

    A junction that is held to its lowest pressure of today often has that only at a one-minute
    step. At the problem's own step it then seems to have room, which a search would use up.

    Args:
        problem: The user's problem.
        x: The starting design.

    Returns:
        Changes that raise the tight junctions' limits, in the final loadings, by the difference
        between the two steps; none if no junction has a limit of its own.
    """
    held = [
        case
        for case in problem.cases
        if case.loading.final and (case.limits.min_pressure_at_m or case.limits.min_head_at_m)
    ]
    if not any(map(lasts_a_week, held)):
        return {}
    spare_m: dict[tuple[str, str], Floats] = {}
    for stage, case, trace, *_ in Stages(problem).runs(x, (LOADINGS, MINUTE)):
        least_m = spare_pressure_m(case, trace).min(axis=0)
        spare_m[stage, case.name] = np.minimum(least_m, spare_m.get((stage, case.name), np.inf))
    tables = loading_tables(problem)
    for table, case in zip(tables, problem.cases):
        if case not in held or (MINUTE, case.name) not in spare_m:
            continue
        own_m, fine_m = spare_m[LOADINGS, case.name], spare_m[MINUTE, case.name]
        misleading = (fine_m >= 0) & (fine_m < TIGHT_M) & (fine_m + EXTRA_M < own_m)
        if heads := {
            case.network.node_ids[j]: float(case.min_head_m[j] + own_m[j] - fine_m[j])
            for j in np.flatnonzero(misleading).tolist()
        }:
            table["min_head_at_m"] = case.limits.min_head_at_m | heads
    return {"loadings": tables} if tables != loading_tables(problem) else {}


def _stricter(working: Problem, x: Floats, case: Case, check: Check) -> dict[str, Any]:
    """A loading's keys that tighten the limit of a failed check, if it has one."""
    name, limits, network = check.constraint, case.limits, case.network
    if name in CEILINGS and getattr(limits, name) is not None:
        return {name: getattr(limits, name) - 2 * max(check.shortfalls.values())}
    if name == "min_velocity_m_s":
        return {name: (limits.min_velocity_m_s or 0) + 2 * max(check.shortfalls.values())}
    if name == "min_pressure_m":
        more_m = _more_m(working, x, case, check, "junction")
        heads = {j: case.min_head_m[network.number("junction", j)] + m for j, m in more_m.items()}
        finite = {junction: float(head) for junction, head in heads.items() if np.isfinite(head)}
        return {"min_head_at_m": limits.min_head_at_m | finite}
    if name == "tank_level_m" or name in EMPTYING:
        if name in EMPTYING:
            range_m = dict(zip(network.ids("tank"), _range_m(case)))
            more_m = {tank: RESERVE_SHARE * range_m[tank] for tank in check.shortfalls}
        else:
            more_m = _more_m(working, x, case, check, "tank")
        start = dict(zip(network.ids("tank"), _start_share(case)))
        shares = _raised(case, case.min_tank_level, more_m)
        if all(share < start[tank] for tank, share in shares.items()):
            return {"min_tank_level_at": limits.min_tank_level_at | shares}
    return {}


def _cycle(working: Problem, x: Floats, case: Case, check: Check) -> dict[str, Any]:
    """The keys of [constraints] that tighten the level to which tanks must return."""
    limits = case.limits
    if check.constraint == "tank_drift_m":  # back to the start, less the problem's own slack
        slack = max(limits.tank_recovery or 0, limits.tank_closure or 0, 0) + RESERVE_SHARE
        drifting = dict.fromkeys(check.shortfalls, 0.0)
        return {"tank_refill_at": _raised(case, _start_share(case) - slack, drifting)}
    more_m = _more_m(working, x, case, check, "tank")
    if check.constraint == "tank_refill_m":
        return {"tank_refill_at": _raised(case, case.tank_refill, more_m)}
    recovers = check.constraint == "tank_recovery_m"
    key, least = ("tank_recovery", -1) if recovers else ("tank_closure", 0)
    scale_m = _range_m(case) if recovers else np.maximum(case.network.start_level_m, EXTRA_M)
    share = max(m / scale_m[case.network.number("tank", tank)] for tank, m in more_m.items())
    return {key: float(max(getattr(limits, key) - share, least))}


def _more_m(working: Problem, x: Floats, case: Case, check: Check, kind: str) -> dict[str, float]:
    """By how much to tighten the limit of each failing place."""
    margin = constraints_of(working, case)[check.constraint].margin
    assert margin
    cases = [working.cases[0], case] if case.loading.outage_h else [case]
    runs: list[tuple[Case, Trace]] = list(working.evaluator.simulate(x, cases))
    room_m = np.min([margin(*run).min(axis=0) for run in runs if run[0] == case], axis=0)
    room_m = room_m.clip(0, MOST_ROOM_M)
    return {
        id_: float(room_m[case.network.number(kind, id_)]) + shortfall + EXTRA_M
        for id_, shortfall in check.shortfalls.items()
    }


def _range_m(case: Case) -> Floats:
    return np.maximum(case.network.max_level_m - case.network.min_level_m, EXTRA_M)


def _start_share(case: Case) -> Floats:
    return (case.network.start_level_m - case.network.min_level_m) / _range_m(case)


def _raised(case: Case, shares: Floats, more_m: dict[str, float]) -> dict[str, float]:
    """These tanks' shares of their range, each raised by some metres."""
    at = [case.network.number("tank", tank) for tank in more_m]
    raised = shares[at] + np.array(list(more_m.values())) / _range_m(case)[at]
    return dict(zip(more_m, raised.clip(0, 1).tolist()))
