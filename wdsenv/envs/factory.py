"""Which environment a problem gets."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from wdsenv.envs.base import ProblemEnv
from wdsenv.envs.design import DesignEnv
from wdsenv.envs.operation import OperationEnv
from wdsenv.problem.problem import Problem, load_problem


def create(
    problem: str | Path | Problem,
    objectives: Sequence[str] | None = None,
    changes: Mapping[str, Any] | None = None,
    **options: Any,
) -> ProblemEnv:
    """The operation environment for a scheduling problem, unless a design `mode` is asked for."""
    loaded = load_problem(problem, objectives, changes)
    kind = OperationEnv if loaded.is_operation and "mode" not in options else DesignEnv
    return kind(loaded, **options)


create.metadata = ProblemEnv.metadata  # type: ignore[attr-defined]
