"""One agent on one problem with one seed, run in slices that can be stored and resumed."""

import json
import pickle
import time
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any

from numpy.typing import ArrayLike
from pydantic import Field

import agents
from experiments.runs import snapshot
from experiments.runs.ledger import BudgetSpent, Ledger, Progress
from wdsenv.envs.factory import create
from wdsenv.errors import InputError
from wdsenv.problem.problem import MAX_WORKERS, Problem
from wdsenv.problem.source import Source
from wdsenv.schema import validate

Budget = Annotated[int, Field(ge=1, le=10**10)]
Seed = Annotated[int, Field(ge=0, lt=2**32)]
Workers = Annotated[int, Field(ge=1, le=MAX_WORKERS)]
IDLE_STEPS = 200  # an agent that evaluates nothing for this many steps has run out of designs


@dataclass(frozen=True)
class Job:
    source: Source
    agent: str
    settings: dict[str, Any]
    seed: int
    budget: int
    problem_label: str
    agent_label: str
    workers: int = 1

    @classmethod
    def checked(
        cls,
        problem: Problem,
        agent: str,
        settings: Mapping[str, Any] | None,
        seed: int,
        budget: int,
        workers: int = 1,
        labels: tuple[str, str] | None = None,
    ) -> "Job":
        solver = agents.create(agent, settings)
        if not len(problem.space):
            raise InputError(f"{problem.source.origin}: nothing is left to decide")
        if objection := solver.objection(problem):
            raise InputError(f"{agent} cannot solve {problem.name}: {objection}")
        numbers = validate(Seed, seed, "seed"), validate(Budget, budget, "budget")
        names = labels or (problem.name, agent)
        return cls(
            problem.source,
            agent,
            agents.settings_of(solver),
            *numbers,
            *names,
            validate(Workers, workers, "workers"),
        )

    def identity(self) -> dict[str, Any]:
        """What must be the same for a stored run to be this one."""
        settings = json.loads(json.dumps(self.settings, default=repr))
        return {
            "agent": self.agent,
            "settings": settings,
            "seed": self.seed,
            "budget": self.budget,
            "hashes": self.source.digests(),
        }


@dataclass
class Checkpoint:
    """A run at one moment: enough to report it, and to go on with it.

    Attributes:
        progress: The runner's account.
        agent: The agent's snapshot. It is empty before the start and after the end.
        status: "running", "finished", "interrupted" or "failed".
        error: What went wrong, in a line.
        trace: The error's traceback.
        agent_began: How many evaluations had been spent when the agent started.
    """

    progress: Progress
    agent: snapshot.Snapshot = field(default_factory=dict, repr=False)
    status: str = "running"
    error: str = ""
    trace: str = field(default="", repr=False)
    agent_began: int = 0


class Session:
    """A run that is going on in this process.

    Args:
        job: What to run.
        problem: The job's problem, loaded.
        checkpoint: Where to go on from, or None for a new run.
        initial_designs: For a new run, designs to search from, (designs, variables), the most
            promising first. They are scored first, out of the budget, so the front is no worse
            than they are. Then the agent gets them as `Agent.initial_designs`.

    Attributes:
        status: "running", "finished" or "failed".
        ledger: The run's account.
    """

    def __init__(
        self,
        job: Job,
        problem: Problem,
        checkpoint: Checkpoint | None,
        initial_designs: ArrayLike | None = None,
    ) -> None:
        self._job, self.status, self._error = job, "running", ("", "")
        if not (checkpoint and checkpoint.agent):
            checkpoint = Checkpoint(Progress.empty(problem))
        self._env = create(problem)
        self._env.monitor = self.ledger = Ledger(
            problem, job.budget, job.workers, checkpoint.progress
        )
        self._initial = None if initial_designs is None else problem.space.check(initial_designs)
        self._began, self._idle = checkpoint.agent_began, 0
        self._agent = self._restored(checkpoint.agent) if checkpoint.agent else None

    def _restored(self, stored: snapshot.Snapshot) -> agents.Agent:
        if "pickle" in stored:
            return pickle.loads(stored["pickle"].tobytes())
        job = self._job
        agent = agents.find(job.agent)(**job.settings)
        agent.restore(self._env, job.budget - self._began, job.seed, snapshot.unpack(stored))
        return agent

    def advance(self, stop: Callable[[], bool]) -> None:
        """Take at least one step, and more until `stop()` or the end."""
        try:
            while self.status == "running":
                self._step()
                if stop():
                    return
        except BudgetSpent:
            self.status = "finished"
        except Exception as error:  # the agent's or an objective's; other runs go on
            self.status = "failed"
            self._error = f"{type(error).__name__}: {error}", traceback.format_exc()

    def _step(self) -> None:
        job, before = self._job, self.ledger.evaluations
        if self._agent is None:
            self._agent = agents.find(job.agent)(**job.settings)
            if self._initial is not None and len(self._initial):
                self._agent.initial_designs = self._initial
                self._env.evaluate(self._initial)
            self._began = self.ledger.evaluations
            self.ledger.admit(1)
            self._agent.start(self._env, job.budget - self._began, job.seed)
        else:
            self._agent.step(self._env)
        self._idle = 0 if self.ledger.evaluations > before else self._idle + 1
        if self._agent.done or self._idle >= IDLE_STEPS or self.ledger.evaluations >= job.budget:
            self.status = "finished"

    def checkpoint(self) -> Checkpoint:
        """Its agent is empty if the agent cannot be pickled: such a run resumes from the start."""
        stored = {}
        if self.status != "running":
            self.ledger.mark()
        elif self._agent is not None:
            stored = snapshot.take(self._agent)
        return Checkpoint(self.ledger.progress(), stored, self.status, *self._error, self._began)


def after(seconds: float, or_when: Callable[[], bool]) -> Callable[[], bool]:
    deadline = time.monotonic() + seconds
    return lambda: time.monotonic() >= deadline or or_when()
