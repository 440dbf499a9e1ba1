"""Proximal policy optimisation (Schulman et al. 2017), for episodes of one step."""

import numpy as np

from agents.rl.one_shot.policy import GaussianPolicy
from agents.rl.one_shot.returns import Batch, advantages
from wdsenv.arrays import Floats

EPOCHS = 2  # passes over each batch
CLIP = 0.2  # the paper's limit on the change of an action's probability
ENTROPY = 0.15  # the first weight of the bonus for exploring, over sqrt(dials); it falls to 0


class OneShotPPO(GaussianPolicy):
    """PPO without a critic: a batch shares one observation, so its own ranks are the baseline."""

    def learn(self, batch: Batch, ranges: Floats, rate: float, progress: float) -> None:
        """Climb the clipped objective, the paper's equation 7. See `Policy.learn`."""
        weights = batch.weights[0]
        advantage = advantages(batch, weights / ranges)[:, None].astype(np.float32)
        for epoch in range(EPOCHS):
            mean, spread = self.distribution(weights)
            deviation = ((batch.positions - mean) / spread).astype(np.float32)
            log_density = -(deviation**2) / 2 - np.log(spread, dtype=np.float32)
            if epoch == 0:
                as_drawn = log_density
            # Each dial has its own ratio. Their product over hundreds of pipes would always clip.
            ratio = np.exp((log_density - as_drawn).clip(-1, 1))
            credit = advantage * ratio * (np.sign(advantage) * (ratio - 1) < CLIP)
            by_mean = (credit * deviation).mean(axis=0)
            by_spread = (credit * (deviation**2 - 1)).mean(axis=0)
            bonus = ENTROPY * (1 - progress) / np.sqrt(len(mean))
            self.improve(weights, by_mean, by_spread + bonus, rate)
