"""Problems and Gymnasium environments for water distribution networks."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from wdsenv.benchmarks import problem_names
from wdsenv.envs import make, register
from wdsenv.errors import InputError

if TYPE_CHECKING:
    from wdsenv.engineering.interchange import from_wntr, to_wntr
    from wdsenv.envs.wrappers import ScalarReward
    from wdsenv.metrics.base import Objective
    from wdsenv.problem.problem import Problem, load_problem

__all__ = [
    "InputError",
    "Objective",
    "Problem",
    "ScalarReward",
    "from_wntr",
    "load_problem",
    "make",
    "problem_names",
    "to_wntr",
]

# Imported at first use: they bring in numba.
_LAZY = {
    "Objective": "metrics.base",
    "Problem": "problem.problem",
    "ScalarReward": "envs.wrappers",
    "from_wntr": "engineering.interchange",
    "load_problem": "problem.problem",
    "to_wntr": "engineering.interchange",
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'wdsenv' has no attribute {name!r}")
    return getattr(import_module(f"wdsenv.{_LAZY[name]}"), name)


register()
