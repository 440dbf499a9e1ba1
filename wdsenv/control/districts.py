"""Which junctions form each district, and how a district's demand is shared among them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wdsenv.arrays import Floats, Ints
from wdsenv.control.spec import District
from wdsenv.errors import InputError, located, unknown
from wdsenv.hydraulics.network import Network
from wdsenv.hydraulics.stepping import WEEK
from wdsenv.hydraulics.units import DAY


class Districts(NamedTuple):
    """A district's demand is a multiple of its mean in the network file. At each time of the week
    it is shared among the district's junctions as the file shares it.

    Junctions of one district whose demands have the same shape share a *pattern*.

    Attributes:
        mean_m3_s: Each junction's mean demand over a week.
        pattern_of: Each junction's pattern; -1 for one in no district.
        district_of: Each pattern's district.
        shares: What a pattern's factor is for each unit of its district's demand,
            (periods of a week, patterns).
        shape: Each district's demand in the file, over its mean, (periods of a week, districts).
        weights: Each district's share of the demand of all.
    """

    mean_m3_s: Floats
    pattern_of: Ints
    district_of: Ints
    shares: Floats
    shape: Floats
    weights: Floats


def week_times_s(network: Network, period_s: int) -> Ints:
    """Times of the file's run that sample a week from its first midnight, which is Monday's.

    Args:
        network: The network.
        period_s: The length of a period.

    Returns:
        (periods of a week, samples), with one sample for each pattern step of a period.
    """
    step_s = min(network.pattern_step_s, period_s)
    offsets_s = np.arange(0, WEEK, period_s)[:, None] + np.arange(0, period_s, step_s)
    return -network.clock_start_s % DAY + offsets_s


def divide(network: Network, districts: Sequence[District], period_s: int) -> Districts:
    """Divide the consumers among the districts.

    Args:
        network: The network.
        districts: The tables of the task file.
        period_s: The length of a period.

    Returns:
        The division.

    Raises:
        InputError: If a name is unknown, a junction is in two districts, or a district has no
            demand.
    """
    times_s = week_times_s(network, period_s)
    demand_m3_s = np.array([network.demand_m3_s(times).mean(axis=0) for times in times_s])
    mean_m3_s = demand_m3_s.mean(axis=0)
    district_of_junction = _memberships(network, districts, mean_m3_s > 0)
    members = np.flatnonzero(district_of_junction >= 0)

    shapes = demand_m3_s[:, members] / mean_m3_s[members]
    keys = np.vstack([district_of_junction[members], shapes.round(9)]).T
    _, examples, patterns = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    pattern_of = np.full(len(mean_m3_s), -1)
    pattern_of[members] = patterns
    district_of = district_of_junction[members[examples]]

    totals_m3_s = demand_m3_s @ (district_of_junction[:, None] == np.arange(len(districts)))
    shape = totals_m3_s / totals_m3_s.mean(axis=0)
    own = shape[:, district_of]
    shares = np.divide(shapes[:, examples], own, out=np.ones(own.shape), where=own > 0)
    weights = totals_m3_s.sum(axis=0) / totals_m3_s.sum()
    return Districts(
        mean_m3_s, pattern_of, district_of, np.ascontiguousarray(shares), shape, weights
    )


def _memberships(network: Network, districts: Sequence[District], consumes: np.ndarray) -> Ints:
    """Each junction's district, or -1."""
    district_of = np.full(network.junction_count, -1)
    named = [_named_junctions(network, district, k) for k, district in enumerate(districts)]
    for k in sorted(range(len(districts)), key=lambda k: named[k] is None):
        junctions = np.array(named[k] if named[k] is not None else np.flatnonzero(district_of < 0))
        junctions = junctions.astype(int)[consumes[junctions.astype(int)]]
        if not len(junctions):
            raise InputError(f"districts #{k + 1}: none of its junctions has a demand")
        if (taken := junctions[district_of[junctions] >= 0]).size:
            raise InputError(
                f"districts #{k + 1}: junction {network.node_ids[taken[0]]} is in another district"
            )
        district_of[junctions] = k
    return district_of


def _named_junctions(network: Network, district: District, number: int) -> list[int] | None:
    if not (district.junctions or district.patterns or district.tags):
        return None
    inp, junctions = network.inp, set(network.ids("junction"))
    default = [row.tokens[1] for row in inp.rows("OPTIONS") if row.starts("PATT") and row.word(1)]
    pattern_of = {
        row.tokens[0]: [*row.tokens[position:], *default, "1"][0]
        for section, position in (("JUNCTIONS", 3), ("DEMANDS", 2))
        for row in reversed(list(inp.rows(section)))  # a junction's first demand decides
    }
    ids = list(district.junctions)
    with located(f"districts #{number + 1}"):
        for kind, wanted, label_of in (
            ("demand pattern", district.patterns, pattern_of),
            ("tag", district.tags, network.tags("node")),
        ):
            for label in set(wanted) - set(label_of.values()):
                raise unknown(kind, label, label_of.values())
            ids += [id_ for id_, label in label_of.items() if label in wanted and id_ in junctions]
        return sorted({network.number("junction", id_) for id_ in ids})
