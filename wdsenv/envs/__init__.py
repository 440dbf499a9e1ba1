"""Gymnasium environments: one registered id for each built-in problem."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec

from wdsenv.benchmarks import problem_names

if TYPE_CHECKING:
    from wdsenv.problem.problem import Problem

# The passive checker is off because it warns on vector rewards.
_COMMON: dict[str, Any] = {
    "entry_point": "wdsenv.envs.factory:entry_point",
    "disable_env_checker": True,
}


def env_id(name: str) -> str:
    return f"wdsenv/{''.join(word.capitalize() for word in name.split('-'))}-v0"


def register() -> None:
    for name in problem_names():
        gym.register(env_id(name), kwargs={"problem": name}, **_COMMON)


def make(problem: "str | Path | Problem", **options: Any) -> gym.Env:
    """The environment of any problem: a built-in name, a TOML file or a `Problem`."""
    return gym.make(EnvSpec("wdsenv/Problem-v0", **_COMMON), problem=problem, **options)
