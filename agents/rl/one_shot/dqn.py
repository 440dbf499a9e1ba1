"""Deep Q-learning with a branch for each dial (Tavakoli et al. 2018), for episodes of one step."""

import numpy as np

from agents.base import State
from agents.rl.one_shot.policy import FIRST_SPREAD, Policy
from agents.rl.one_shot.replay import Replay
from agents.rl.one_shot.returns import Batch, advantages
from wdsenv.arrays import Floats, Ints

TEMPERATURE = 0.25  # of the Boltzmann exploration, in units of return
# Advantage learning (Bellemare et al. 2016) takes this share of an action's gap to the best one off
# its target. One pipe adds little to a design's return, and this widens the gaps until they show.
GAP_SHARE = 0.99
SHARING = 0.5  # of what is learnt about a size goes to each of its neighbours


class OneShotDQN(Policy):
    """Learns the value of each position of each dial. Arguments are those of `Policy`."""

    def __init__(
        self, levels: Ints, centre: Floats, objectives: int, rng: np.random.Generator
    ) -> None:
        super().__init__(levels, centre, objectives, rng)
        self._replay = Replay()
        level = np.arange(levels.max())[:, None]
        distance = ((level + 0.5) / levels - centre) / (FIRST_SPREAD + 0.5 / levels)
        self._first_values = np.where(level < levels, -TEMPERATURE * distance**2 / 2, -np.inf)

    def outputs_per_dial(self) -> int:
        """A value for each position."""
        return int(self.levels.max())

    def _values(self, weights: Floats) -> Floats:
        """Q, (positions, dials); minus infinity where a dial has no such position."""
        return self._first_values + _shared(self.outputs(weights))

    def act(self, weights: Floats, count: int) -> Floats:
        """Draw each dial's position by its value. See `Policy.act`."""
        values = self._values(weights)
        odds = np.exp((values - values.max(axis=0)) / TEMPERATURE).cumsum(axis=0)
        drawn = self.rng.random((count, 1, len(self.levels))) * odds[-1]
        return ((drawn > odds).sum(axis=1) + 0.5) / self.levels

    def learn(self, batch: Batch, ranges: Floats, rate: float, progress: float) -> None:
        """Descend each branch's squared error on replayed designs. See `Policy.learn`."""
        weights, dials = batch.weights[0], np.arange(len(self.levels))
        self._replay.add(batch)
        replayed = self._replay.sample(weights, self.rng)
        taken = (replayed.positions * self.levels).astype(int)
        values = self._values(weights)
        value = values[taken, dials]
        gap = values.max(axis=0) - value
        target = advantages(replayed, weights / ranges)[:, None] - GAP_SHARE * gap
        error = target - value
        slope = np.bincount((taken * len(dials) + dials).ravel(), error.ravel(), values.size)
        self.climb(weights, _shared(slope.reshape(values.shape)) / len(taken), rate)

    def state(self) -> State:
        """The network and the replay buffer, for `restore`."""
        return super().state() | {"replay": self._replay.state()}

    def restore(self, state: State) -> None:
        """Go on from what `state` returned."""
        super().restore(state)
        self._replay.restore(state["replay"])


def _shared(table: np.ndarray) -> Floats:
    """Add a share of each row to its neighbours. The map is its own transpose."""
    shared = table.copy()
    shared[1:] += SHARING * table[:-1]
    shared[:-1] += SHARING * table[1:]
    return shared
