"""What `init --task design` and `init --task reinforce` write."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from wdsenv.arrays import Floats
from wdsenv.engineering import limits, pipe_tables
from wdsenv.engineering.diagnosis import largest_pipes
from wdsenv.engineering.drafting import Draft
from wdsenv.engineering.incidents import hydrants
from wdsenv.engineering.limits import TANK_SLACK, quoted
from wdsenv.engineering.lows import Lows
from wdsenv.engineering.stages import WEEK_H
from wdsenv.engineering.verdict import LOADINGS
from wdsenv.hydraulics.network import Network
from wdsenv.hydraulics.repairs import is_number
from wdsenv.hydraulics.units import HOUR
from wdsenv.problem.problem import Problem

LONGEST_RUN_H = 31 * 24  # a file that runs longer than a week is judged for as long, up to this
FIRE_PRESSURE_M = 14  # 20 psi, the usual least pressure while a hydrant is drawn on
# What the largest pipes reach is no fit limit, since only they would keep it. These are taken off.
REACH_M, REACH_SHARE = 1.0, 0.2
LOOSE_ACCURACY = 0.01  # past this, EPANET's heads go on settling after the first step of a run
SCAN_PERIODS = 500  # of the demand patterns at a time, to spare memory
EXAMPLES = """
# More loadings, to be copied:
# [[loadings]]
# name = "fire"
# fire_flow_l_s = 32  # at each junction in turn; or pass --fire-flow to init
# min_pressure_m = 14
# duration_h = 0
#
# [[loadings]]
# name = "burst"
# breaks = "all"  # each pipe closed in turn
# min_pressure_m = 14
# duration_h = 0
"""


@dataclass(frozen=True)
class Needs:
    """What a network must do beyond what it does today.

    Attributes:
        growth: The factor on all demands.
        growth_by_tag: The factor in its place for the junctions with each tag.
        fire_flow_l_s: What each hydrant must give on top of the peak demand; None for no fires.
        raises_pressure: Whether consumers that are below the standard today are to reach it.
    """

    growth: float = 1.0
    growth_by_tag: Mapping[str, float] = field(default_factory=dict)
    fire_flow_l_s: float | None = None
    raises_pressure: bool = False

    @property
    def demand_keys(self) -> str:
        """The lines of a loading that make demands grow."""
        by_tag = ", ".join(f"{quoted(tag)} = {f:g}" for tag, f in self.growth_by_tag.items())
        text = f"demand_factor = {self.growth:g}\n" if self.growth != 1 else ""
        return text + (by_tag and f"demand_factor_by_tag = {{ {by_tag} }}\n")


def design_tables(draft: Draft, reinforce: bool, catalog: str | None, needs: Needs) -> str:
    """The tables of a problem that sizes or reinforces a network's pipes.

    A design is searched for at the peak demand, and must hold for a week under the file's own
    controls. The limits are the usual ones, or no worse than today where today is worse. Under
    growth, fires or a higher standard, they go no further than the largest pipes can.

    Args:
        draft: The network.
        reinforce: Whether the pipes are in the ground already, and cost nothing to leave.
        catalog: The path of the user's catalogue, or None for placeholder prices.
        needs: What the network must do besides.

    Returns:
        The problem file after its header.

    Raises:
        InputError: If the catalogue cannot be read, or the network lacks a tag.
    """
    network, text = draft.network, _opening(draft, reinforce, catalog)
    times = _Times.of(network)
    today = draft.today(text + times.peak() + times.week())
    draft.warn_of_faults(today)
    if any(stage == LOADINGS for stage, _ in today.unsolved) and times.run_h:
        times = replace(times, run_h=0)  # a search needs a network that EPANET solves
        today = draft.today(text + times.peak(), further=False)
        draft.warn(
            "The problem therefore holds the peak alone, with the tanks as the file has them."
        )
    lows, grown = today, needs.demand_keys
    if grown or needs.raises_pressure:
        problem = draft.problem(text + times.peak(grown) + times.week(grown))
        lows = _within_reach(draft, problem, today, needs.raises_pressure)

    text += times.peak(grown) + _peak_limits(draft, lows) + times.week(grown)
    if grown:
        text += times.week(name="week at today's demand")
    constraints = draft.limits(lows, limits.tank_floors(network, lows.level))
    comment = "and the share that it reaches again in the last two days"
    constraints += limits.tank_table("tank_refill_at", comment, network, lows.refill - TANK_SLACK)
    if needs.fire_flow_l_s:
        fire = times.peak(grown, "fire") + f"fire_flow_l_s = {needs.fire_flow_l_s:g}\n"
        return text + _fire(draft, text, fire, constraints) + constraints
    return text + EXAMPLES + constraints


def _opening(draft: Draft, reinforce: bool, catalog: str | None) -> str:
    """The objectives and the pipes."""
    figures, text = draft.figures, 'objectives = ["cost", "network_resilience"]\n'
    if reinforce:
        text = 'objectives = ["cost"]  # add "network_resilience" to see what more would buy\n'
    if not catalog or (reinforce and pipe_tables.needs_cleaning(draft.network)):
        what = "The price of cleaning is a placeholder" if catalog else "Prices are placeholders"
        text += f'assumptions = ["{what}."]  # delete this once you have put in your own\n'
    text += f"""
