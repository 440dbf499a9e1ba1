"""`wdsenv rollout`: a policy and its baselines on the same unseen days."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from experiments.control import baselines
from experiments.control.contest import hold_contest, line_up
from experiments.control.days import UNSEEN_SEED, Days, play
from experiments.control.policy import Policy, TunedPolicy
from experiments.control.weeks import mean_interval, share_of_clean_days
from wdsenv.control.task import Task, load_task
from wdsenv.errors import InputError, keyword

UNSEEN_DAYS, TUNING_EPISODES = 100, 15_000  # the defaults in the operation environment
# What `controllers` may name there, and what the report calls it.
OF_ONE_DAY = {
    "policy": "policy",
    "triggers": "tuned triggers",
    "schedule": "fixed schedule",
    "file": "file's controls",
}


def rollout(
    policy: Policy | TunedPolicy | Task | str | Path,
    count: int | None = None,
    tuning_episodes: int | None = None,
    controllers: Sequence[str] | None = None,
    out: Path | None = None,
    on_progress: Callable[[float], None] = lambda done: None,
    **conditions: Any,
) -> dict[str, Any]:
    """Judge a policy and its baselines on the same episodes, which none was trained on.

    Args:
        policy: From `load_policy`. Or a control task, its name or its file: a built-in task
            brings its shipped policy.
        count: Of episodes. By default a control task's whole test period, and otherwise 100.
        tuning_episodes: To tune each baseline with. By default a built-in task's shipped values
            are kept.
        controllers: Their names; by default all that apply.
        out: A folder for a control task's report, rollout.html.
        on_progress: Is told the share of a control task's episodes that is done.
        **conditions: For a control task: `split`, `events` and `mismatch`, as for `ControlEnv`.

    Returns:
        Under "controllers", each one's mean `energy_cost` of an episode and its
        `share_without_violation` of days, each with its 95% interval.

    Raises:
        InputError: If a name or an argument is not valid.
    """
    if isinstance(policy, Policy) and policy.task is None:
        if conditions:
            raise InputError(
                f"{next(iter(conditions))} needs a control task, with a [control] table"
            )
        return _of_days(
            policy, count or UNSEEN_DAYS, tuning_episodes or TUNING_EPISODES, controllers
        )
    if isinstance(policy, Policy | TunedPolicy):
        task, trained = policy.task, getattr(policy, "controller", policy)
    else:
        task, trained = load_task(policy), None
    assert task
    players = line_up(task, controllers, trained, tuning_episodes)
    contest = hold_contest(task, players, count, on_progress, **conditions)
    if out:
        from experiments.control.report import write_report

        write_report(contest, out)
    return contest.report()


def _of_days(
    policy: Policy, count: int, tuning_episodes: int, names: Sequence[str] | None
) -> dict[str, Any]:
    """The rollout of a policy for the operation environment."""
    wanted = [keyword("controller", name, OF_ONE_DAY) for name in names or OF_ONE_DAY]
    env, seeds = policy.make_env(), range(UNSEEN_SEED, UNSEEN_SEED + count)
    played = {}
    if "policy" in wanted:
        played["policy"] = play(env, policy, seeds)
    if "triggers" in wanted and len(env.problem.network.tanks):
        played["triggers"] = play(env, baselines.tuned_triggers(env, tuning_episodes), seeds)
    if "schedule" in wanted:
        played["schedule"] = play(env, baselines.fixed_schedule(env, tuning_episodes), seeds)
    if "file" in wanted and (own := baselines.own_controls(env, seeds)):
        played["file"] = own
    limits = env.problem.spec.constraints
    return {
        "problem": env.problem.name,
        "days": count,
        "environment": policy.options,
        "tank_recovery": limits.tank_recovery,
        "tank_closure": limits.tank_closure,
        "controllers": {OF_ONE_DAY[name]: _summary(days) for name, days in played.items()},
    }


def _summary(days: Days) -> dict[str, Any]:
    return {
        "energy_cost": float(days.cost.mean()),
        "energy_cost_interval": mean_interval(days.cost),
        **share_of_clean_days(days.clean),
    }
