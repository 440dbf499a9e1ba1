"""The recent episodes, from which the off-policy learners draw."""

import numpy as np

from agents.base import State
from agents.rl.one_shot.returns import Batch
from wdsenv.arrays import Floats

CAPACITY = 96  # designs for each objective; older ones say little about the present policy
MINIBATCH = 48


class Replay:
    """A replay buffer. It keeps scores and not returns, so a design can teach any trade-off."""

    def __init__(self) -> None:
        self._kept: Batch | None = None

    def add(self, batch: Batch) -> None:
        """Keep a batch, and forget the oldest designs."""
        room = CAPACITY * batch.losses.shape[1]
        parts = zip(self._kept, batch) if self._kept else zip(batch)
        self._kept = Batch(*(np.concatenate(part)[-room:] for part in parts))

    def sample(self, weights: Floats, rng: np.random.Generator) -> Batch:
        """Draw a minibatch from the designs that were made for the most similar weights.

        Args:
            weights: Of the objectives.
            rng: The source of chance.

        Returns:
            Up to `MINIBATCH` designs.
        """
        assert self._kept
        distance = np.abs(self._kept.weights - weights).sum(axis=1)
        rows = np.lexsort((rng.random(len(distance)), distance))[:MINIBATCH]
        return Batch(*(array[rows] for array in self._kept))

    def state(self) -> State:
        """The designs and their scores, for `restore`."""
        return self._kept._asdict() if self._kept else {}

    def restore(self, state: State) -> None:
        """Go on from what `state` returned."""
        self._kept = Batch(**state) if state else None
