"""`wdsenv rollout`: a policy and its baselines on the same unseen days."""

from typing import Any

import numpy as np
from scipy import stats

from experiments.analysis.statistics import bootstrap
from experiments.control import baselines
from experiments.control.days import UNSEEN_SEED, Controller, Days, play
from experiments.control.policy import Policy


def rollout(policy: Policy, count: int, tuning_episodes: int) -> dict[str, Any]:
    """Mean cost and share of days without a violation, each with its 95% interval."""
    env, seeds = policy.make_env(), range(UNSEEN_SEED, UNSEEN_SEED + count)
    controllers: dict[str, Controller] = {"policy": policy}
    if len(env.problem.network.tanks):
        controllers["tuned triggers"] = baselines.tuned_triggers(env, tuning_episodes)
    controllers["fixed schedule"] = baselines.fixed_schedule(env, tuning_episodes)
    played = {name: play(env, controller, seeds) for name, controller in controllers.items()}
    if own := baselines.own_controls(env, seeds):
        played["file's controls"] = own
    limits = env.problem.spec.constraints
    return {
        "problem": env.problem.name,
        "days": count,
        "environment": policy.options,
        "tank_recovery": limits.tank_recovery,
        "tank_closure": limits.tank_closure,
        "controllers": {name: _summary(days) for name, days in played.items()},
    }


def _summary(days: Days) -> dict[str, Any]:
    share = stats.binomtest(int(days.clean.sum()), len(days.clean)).proportion_ci(method="wilson")
    return {
        "energy_cost": float(days.cost.mean()),
        "energy_cost_interval": bootstrap(days.cost, np.mean),
        "share_without_violation": float(days.clean.mean()),
        "share_interval": (float(share.low), float(share.high)),
    }
