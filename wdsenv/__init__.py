"""Problems and Gymnasium environments for water distribution networks.

The names in `__all__` are the public API.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from wdsenv.benchmarks import problem_names
from wdsenv.envs import make, register
from wdsenv.errors import InputError

if TYPE_CHECKING:
    from wdsenv.control.task import Task, load_task
    from wdsenv.decisions.space import Space
    from wdsenv.engineering.export import export
    from wdsenv.engineering.interchange import from_wntr, to_wntr
    from wdsenv.envs.control import ControlEnv
    from wdsenv.envs.design import DesignEnv
    from wdsenv.envs.improvement import ImprovementEnv
    from wdsenv.envs.operation import OperationEnv
    from wdsenv.envs.vector import ControlVectorEnv
    from wdsenv.envs.wrappers import ScalarReward
    from wdsenv.hydraulics.trace import Trace
    from wdsenv.metrics.base import Constraint, DesignConstraint, Objective, Outcome
    from wdsenv.problem.problem import Problem, load_problem
    from wdsenv.problem.scores import Scores
    from wdsenv.problem.view import View

__version__ = "0.2.0"

__all__ = [
    "Constraint",
    "ControlEnv",
    "ControlVectorEnv",
    "DesignConstraint",
    "DesignEnv",
    "ImprovementEnv",
    "InputError",
    "Objective",
    "OperationEnv",
    "Outcome",
    "Problem",
    "ScalarReward",
    "Scores",
    "Space",
    "Task",
    "Trace",
    "View",
    "__version__",
    "export",
    "from_wntr",
    "load_problem",
    "load_task",
    "make",
    "problem_names",
    "to_wntr",
]

# Imported at first use: they bring in numba.
_LAZY = {
    "Constraint": "metrics.base",
    "ControlEnv": "envs.control",
    "ControlVectorEnv": "envs.vector",
    "DesignConstraint": "metrics.base",
    "DesignEnv": "envs.design",
    "ImprovementEnv": "envs.improvement",
    "Objective": "metrics.base",
    "OperationEnv": "envs.operation",
    "Outcome": "metrics.base",
    "Problem": "problem.problem",
    "ScalarReward": "envs.wrappers",
    "Scores": "problem.scores",
    "Space": "decisions.space",
    "Task": "control.task",
    "Trace": "hydraulics.trace",
    "View": "problem.view",
    "export": "engineering.export",
    "from_wntr": "engineering.interchange",
    "load_problem": "problem.problem",
    "load_task": "control.task",
    "to_wntr": "engineering.interchange",
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'wdsenv' has no attribute {name!r}")
    return getattr(import_module(f"wdsenv.{_LAZY[name]}"), name)


register()
