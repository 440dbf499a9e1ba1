"""Running agents on problems, and reporting what they found."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from experiments.control.policy import load_policy
    from experiments.runs.comparison import compare
    from experiments.runs.result import Result, load_result
    from experiments.runs.single import solve

__all__ = ["Result", "compare", "load_policy", "load_result", "solve"]

# Imported at first use, so that the command line starts quickly.
_LAZY = {
    "Result": "runs.result",
    "compare": "runs.comparison",
    "load_policy": "control.policy",
    "load_result": "runs.result",
    "solve": "runs.single",
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'experiments' has no attribute {name!r}")
    return getattr(import_module(f"experiments.{_LAZY[name]}"), name)
