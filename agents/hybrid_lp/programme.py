"""The linear programme that sizes a branched network (Creaco and Franchini 2014, equations 6 to 9).

Each pipe is split into parts of different sizes, and the variables are their shares of its length.
The heads are variables too, which keeps the programme sparse. So is the shortfall at each limit,
so that there is always a solution.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from wdsenv.arrays import Floats, Ints

SHORTFALL_PRICE = 1e3  # of a metre of missing head, in costs of the dearest design
PRICE_SCALE = 1e3  # lifts the price of one part above the solver's tolerance


@dataclass
class Programme:
    """The programme's data: three arrays over the parts, and the rest over the junctions."""

    junction: Ints  # that each part's pipe feeds
    price: Floats  # of the whole pipe in that part's size, as a share of the dearest design
    loss_m: Floats  # of the whole pipe in that size
    upstream: Ints  # the node that supplies each junction; sources come after the junctions
    known_m: Floats  # its source's head if it lies at one, less the loss in a feeder that is fixed
    min_head_m: Floats  # minus infinity where there is no limit
    weight: Floats  # its share of the demand
    min_mean_head_m: float  # weighted by that; minus infinity for no limit

    def solve(self) -> Floats | None:
        """Each part's share of its pipe's length, or None if the solver fails."""
        parts, junctions = np.arange(len(self.junction)), np.arange(len(self.upstream))
        count, limits = len(junctions), len(junctions) + 1
        # A junction's head + the loss in its feeder - the head upstream = what is known.
        inner = self.upstream < count
        above = (np.ones(inner.sum()), (junctions[inner], self.upstream[inner]))
        heads = sparse.eye_array(count) - sparse.coo_array(above, (count, count))
        losses = sparse.coo_array((self.loss_m, (self.junction, parts)), (count, len(parts)))
        # Equation 7: the parts make up their pipe.
        fed, pipe = np.unique(self.junction, return_inverse=True)
        whole = sparse.coo_array((np.ones(len(parts)), (pipe, parts)), (len(fed), len(parts)))
        equal = sparse.block_array(
            [[losses, heads, sparse.coo_array((count, limits))], [whole, None, None]]
        )
        # Equations 8 and 9: each head, and their mean, with its shortfall, reaches its limit.
        least_m = np.append(self.min_head_m, self.min_mean_head_m)
        limited = sparse.vstack([sparse.eye_array(count), sparse.coo_array(self.weight[None])])
        reached = sparse.hstack(
            [sparse.coo_array((limits, len(parts))), limited, sparse.eye_array(limits)]
        ).tocsr()
        prices = np.concatenate([self.price, np.zeros(count), np.full(limits, SHORTFALL_PRICE)])
        solution = linprog(
            PRICE_SCALE * prices,
            A_ub=-reached[np.isfinite(least_m)],
            b_ub=-least_m[np.isfinite(least_m)],
            A_eq=equal,
            b_eq=np.append(self.known_m, np.ones(len(fed))),
            bounds=[(0, None)] * len(parts) + [(None, None)] * count + [(0, None)] * limits,
        )
        return solution.x[: len(parts)] if solution.success else None
