"""Which environment a problem gets."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import gymnasium as gym

from wdsenv.control.task import Task, is_task, load_task
from wdsenv.envs.base import ProblemEnv
from wdsenv.envs.control import ControlEnv
from wdsenv.envs.design import DesignEnv
from wdsenv.envs.improvement import ImprovementEnv
from wdsenv.envs.operation import OperationEnv
from wdsenv.envs.vector import ControlVectorEnv
from wdsenv.envs.wrappers import ScalarReward
from wdsenv.problem.problem import Problem, load_problem
from wdsenv.problem.source import Source


def create(
    problem: str | Path | Problem,
    objectives: Sequence[str] | None = None,
    changes: Mapping[str, Any] | None = None,
    **options: Any,
) -> ProblemEnv:
    """The operation environment for a scheduling problem, and otherwise the design environment.

    Args:
        problem: A built-in name, a TOML file or a `Problem`.
        objectives: Others than the problem's own.
        changes: Keys to merge into the problem file.
        **options: Those of the environment. A `mode` asks for a design environment, or with
            "improvement" for the improvement environment.

    Returns:
        The environment, without wrappers.

    Raises:
        InputError: If the problem or an option is not valid.
    """
    loaded = load_problem(problem, objectives, changes)
    if options.get("mode") == ImprovementEnv.mode:
        del options["mode"]
        return ImprovementEnv(loaded, **options)
    kind = OperationEnv if loaded.is_operation and "mode" not in options else DesignEnv
    return kind(loaded, **options)


def entry_point(problem: str | Path | Problem | Task, **options: Any) -> gym.Env:
    """What `gym.make` calls.

    Args:
        problem: A `Task`, or a name or file with a `[control]` table, gets a `ControlEnv`. Any
            other name or file, and a `Problem`, gets what `create` gives.
        **options: Those of `load_task` and `ControlEnv`, or of `create`. `scalar` asks for one
            number as the reward, which only control tasks give by default.

    Returns:
        The environment.
    """
    named = not isinstance(problem, Problem | Task) and "mode" not in options
    if isinstance(problem, Task) or (named and is_task(Source.find(problem))):  # type: ignore[arg-type]
        return ControlEnv(_task(problem, options), **options)
    scalar = options.pop("scalar", False)
    env = create(problem, **options)
    return ScalarReward(env) if scalar else env


def vector_entry_point(problem: str | Path | Task, **options: Any) -> ControlVectorEnv:
    """What `gym.make_vec` calls for a control task.

    Args:
        problem: The task, its name or its file.
        **options: Those of `load_task` and `ControlVectorEnv`.

    Returns:
        The vector environment.
    """
    return ControlVectorEnv(_task(problem, options), **options)


def _task(problem: str | Path | Problem | Task, options: dict[str, Any]) -> Task:
    """Load the task, taking its own options out of `options`."""
    return load_task(
        problem, *(options.pop(key, None) for key in ("objectives", "changes", "series"))
    )


create.metadata = entry_point.metadata = ProblemEnv.metadata  # type: ignore[attr-defined]
