"""`wdsenv train`."""

import json
import pickle
import shutil
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

import agents
from agents.rl.agent import Learning
from experiments.control.days import TUNING_SEED, play
from experiments.control.policy import Policy
from experiments.runs.display import progress_bar
from experiments.runs.interrupt import polite_interrupt
from experiments.runs.job import Budget, Seed
from experiments.runs.result import read_arrays, write_arrays
from wdsenv.envs.operation import OperationEnv
from wdsenv.errors import InputError
from wdsenv.problem.problem import Problem, load_problem
from wdsenv.schema import Positive, validate

STEPS = 6144  # between looks at the clock and the log
CHECKS = 25  # of the policy on the tuning days, each followed by a checkpoint
TUNING_DAYS = 100


def control_problem(problem: str | Path | Problem, recovery_tolerance: float | None) -> Problem:
    """The problem as a controller meets it: the tanks as built, and energy cost to minimise.

    A `recovery_tolerance` replaces the problem's own rule on where tanks must end.
    """
    loaded = load_problem(problem)
    if not loaded.is_operation:
        raise InputError(
            f"{loaded.name} is not an operation problem: it needs [[schedules]] and no [[pipes]]"
        )
    changes: dict[str, Any] = {"tanks": None, "doses": None}
    limits = loaded.spec.constraints
    if recovery_tolerance is not None and (limits.tank_recovery, limits.tank_closure) != (
        None,
        None,
    ):
        changes["constraints"] = {"tank_recovery": recovery_tolerance, "tank_closure": None}
    return load_problem(loaded, ["energy_cost"], changes)


def train(
    problem: Problem,
    agent: str,
    out: Path,
    steps: int,
    options: Mapping[str, Any],
    *,
    seed: int = 0,
    minutes: float | None = None,
    settings: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> bool:
    """Train, keeping in `out` the policy that did best on the tuning days. The same call resumes.

    Returns whether the training reached its end.
    """
    solver = agents.create(agent, settings)
    if not isinstance(solver, Learning):
        raise InputError(f"{agent} learns no policy; use ppo, sac, dqn or sb3")
    if objection := solver.objection(problem):
        raise InputError(f"{agent} cannot be trained on {problem.name}: {objection}")
    steps, seed = validate(Budget, steps, "steps"), validate(Seed, seed, "seed")
    limit_s = np.inf if minutes is None else 60 * validate(Positive, minutes, "minutes")
    env, path = OperationEnv(problem, **options), out / "training.npz"
    identity = json.dumps(
        [
            problem.source.digests(),
            agent,
            agents.settings_of(solver),
            dict(options),
            steps,
            minutes,
            seed,
        ]
    )
    if path.exists() and not overwrite:
        stored = read_arrays(path)
        if stored["identity"].item() != identity:
            raise InputError(
                f"{out} holds another training. Choose another --out, or pass --overwrite"
            )
        learner, spent_s, best = (
            pickle.loads(stored["learner"].tobytes()),
            float(stored["seconds"]),
            tuple(stored["best"]),
        )
    elif (out / "problem.json").exists() and not overwrite:
        raise InputError(f"{out} holds another run. Choose another --out, or pass --overwrite")
    else:
        learner, spent_s, best = solver.learner(env, seed), 0.0, (np.inf, np.inf)
        shutil.rmtree(out / "tensorboard", ignore_errors=True)
        (out / "policy.json").unlink(missing_ok=True)
        write_arrays(
            path,
            identity=identity,
            learner=np.frombuffer(pickle.dumps(learner), np.uint8),
            seconds=0,
            best=best,
        )

    from stable_baselines3.common.logger import configure

    logger, began = configure(str(out / "tensorboard"), ["tensorboard"]), time.monotonic() - spent_s

    def done() -> float:
        return min(
            1, max(learner.model.num_timesteps / steps, (time.monotonic() - began) / limit_s)
        )

    checked, days = int(done() * CHECKS), min(TUNING_DAYS, steps // 10_000 + 2)
    with (
        polite_interrupt() as interrupted,
        progress_bar(f"training {agent}", 100, progress) as show,
    ):
        while checked < CHECKS and not interrupted():
            learner.learn(min(STEPS, steps), solver.learning_rate, done(), logger=logger)
            show(int(100 * done()))
            if int(done() * CHECKS) == checked and not interrupted():
                continue
            checked, seen = int(done() * CHECKS), learner.normalizer.obs_rms
            policy = Policy(
                learner.model,
                solver.algorithm,
                solver.actions,
                seen.mean,
                seen.var,
                problem,
                dict(options),
                learner.model.num_timesteps,
            )
            played = play(env, policy, range(TUNING_SEED, TUNING_SEED + days))
            logger.record("tuning_days/energy_cost", played.cost.mean())
            logger.record("tuning_days/without_violation", played.clean.mean())
            if played.merit() <= best:
                best = played.merit()
                policy.save(out)
            state = np.frombuffer(pickle.dumps(learner), np.uint8)
            write_arrays(
                path, identity=identity, learner=state, seconds=time.monotonic() - began, best=best
            )
    logger.dump(learner.model.num_timesteps)
    logger.close()
    return checked == CHECKS
