"""Training by evolution strategies (Salimans et al. 2017).

A pipe's move shows in the result only many steps later, and mixed with those of all other pipes.
So whole episodes are compared, played by slightly different policies on the same network.
"""

from collections.abc import Iterator

import numpy as np

from agents.graph_policy.episode import Evaluate, play
from agents.graph_policy.networks import generated_problem
from agents.graph_policy.policy import NETWORK
from agents.rl.network import Adam, Tensor
from agents.rl.one_shot.returns import ranks
from wdsenv.arrays import Floats
from wdsenv.envs.resizing import Resizing
from wdsenv.problem.view import View

POLICIES = 16  # in a generation: one block of the screening solver
STEPS = 60  # of an episode
NOISE = 0.06  # on each parameter: enough to change some moves, and too little to spoil the policy
RATE = 0.015
COST_ALONE = 0.6  # the share of episodes without resilience, which are the hardest


def draw_weight(rng: np.random.Generator) -> float:
    """Choose the weight of resilience against cost for one generation.

    Args:
        rng: The source of chance.

    Returns:
        From 0 to 1.
    """
    return 0.0 if rng.random() < COST_ALONE else rng.random()


def generation(
    view: View,
    resizing: Resizing,
    evaluate: Evaluate,
    policy: Adam,
    start: Floats,
    weight: float,
    rate: float,
    rng: np.random.Generator,
) -> None:
    """Play `POLICIES` x `STEPS` evaluations, and move the policy towards those that did best.

    Args:
        view: The problem.
        resizing: Of that problem; it is begun anew.
        evaluate: Scores designs.
        policy: The network's parameters, which are changed.
        start: The design from which the episodes begin.
        weight: Of resilience against cost, from 0 to 1.
        rate: The learning rate.
        rng: The source of chance.
    """
    noise = rng.standard_normal((POLICIES // 2, NETWORK.size), np.float32)
    noise = np.vstack([noise, -noise])  # mirrored pairs cancel much of the luck
    resizing.begin(start, POLICIES)
    tried = policy.parameters + NOISE * noise
    losses = play(view, resizing, evaluate, tried, np.full(STEPS, weight), rng)
    policy.climb(-ranks(losses).astype(np.float32) @ noise / POLICIES, rate)


def train(networks: int, seed: int) -> Iterator[Tensor]:
    """Train a new policy, with one generation on each of many generated networks.

    Args:
        networks: How many.
        seed: The source of chance, for the networks too.

    Yields:
        The parameters after each generation. Before the first, the policy is its rule alone.
    """
    rng = np.random.default_rng(seed)
    policy = Adam(NETWORK.initial(rng))
    for done in range(networks):
        problem = generated_problem(rng)
        view, rate = View(problem), RATE * (1 - done / networks)
        start, weight = view.space.start, draw_weight(rng)
        generation(view, Resizing(view), problem.screen, policy, start, weight, rate, rng)
        yield policy.parameters
