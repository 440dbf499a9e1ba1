"""Soft actor-critic (Haarnoja et al. 2018), for episodes of one step."""

import numpy as np

from agents.base import State
from agents.rl.network import Adam, Network, Tensor
from agents.rl.one_shot.policy import GaussianPolicy
from agents.rl.one_shot.replay import MINIBATCH, Replay
from agents.rl.one_shot.returns import Batch, advantages
from wdsenv.arrays import Floats, Ints

CRITIC_HIDDEN = 32
CRITIC_RATE = 1.5  # times the actor's: the critic must keep ahead of it
# The temperature holds the entropy to a target, as in the authors' second paper. The target falls,
# so that the spreads narrow by this power of e over the training.
NARROWING = 3.5
STIFFNESS = 0.1  # the temperature for each nat by which a dial falls short of the target


class OneShotSAC(GaussianPolicy):
    """An actor that climbs a learnt critic. Arguments are those of `Policy`.

    No step follows the first, so the critic's target is the return itself. That leaves no use for
    the paper's target networks and second critic, which steady a target that depends on the critic.
    """

    def __init__(
        self, levels: Ints, centre: Floats, objectives: int, rng: np.random.Generator
    ) -> None:
        super().__init__(levels, centre, objectives, rng)
        self._critic = Network(objectives + len(levels), CRITIC_HIDDEN, 1)
        self._critic_optimiser = Adam(self._critic.initial(rng))
        self._replay = Replay()

    def learn(self, batch: Batch, ranges: Floats, rate: float, progress: float) -> None:
        """Update the critic and then the actor. See `Policy.learn`."""
        weights, critic, optimiser = batch.weights[0], self._critic, self._critic_optimiser
        mean, spread = self.distribution(weights)

        def shown(deviation: np.ndarray) -> Tensor:
            """The critic sees an action by how it differs from the actor's mean."""
            observed = np.tile(weights, (len(deviation), 1))
            return np.hstack([observed, deviation], dtype=np.float32)

        # The critic descends its squared error on replayed designs.
        self._replay.add(batch)
        replayed = self._replay.sample(weights, self.rng)
        inputs = shown((replayed.positions - mean) / spread)
        value, hidden = critic.forward(optimiser.parameters, inputs)
        error = advantages(replayed, weights / ranges)[:, None] - value
        gradient, _ = critic.backward(optimiser.parameters, inputs, hidden, error / len(error))
        optimiser.climb(gradient, CRITIC_RATE * rate)

        # The actor climbs the critic's value of new actions, which cost no evaluation, and entropy.
        noise = self.rng.standard_normal((MINIBATCH, len(mean)), np.float32)
        inputs = shown(noise)
        value, hidden = critic.forward(optimiser.parameters, inputs)
        _, slope = critic.backward(optimiser.parameters, inputs, hidden, np.ones_like(value))
        slope = slope[:, len(weights) :]
        temperature = STIFFNESS * (-NARROWING * progress - self.outputs(weights)[1].mean())
        self.improve(weights, slope.mean(axis=0), (slope * noise).mean(axis=0) + temperature, rate)

    def state(self) -> State:
        """Both networks and the replay buffer, for `restore`."""
        critic = self._critic_optimiser.state()
        return super().state() | {"critic": critic, "replay": self._replay.state()}

    def restore(self, state: State) -> None:
        """Go on from what `state` returned."""
        super().restore(state)
        self._critic_optimiser.restore(state["critic"])
        self._replay.restore(state["replay"])
