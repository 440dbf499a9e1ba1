"""Gymnasium environments: one registered id for each built-in problem."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec

from wdsenv.benchmarks import FOLDER, problem_names

if TYPE_CHECKING:
    from wdsenv.control.task import Task
    from wdsenv.problem.problem import Problem

# The passive checker is off because it warns on vector rewards.
_COMMON: dict[str, Any] = {
    "entry_point": "wdsenv.envs.factory:entry_point",
    "disable_env_checker": True,
}
_VECTOR = "wdsenv.envs.factory:vector_entry_point"


def env_id(name: str) -> str:
    """A built-in problem's id: "van-zyl" has "wdsenv/VanZyl-v0"."""
    return f"wdsenv/{''.join(word.capitalize() for word in name.split('-'))}-v0"


def register() -> None:
    """Register the built-in problems. Control tasks also get their native vector environment."""
    for name in problem_names():
        is_task = b"\n[control]" in (FOLDER / f"{name}.toml").read_bytes()
        vector = _VECTOR if is_task else None
        gym.register(env_id(name), vector_entry_point=vector, kwargs={"problem": name}, **_COMMON)


def make(problem: "str | Path | Problem | Task", **options: Any) -> gym.Env:
    """The environment of any problem or control task.

    Args:
        problem: A built-in name, a TOML file, a `Problem` or a `Task`. A name or file with a
            `[control]` table is a control task.
        **options: Those of the environment, and `objectives` and `changes` as for `load_problem`.
            `scalar=True` asks for one number as the reward.

    Returns:
        The environment, in Gymnasium's usual wrappers.

    Raises:
        InputError: If the problem or an option is not valid.
    """
    return gym.make(EnvSpec("wdsenv/Problem-v0", **_COMMON), problem=problem, **options)
