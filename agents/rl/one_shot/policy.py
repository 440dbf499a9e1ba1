"""What the three one-shot learners share."""

from abc import ABC, abstractmethod

import numpy as np

from agents.base import State
from agents.rl.network import Adam, Network, Tensor
from agents.rl.one_shot.returns import Batch
from wdsenv.arrays import Floats, Ints

HIDDEN = 16  # units; the input is only the weights of the objectives
INPUT_RANGE = 4.0  # spreads the weights over the bends of the hidden units
FIRST_SPREAD = 0.25  # of a dial's range: the standard deviation of the first designs
LEAST_SPREAD = 0.15  # of the gap between two sizes; any less, and the next size is never tried
# Past the end of a dial, or narrower than this, a change has no effect and so no gradient would
# bring a distribution back. A weak spring does.
LEAST_WIDENING, SPRING = -4.0, 0.02


class Policy(ABC):
    """A network that is shown the weights of the objectives, and proposes designs for them.

    Args:
        levels: How many positions each dial has.
        centre: The positions round which the first designs lie.
        objectives: How many the problem has.
        rng: The source of chance.
    """

    def __init__(
        self, levels: Ints, centre: Floats, objectives: int, rng: np.random.Generator
    ) -> None:
        self.levels, self.centre, self.rng = levels, centre, rng
        self.network = Network(objectives, HIDDEN, len(levels) * self.outputs_per_dial())
        self.optimiser = Adam(self.network.initial(rng))

    @abstractmethod
    def outputs_per_dial(self) -> int:
        """How many numbers the network gives for each dial."""

    @abstractmethod
    def act(self, weights: Floats, count: int) -> Floats:
        """Draw designs.

        Args:
            weights: Of the objectives; they add up to 1.
            count: How many designs.

        Returns:
            Their positions, (count, dials).
        """

    @abstractmethod
    def learn(self, batch: Batch, ranges: Floats, rate: float, progress: float) -> None:
        """Improve the policy.

        Args:
            batch: The designs of the last `act`, with their scores.
            ranges: Of each objective over the front so far.
            rate: The learning rate.
            progress: From 0 to 1 over this policy's training.
        """

    def outputs(self, weights: Floats) -> Floats:
        """The network's outputs for these weights, (outputs a dial, dials)."""
        outputs, _ = self.network.forward(self.optimiser.parameters, _shown(weights))
        return outputs.reshape(-1, len(self.levels))

    def climb(self, weights: Floats, slope: Floats, rate: float) -> None:
        """Move the outputs for these weights along `slope`, which has their shape."""
        parameters, shown = self.optimiser.parameters, _shown(weights)
        _, hidden = self.network.forward(parameters, shown)
        gradient, _ = self.network.backward(parameters, shown, hidden, slope.reshape(1, -1))
        self.optimiser.climb(gradient, rate)

    def state(self) -> State:
        """The network and its optimiser, for `restore`."""
        return {"network": self.optimiser.state()}

    def restore(self, state: State) -> None:
        """Go on from what `state` returned."""
        self.optimiser.restore(state["network"])


class GaussianPolicy(Policy):
    """Draws each dial from a normal distribution, which is what makes sizes ordered."""

    def outputs_per_dial(self) -> int:
        """A mean and a spread."""
        return 2

    def distribution(self, weights: Floats) -> tuple[Floats, Floats]:
        """Each dial's mean and standard deviation, for these weights of the objectives."""
        shift, widening = self.outputs(weights)
        spread = FIRST_SPREAD * np.exp(widening.clip(max=0))
        return self.centre + FIRST_SPREAD * shift, spread + LEAST_SPREAD / self.levels

    def act(self, weights: Floats, count: int) -> Floats:
        """Draw designs. See `Policy.act`."""
        mean, spread = self.distribution(weights)
        return mean + spread * self.rng.standard_normal((count, len(mean)), np.float32)

    def improve(self, weights: Floats, by_mean: Floats, by_spread: Floats, rate: float) -> None:
        """Climb a gradient, but keep each distribution where it can still try another size.

        Args:
            weights: Of the objectives.
            by_mean: The gradient with respect to each mean, in standard deviations.
            by_spread: The gradient with respect to the logarithm of each spread.
            rate: The learning rate.
        """
        shift, widening = self.outputs(weights)
        mean = self.centre + FIRST_SPREAD * shift
        beyond = (mean - mean.clip(0, 1)) * self.levels
        overdone = widening - widening.clip(LEAST_WIDENING, 0)
        slope = np.array([by_mean - SPRING * beyond, by_spread - SPRING * overdone])
        self.climb(weights, slope, rate)


def _shown(weights: Floats) -> Tensor:
    return (INPUT_RANGE * (weights - weights.mean()))[None].astype(np.float32)
