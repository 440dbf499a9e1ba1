"""What lies downstream of each link, found by following the flows of one hydraulic state."""

from typing import NamedTuple

import numpy as np

from wdsenv.arrays import Floats, Ints
from wdsenv.jit import compiled

STILL_M3_S = 1e-9  # a smaller flow has no direction


class Downstream(NamedTuple):
    """Tables of (designs, links), and one more. A link without flow has nothing downstream."""

    share: Floats  # the link's part in the inflow of the junction that it feeds
    served_m3_s: Floats  # the part of its flow that reaches consumers, and not a tank or reservoir
    price: Floats  # the sum of the junctions' prices, each by the share of its water that passes
    least_surplus_m: Floats  # of the junctions that its water reaches; infinite if there are none
    # (4, designs, junctions): each one's inflow, and the last three as if one link carried it all
    at_junctions: Floats


@compiled
def downstream(
    ends: Ints, flow_m3_s: Floats, demand_m3_s: Floats, price: Floats, surplus_m: Floats
) -> Downstream:
    """Carry the junctions' values up against the flow, from the ends of the network to its sources.

    A junction hands what it holds to the links that feed it, in proportion to their flows. Water
    that circles through a pump has no end to start from, so those links are given nothing.

    Args:
        ends: Each link's two nodes, (links, 2). Junctions have the lowest numbers.
        flow_m3_s: (designs, links).
        demand_m3_s: (designs, junctions).
        price: Any quantity that adds up, (designs, junctions).
        surplus_m: (designs, junctions).

    Returns:
        Each link's values.
    """
    shape, junctions = flow_m3_s.shape, surplus_m.shape[1]
    totals = np.stack((np.zeros(price.shape), demand_m3_s, price, surplus_m))
    unreached = np.full(shape, np.inf)
    found = Downstream(np.zeros(shape), np.zeros(shape), np.zeros(shape), unreached, totals)
    source, next_feed = np.empty(len(ends), np.int64), np.empty(len(ends), np.int64)
    ready = np.empty(junctions, np.int64)
    for design in range(shape[0]):
        # List each junction's feeds, and count the junctions that it feeds in turn.
        first_feed, waits_for = np.full(junctions, -1), np.zeros(junctions, np.int64)
        inflow, served = totals[0, design], totals[1, design]
        priced, least = totals[2, design], totals[3, design]
        for link in range(len(ends)):
            flow = flow_m3_s[design, link]
            source[link], fed = ends[link, int(flow < 0)], ends[link, int(flow >= 0)]
            if abs(flow) > STILL_M3_S and fed < junctions:
                next_feed[link], first_feed[fed] = first_feed[fed], link
                inflow[fed] += abs(flow)
                if source[link] < junctions:
                    waits_for[source[link]] += 1

        # A junction is ready once all that it feeds have reported to it (Kahn's algorithm).
        count = 0
        for node in range(junctions):
            if waits_for[node] == 0:
                ready[count], count = node, count + 1
        while count:
            count -= 1
            node = ready[count]
            link = first_feed[node]
            while link >= 0:
                share, above = abs(flow_m3_s[design, link]) / inflow[node], source[link]
                found.share[design, link] = share
                found.served_m3_s[design, link] = share * served[node]
                found.price[design, link] = share * priced[node]
                found.least_surplus_m[design, link] = least[node]
                if above < junctions:
                    served[above] += share * served[node]
                    priced[above] += share * priced[node]
                    least[above] = min(least[above], least[node])
                    waits_for[above] -= 1
                    if waits_for[above] == 0:
                        ready[count], count = above, count + 1
                link = next_feed[link]
    return found
