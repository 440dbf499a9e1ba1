"""The protocol of every solver."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import Field

if TYPE_CHECKING:
    from wdsenv.envs.base import ProblemEnv
    from wdsenv.problem.problem import Problem

# Types for settings, which `agents.create` checks.
Probability = Annotated[float, Field(ge=0, le=1)]
Population = Annotated[int, Field(ge=4, le=10_000)]
Count = Annotated[int, Field(ge=1, le=10**9)]
Amount = Annotated[float, Field(ge=0, le=1e12)]

State = dict[str, Any]  # numpy arrays and JSON values, in dicts and lists of any depth


@dataclass
class Agent(ABC):
    """A solver: a dataclass whose fields are its settings.

    The runner calls `start` once and then `step`, until the agent sets `done` or the budget is
    spent, which interrupts the step. Between steps it may store the agent and go on in another
    process, so an agent does not keep `env`. It stores what `state` returns if the agent's own
    class defines `state` and `restore`, and otherwise it pickles the agent.

    Attributes:
        done: Set this to end the run before the budget is spent.
        initial_designs: Designs to search from, (designs, variables), the most promising first.
            The runner sets them before `start` if its caller has any. An agent may ignore them.
    """

    done = False
    initial_designs = np.empty((0, 0))

    def objection(self, problem: Problem) -> str | None:
        """Say why this agent cannot serve a problem.

        Args:
            problem: The problem that it is asked to solve.

        Returns:
            A reason for the user, or None if it can serve the problem.
        """
        return None

    @abstractmethod
    def start(self, env: ProblemEnv, budget: int, seed: int) -> None:
        """Begin a run. This may spend evaluations.

        Args:
            env: The problem's environment.
            budget: How many evaluations the agent may spend.
            seed: The only source of chance: one seed must give one run.
        """

    @abstractmethod
    def step(self, env: ProblemEnv) -> None:
        """Spend some evaluations, such as one generation's.

        Args:
            env: The problem's environment, whose `evaluate` and `step` score designs.
        """

    def notes(self) -> list[str]:
        """Tell the user what they should know about the run. The runner asks when it has ended.

        Returns:
            Whole sentences, such as that the budget was too small to learn anything.
        """
        return []

    def state(self) -> State:
        """Describe the run between two steps, as data.

        Returns:
            All that `restore` cannot derive from the settings and its other arguments: numpy
            arrays and JSON values, in dicts with text keys and in lists. The runner copies it at
            once. A random generator's state is `rng.bit_generator.state`.
        """
        raise NotImplementedError

    def restore(self, env: ProblemEnv, budget: int, seed: int, state: State) -> None:
        """Go on with a stored run. The runner calls this on a new agent, in place of `start`.

        It spends no evaluations, and the steps that follow are those of an unbroken run.

        Args:
            env: The problem's environment.
            budget: What `start` was given.
            seed: What `start` was given.
            state: What `state` returned. Tuples come back as lists.
        """
        raise NotImplementedError


def restored_generator(state: State) -> np.random.Generator:
    """Make a random generator that goes on where another stopped.

    Args:
        state: The other's `bit_generator.state`.

    Returns:
        A generator of the kind that `numpy.random.default_rng` makes.
    """
    rng = np.random.default_rng(0)
    rng.bit_generator.state = state
    return rng
