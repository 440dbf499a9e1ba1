"""Episodes of the improvement environment, played for several policies side by side."""

from collections.abc import Callable

import numpy as np

from agents.graph_policy.policy import exchange_rate, moves
from agents.rl.network import Tensor
from wdsenv.arrays import Floats
from wdsenv.envs.resizing import Resizing
from wdsenv.problem.scores import Scores
from wdsenv.problem.view import View

Evaluate = Callable[..., Scores]  # takes designs and details=True
INFEASIBLE = 1e6  # added to a violation, so that it is worse than any feasible design's loss


def columns(view: View) -> tuple[int | None, int | None]:
    """Find the objectives that the policy trades.

    Args:
        view: The problem.

    Returns:
        The places of cost and of resilience among the objectives; None for one that is not there.
    """
    kinds = [(goal.kind or "").removeprefix("uniform ") for goal in view.objectives]
    cost, resilience = (kinds.index(k) if k in kinds else None for k in ("cost", "resilience"))
    return cost, resilience


def loss(view: View, losses: Floats, weight: float) -> Floats:
    """Judge designs as the policy does.

    Args:
        view: A problem that has cost among its objectives.
        losses: The designs' objectives, to be minimised, (designs, objectives).
        weight: Of resilience against cost, from 0 to 1.

    Returns:
        One number a design, to be minimised.
    """
    cost, resilience = columns(view)
    weakness = 0 if resilience is None else losses[:, resilience]
    return np.log1p(losses[:, cost].clip(0)) + exchange_rate(weight) * weakness


def play(
    view: View,
    resizing: Resizing,
    evaluate: Evaluate,
    parameters: Tensor,
    weights: Floats,
    rng: np.random.Generator,
) -> Floats:
    """Play one episode with each policy. Every step costs one evaluation for each.

    Args:
        view: The problem.
        resizing: A design for each policy, which is moved on.
        evaluate: Scores designs.
        parameters: A row for each policy.
        weights: Of resilience against cost, one for each step.
        rng: The source of chance. All policies get the same draws, so that luck does not rank them.

    Returns:
        Each policy's least loss at the last weight.
    """
    least = np.full(len(parameters), np.inf)
    for step, weight in enumerate(weights.tolist()):
        scores = evaluate(resizing.X, details=True)
        assert scores.state
        if_feasible = loss(view, scores.losses, weights[-1])
        least = np.fmin(
            least, np.where(scores.feasible, if_feasible, INFEASIBLE + scores.violation)
        )
        features = resizing.observe(scores.state)
        dice = rng.random(len(resizing.ladders))
        resizing.move(moves(parameters, features, weight, step / len(weights), dice))
    return least
