"""The protocol of every solver."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from pydantic import Field

if TYPE_CHECKING:
    from wdsenv.envs.base import ProblemEnv
    from wdsenv.problem.problem import Problem

Probability = Annotated[float, Field(ge=0, le=1)]
Population = Annotated[int, Field(ge=4, le=10_000)]
Count = Annotated[int, Field(ge=1, le=10**9)]
Amount = Annotated[float, Field(ge=0, le=1e12)]


@dataclass
class Agent(ABC):
    """A dataclass whose fields are its settings.

    The runner calls `start` once and then `step` until the budget is spent, which interrupts the
    step, or until the agent sets `done`. Between steps it may pickle the agent and go on in
    another process, so keep all state on `self` and do not keep `env`.
    """

    done = False

    def objection(self, problem: Problem) -> str | None:
        """Why this agent cannot serve the problem, if it cannot."""
        return None

    @abstractmethod
    def start(self, env: ProblemEnv, budget: int, seed: int) -> None: ...

    @abstractmethod
    def step(self, env: ProblemEnv) -> None:
        """Spend some evaluations, through `env.evaluate` or `env.step`."""
