"""Which environment a problem gets."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import gymnasium as gym

from wdsenv.envs.base import ProblemEnv
from wdsenv.envs.design import DesignEnv
from wdsenv.envs.operation import OperationEnv
from wdsenv.envs.wrappers import ScalarReward
from wdsenv.problem.problem import Problem, load_problem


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
        **options: Those of the environment. A `mode` asks for a design environment.

    Returns:
        The environment, without wrappers.

    Raises:
        InputError: If the problem or an option is not valid.
    """
    loaded = load_problem(problem, objectives, changes)
    kind = OperationEnv if loaded.is_operation and "mode" not in options else DesignEnv
    return kind(loaded, **options)


def entry_point(problem: str | Path | Problem, scalar: bool = False, **options: Any) -> gym.Env:
    """What `gym.make` calls.

    Args:
        problem: A built-in name, a TOML file or a `Problem`.
        scalar: Whether the reward is one number, under the default weights of `ScalarReward`.
        **options: Those of `create`.

    Returns:
        The environment.
    """
    env = create(problem, **options)
    return ScalarReward(env) if scalar else env


create.metadata = entry_point.metadata = ProblemEnv.metadata  # type: ignore[attr-defined]
