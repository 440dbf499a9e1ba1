"""Running agents on problems, and reporting what they found."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from experiments.control.policy import load_policy
    from experiments.control.rollout import rollout
    from experiments.control.training import train
    from experiments.runs.comparison import compare
    from experiments.runs.result import Result, load_result
    from experiments.runs.single import solve

__all__ = ["Result", "compare", "load_policy", "load_result", "rollout", "solve", "train"]

# Imported at first use, so that the command line starts quickly.
_LAZY = {
    "Result": "runs.result",
    "compare": "runs.comparison",
    "load_policy": "control.policy",
    "load_result": "runs.result",
    "rollout": "control.rollout",
    "solve": "runs.single",
    "train": "control.training",
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'experiments' has no attribute {name!r}")
    return getattr(import_module(f"experiments.{_LAZY[name]}"), name)
