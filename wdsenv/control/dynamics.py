"""The compiled step of many episodes: events, hydraulics, money, and the next observation."""

import numpy as np

from wdsenv.arrays import Bools, Floats, Ints
from wdsenv.control.bundle import Bundle
from wdsenv.control.observation import observe
from wdsenv.control.state import Outcome, State, Terms
from wdsenv.hydraulics import events, stepping
from wdsenv.hydraulics.stepping import Wiring, compiled_step, inlined
from wdsenv.hydraulics.units import HOUR


@compiled_step
def decode(actions: Floats, switched: Bools, is_box: bool, commands: Floats) -> int:
    """Turn actions into commands from 0 to 1.

    Args:
        actions: (episodes, actuators).
        switched: Which actuators are on or off.
        is_box: Whether actions run from -1 to 1, with a switch on above 0. If not they are 0 or 1.
        commands: Filled in, in the shape of `actions`.

    Returns:
        The flat position of the first action that is not valid, or -1.
    """
    for n in range(actions.shape[0]):
        for k in range(actions.shape[1]):
            action = actions[n, k]
            if not (-1 <= action <= 1 if is_box else action == 0 or action == 1):
                return n * actions.shape[1] + k
            commands[n, k] = 1.0 * (action > 0) if switched[k] else (action + 1) / 2
    return -1


@inlined
def _draw_water(project: int, first_pattern: int, terms: Terms, row: int, factors: Floats) -> None:
    of_week = row % len(terms.shares)
    for k, district in enumerate(terms.district_of):
        factors[k] = terms.history[row, district]["demand"] * terms.shares[of_week, k]
    stepping.set_demand(project, first_pattern, factors)


@compiled_step
def begin(run: Bundle, n: int, seen: np.ndarray) -> None:
    """Start episode `n` from its first row and its tanks' levels, and write its observation."""
    wiring, terms, state = run.wiring, run.terms, run.state
    episode, clock, answer = state.episodes[n], np.zeros(1, np.int64), np.zeros(1)
    project, row = episode["project"], episode["first_row"]
    events.clear(project, wiring)
    stepping.restart(
        project, wiring, state.tanks[n], row % len(terms.shares) * wiring.period_s, True
    )
    # The first readings come from the demand of the period before, as all later ones do.
    _draw_water(project, wiring.first_pattern, terms, row - 1, np.empty(len(terms.district_of)))
    stepping.operate(project, wiring.actuators, state.commands[n, 0])
    stepping.solve(project, wiring, state.pumps[n], clock, answer)
    for pump in state.pumps[n]:
        pump["starts"] = 0
    episode["row"], episode["worth"] = row, 0.0
    episode["start_m3"] = stepping.stored_m3(project, wiring, answer)
    observe(wiring, terms, state, n, seen, answer)


@inlined
def _starts_past_the_limit(terms: Terms, pumps: np.ndarray) -> int:
    extra = 0
    for pump in terms.pump_of:
        if pump >= 0:
            extra += max(pumps[pump]["starts"] - terms.max_starts, 0)
    return extra


@inlined
def _advance(
    wiring: Wiring, terms: Terms, state: State, n: int, factors: Floats, clock: Ints, answer: Floats
) -> Outcome:
    episode, tanks, pumps = state.episodes[n], state.tanks[n], state.pumps[n]
    project, row = episode["project"], episode["row"]
    commands = state.commands[n, row - episode["first_row"] + 1]
    _draw_water(project, wiring.first_pattern, terms, row, factors)
    if state.events.shape[1]:
        events.mend(project, wiring, state.events[n], row)
    stepping.operate(project, wiring.actuators, commands)
    if state.events.shape[1]:
        for event in state.events[n]:
            if row == event["begins"] and not event["junction"]:
                event["speed"] = pumps[event["pump"]]["speed"]
        events.impose(project, wiring, state.events[n], row)

    extra_starts = -_starts_past_the_limit(terms, pumps)
    period = stepping.run_period(project, wiring, tanks, pumps, clock, answer)
    extra_starts += _starts_past_the_limit(terms, pumps)
    episode["row"] = row + 1
    if not period.solved:
        week_s = (row + 1) % len(terms.shares) * wiring.period_s
        stepping.restart(project, wiring, tanks, week_s, True)

    pumping_cost = 0.0
    for k, pump in enumerate(pumps):
        pumping_cost += pump["energy_kwh"] * terms.prices[row, terms.tariff_of[k]]
        if (row + 1) % terms.per_day == 0:
            pump["starts"] = 0
    # Water is worth the energy that lifts it, at the last day's mean price. Each step pays for the
    # change in that worth, so the steps add up to the worth at the end, wherever the end comes.
    gained_m3 = stepping.stored_m3(project, wiring, answer) - episode["start_m3"]
    worth = gained_m3 * terms.stored_kwh_per_m3 * terms.recent_prices[row, 0]
    stored_water_cost, episode["worth"] = episode["worth"] - worth, worth

    prices, hours = terms.penalties, wiring.period_s / HOUR
    pressure_m_h = period.pressure_m_h if period.solved else stepping.CUT_OFF_M * hours
    violated = pressure_m_h > 0 or period.reserve_m_h > 0 or extra_starts > 0
    violation_cost = (
        prices.violation_per_h * hours * violated
        + prices.pressure_per_m_h * pressure_m_h
        + prices.reserve_per_m_h * period.reserve_m_h
        + prices.extra_start * extra_starts
    )
    return Outcome(
        pumping_cost,
        stored_water_cost,
        prices.quality_per_m3 * period.quality_m3,
        violation_cost,
        pressure_m_h,
        period.reserve_m_h,
        float(extra_starts),
        0.0 if period.solved else 1.0,
    )


@compiled_step
def step(
    run: Bundle,
    commands: Floats,
    observations: np.ndarray,
    outcomes: Floats,
    first: int,
    end: int,
) -> None:
    """Run one period of the episodes from `first` up to `end`.

    Args:
        run: The plant, the task and the episodes.
        commands: (episodes, actuators), from 0 to 1; NaN leaves an actuator as it is.
        observations: Filled in, (episodes, entries).
        outcomes: Filled in with the fields of `Outcome`, (episodes, fields).
        first: The first episode to run.
        end: The first not to run.
    """
    wiring, terms, state = run.wiring, run.terms, run.state
    factors, clock, answer = np.empty(len(terms.district_of)), np.zeros(1, np.int64), np.zeros(1)
    for n in range(first, end):
        done = state.episodes[n]["row"] - state.episodes[n]["first_row"]
        for k in range(commands.shape[1]):
            state.commands[n, done + 1, k] = commands[n, k]
        outcome = _advance(wiring, terms, state, n, factors, clock, answer)
        for k in range(len(outcome)):
            outcomes[n, k] = outcome[k]
        observe(wiring, terms, state, n, observations[n], answer)