# The analysis gives a peak demand of {1000 * figures["peak_demand_m3_s"]:,.1f} L/s.
# At 3 m/s, one pipe of {figures["max_diameter_mm"]} mm carries it.
"""
    return text + (pipe_tables.reinforcing if reinforce else pipe_tables.sizing)(draft, catalog)


@dataclass(frozen=True)
class _Times:
    """When a network is judged: at the hour of its peak demand, and over a run of some hours."""

    peak_h: float
    run_h: float  # 0 if nothing in the network changes with time

    @classmethod
    def of(cls, network: Network) -> "_Times":
        """The patterns decide, whatever duration the file has."""
        run_s = min(max(network.duration_s, WEEK_H * HOUR), LONGEST_RUN_H * HOUR)
        time_s = np.arange(0, run_s, network.pattern_step_s)
        chunks = np.array_split(time_s, len(time_s) // SCAN_PERIODS + 1)
        total = np.concatenate([network.demand_m3_s(t).clip(0).sum(axis=1) for t in chunks])
        timed = network.inp.rows("CONTROLS", "RULES", "TANKS")
        factors = {token for row in network.inp.rows("PATTERNS") for token in row.tokens[1:]}
        accuracy = [row.word(1) for row in network.inp.rows("OPTIONS") if row.starts("ACCU")]
        unsettled = any(is_number(word) and float(word) > LOOSE_ACCURACY for word in accuracy)
        varies = len(factors) > 1 or any(True for _ in timed) or unsettled
        first_peak = int(np.argmax(total >= total.max() * (1 - 1e-9)))
        return cls(time_s[first_peak] / HOUR, run_s / HOUR * varies)

    def peak(self, demand_keys: str = "", name: str = "peak demand") -> str:
        text = f'\n[[loadings]]\nname = "{name}"\n'
        if self.peak_h:
            text += f"start_h = {self.peak_h:.10g}\n"
        if self.peak_h and not self.run_h:
            text += "start_levels_m = {}\nstatuses = {}\n"
        return f"{text}duration_h = 0\n{demand_keys}"

    def week(self, demand_keys: str = "", name: str = "week") -> str:
        if not self.run_h:
            return ""
        return f"""
[[loadings]]  # under the file's own controls
name = "{name}"
duration_h = {self.run_h:.10g}
final = true  # run only for designs that the search would keep
{demand_keys}"""


def _peak_limits(draft: Draft, lows: Lows) -> str:
    """A consumer that runs dry in the week has next to no limit there, so the peak sets its own."""
    network = draft.network
    if not (network.has_demand & (lows.pressure_m < np.minimum(lows.first_pressure_m, 0))).any():
        return ""
    usual_m = limits.usual_pressures_m(network, draft.standard_m)
    exceptions = limits.pressure_exceptions("loadings", network, usual_m, lows.first_pressure_m)
    return f"min_pressure_m = {draft.standard_m:g}\n{exceptions}"


def _within_reach(draft: Draft, problem: Problem, today: Lows, raises_pressure: bool) -> Lows:
    """Today's lows, lowered to what pipes can do at all under a problem's demands."""
    network = draft.network
    built = Lows.of(problem, problem.space.start)
    largest = Lows.of(problem, largest_pipes(problem), further=False)

    def reach(name: str, margin: float) -> Floats:
        return np.maximum(getattr(built, name), getattr(largest, name) - margin)

    def pressure(name: str) -> Floats:
        exempt = network.has_demand & raises_pressure
        return np.minimum(reach(name, REACH_M), np.where(exempt, np.inf, getattr(today, name)))

    lows = replace(
        built,
        pressure_m=pressure("pressure_m"),
        first_pressure_m=pressure("first_pressure_m"),
        level=np.minimum(today.level, reach("level", TANK_SLACK)),
        refill=np.minimum(today.refill, reach("refill", TANK_SLACK)),
        served=min(today.served, max(built.served, largest.served)),
        warns=today.warns or largest.warns,
        unsolved={},
    )
    # Tell only of what is worse than today, or was to be raised.
    worse = lows.pressure_m < (np.inf if raises_pressure else today.pressure_m)
    news = replace(
        lows,
        pressure_m=np.where(worse, lows.pressure_m, np.inf),
        level=np.where(limits.tank_floors(network, today.level) > 0, lows.level, np.inf),
    )
    for fault in limits.faults(network, news, draft.standard_m, "Even with the largest pipes"):
        draft.warn(f"{fault} Their limits are lowered, since the cure is not in the pipes.")
    return lows


def _fire(draft: Draft, before: str, loading: str, constraints: str) -> str:
    """A fire at each junction in turn, smaller where even the largest pipes cannot feed it."""
    network, problem = draft.network, draft.problem(before + constraints)
    x = largest_pipes(problem)
    _, peak = next(problem.evaluator.simulate(x))
    pressure_m = (peak.head_m[0] - network.elevation_m)[: network.junction_count]
    too_high = [network.node_ids[j] for j in np.flatnonzero(pressure_m < FIRE_PRESSURE_M + REACH_M)]
    loading += f'min_pressure_m = {FIRE_PRESSURE_M}\nmin_pressure_no_demand_m = "none"\n'
    comment = "these have too little pressure even without a fire"
    loading += limits.table(
        "loadings.min_pressure_at_m", comment, dict.fromkeys(too_high, '"none"')
    )

    def with_flows(flows_l_s: Mapping[str, float]) -> str:
        entries = {id_: f"{flow:g}" for id_, flow in flows_l_s.items()}
        return loading + limits.table(
            "loadings.fire_flow_at_l_s", "these can have no more", entries
        )

    weak = dict.fromkeys(too_high, 0.0)
    for row in hydrants(draft.problem(before + with_flows(weak) + constraints), x):
        within_reach = math.floor((1 - REACH_SHARE) * row["available_l_s"])
        if row["available_l_s"] < row["required_l_s"]:
            weak[row["hydrant"]] = within_reach
    if weak:
        named = limits.listed([f"{id_} gets {flow:g} L/s" for id_, flow in weak.items()])
        draft.warn(f"Even the largest pipes cannot feed the fire at every junction: {named}.")
    return with_flows(weak)
