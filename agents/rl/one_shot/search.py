"""The loop of a one-shot learner: draw weights, draw designs, score them, learn."""

import numpy as np

from agents.base import State
from agents.rl.one_shot.dials import Dials
from agents.rl.one_shot.policy import Policy
from agents.rl.one_shot.returns import Batch
from wdsenv.arrays import Floats
from wdsenv.envs.base import ProblemEnv
from wdsenv.problem.view import View

# A policy has settled after about this many evaluations for each dial and objective. A larger
# budget is better spent on several policies in turn, each of which may find another optimum.
EVALUATIONS_PER_DIAL = 500
LEAST_UPDATES = 50  # batches shrink, as far as `LEAST_BATCH`, until the budget allows this many
LEAST_BATCH = 4  # designs; fewer cannot be ranked to any purpose
# The learning rate applies as given to a policy that gets this many updates. With fewer it takes
# longer steps, by the square root of the shortfall, but no longer than still lets it settle.
FULL_RATE_UPDATES, MOST_RATE_FACTOR = 4000, 10
LAST_RATE = 0.1  # of the first learning rate
EDGE = 0.7  # the Dirichlet parameter of the weights; below 1, it favours the ends of the front


class OneShotSearch:
    """Trains policies on one problem until the budget is spent.

    Args:
        kind: The learner.
        view: The problem.
        budget: How many evaluations it may spend.
        seed: The source of chance.
        batch: How many designs to draw for each update, if the budget allows.
        rate: The first learning rate.
        known: Designs to search from, the most promising first; there may be none.

    Attributes:
        updates: How many batches it has learnt from.
    """

    def __init__(
        self,
        kind: type[Policy],
        view: View,
        budget: int,
        seed: int,
        batch: int,
        rate: float,
        known: Floats,
    ) -> None:
        self._kind, self._dials, self._rng = kind, Dials(view), np.random.default_rng(seed)
        self._objectives = objectives = len(view.objectives)
        self._batch = max(min(batch, budget // LEAST_UPDATES), LEAST_BATCH)
        policies = max(budget // (EVALUATIONS_PER_DIAL * len(self._dials) * objectives), 1)
        self._updates_each = -(-budget // (policies * self._batch))
        self._rate = rate * min((FULL_RATE_UPDATES / self._updates_each) ** 0.5, MOST_RATE_FACTOR)
        # The problem's own start is at the end of many dials, where half the draws would be lost.
        start = self._dials.positions(known[0] if len(known) else view.space.start)
        self._centre = start if len(known) else (start + 0.5) / 2
        # Row k holds the losses of the feasible design that is best in objective k.
        self._extremes = np.full((objectives, objectives), np.inf)
        self.updates = 0
        self._policy = self._new_policy()

    def _new_policy(self) -> Policy:
        return self._kind(self._dials.levels, self._centre, self._objectives, self._rng)

    def step(self, env: ProblemEnv) -> None:
        """Score one batch of designs, and learn from it.

        Args:
            env: The problem's environment.
        """
        progress = self.updates % self._updates_each / self._updates_each
        if self.updates and not progress:
            self._policy = self._new_policy()
        weights = self._rng.dirichlet(np.full(self._objectives, EDGE))
        positions = self._policy.act(weights, self._batch)
        scores = env.evaluate(self._dials.designs(positions))
        batch = Batch(
            np.tile(weights, (self._batch, 1)), positions, scores.losses, scores.violation
        )
        rate = self._rate * (1 - (1 - LAST_RATE) * progress)
        self._policy.learn(batch, self._ranges(batch), rate, progress)
        self.updates += 1

    def _ranges(self, batch: Batch) -> Floats:
        """Each objective's range over the front so far, or over the batch until there is one."""
        known = np.vstack([self._extremes, batch.losses[batch.violation == 0]])
        self._extremes = known[known.argmin(axis=0)]
        ranges = np.ptp(np.nan_to_num(self._extremes, posinf=0), axis=0)
        if not ranges.all():
            ranges = np.ptp(batch.losses, axis=0)
        return np.where(ranges > 0, ranges, 1)

    def state(self) -> State:
        """All that has changed since the search began, for `restore`."""
        return {
            "policy": self._policy.state(),
            "extremes": self._extremes,
            "centre": self._centre,
            "updates": self.updates,
            "rng": self._rng.bit_generator.state,
        }

    def restore(self, state: State) -> None:
        """Go on from where another search stopped.

        Args:
            state: What its `state` returned.
        """
        self._extremes, self._centre = state["extremes"], state["centre"]
        self.updates, self._policy = state["updates"], self._new_policy()
        self._policy.restore(state["policy"])
        self._rng.bit_generator.state = state["rng"]
