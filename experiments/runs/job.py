"""One agent on one problem with one seed, run in slices that can be stored and resumed."""

import json
import pickle
import time
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any

from numpy.typing import ArrayLike
from pydantic import Field

import agents
from experiments.runs import snapshot
from experiments.runs.checkpoint import Checkpoint, unreadable
from experiments.runs.ledger import BudgetSpent, Ledger, Progress
from wdsenv.envs.factory import create
from wdsenv.errors import InputError
from wdsenv.problem.metering import watching
from wdsenv.problem.problem import MAX_WORKERS, Problem
from wdsenv.problem.source import Source
from wdsenv.schema import validate

Budget = Annotated[int, Field(ge=1, le=10**10)]
Seed = Annotated[int, Field(ge=0, lt=2**32)]
Workers = Annotated[int, Field(ge=1, le=MAX_WORKERS)]
IDLE_STEPS = 200  # an agent that evaluates nothing for this many steps has run out of designs


@dataclass(frozen=True)
class Job:
    """All that another process needs to make a run.

    Attributes:
        source: The problem, with its files.
        agent: A name of the registry, or `module:Class`.
        settings: All the agent's settings.
        seed: The agent's source of chance.
        budget: How many evaluations it may make.
        problem_label: The problem's name in a comparison.
        agent_label: The agent's name there.
        workers: How many threads score a population. Results do not depend on it.
        screening: Whether populations are screened, and only the best confirmed by EPANET.
    """

    source: Source
    agent: str
    settings: dict[str, Any]
    seed: int
    budget: int
    problem_label: str
    agent_label: str
    workers: int = 1
    screening: bool = False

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
        screening: bool = False,
    ) -> "Job":
        """Make a job from what a user asked for.

        Args:
            problem: The problem.
            agent: A name of the registry, or `module:Class`.
            settings: Those of the agent's settings that differ from its defaults.
            seed: The agent's source of chance.
            budget: How many evaluations it may make.
            workers: How many threads score a population.
            labels: The problem's and the agent's names in a comparison.
            screening: Whether to screen, if the problem allows it.

        Returns:
            The job.

        Raises:
            InputError: If a value is not valid, or the agent cannot serve the problem.
        """
        solver = agents.create(agent, settings)
        if not len(problem.space):
            raise InputError(f"{problem.source.origin}: nothing is left to decide")
        if objection := solver.objection(problem):
            raise InputError(f"{agent} cannot solve {problem.name}: {objection}")
        return cls(
            problem.source,
            agent,
            agents.settings_of(solver),
            validate(Seed, seed, "seed"),
            validate(Budget, budget, "budget"),
            *(labels or (problem.name, agent)),
            validate(Workers, workers, "workers"),
            screening and problem.why_not_screened is None,
        )

    def identity(self) -> dict[str, Any]:
        """What must be the same for a stored run to be this one, as JSON values."""
        return {
            "agent": self.agent,
            "settings": json.loads(json.dumps(self.settings, default=repr)),
            "seed": self.seed,
            "budget": self.budget,
            "hashes": self.source.digests(),
            "screened": self.screening,
        }


class Session:
    """A run that is going on in this process.

    Args:
        job: What to run.
        problem: The job's problem, loaded.
        checkpoint: Where to go on from, or None for a new run. If it holds no agent, its progress
            is kept, and a new agent starts with the budget that is left.
        initial_designs: Designs for a new agent to search from, (designs, variables), the most
            promising first. They are scored first, out of the budget, so the front is no worse
            than they are. Then the agent gets them as `Agent.initial_designs`.

    Attributes:
        status: "running", "finished" or "failed".
        ledger: The run's account.

    Raises:
        InputError: If the checkpoint's agent cannot be restored.
    """

    def __init__(
        self,
        job: Job,
        problem: Problem,
        checkpoint: Checkpoint | None,
        initial_designs: ArrayLike | None = None,
    ) -> None:
        self._job, self.status, self._idle = job, "running", 0
        self._last = checkpoint = checkpoint or Checkpoint(Progress.empty(problem))
        self._error, self._began = ("", ""), checkpoint.agent_began
        self._unscored = None if initial_designs is None else problem.space.check(initial_designs)
        self._env, self._notes = create(problem), list[str]()
        self._agent: agents.Agent | None = None
        try:
            self.ledger = Ledger(
                problem, job.budget, job.workers, checkpoint.progress, job.screening
            )
            self._env.monitor = self.ledger
            if checkpoint.agent:
                with watching(self.ledger):  # a problem inside a pickle gets its meters back
                    self._agent = self._restored(checkpoint.agent)
        except Exception as error:  # a changed library or agent can raise anything
            raise unreadable(checkpoint.origin, error) from error

    def _restored(self, stored: snapshot.Snapshot) -> agents.Agent:
        job, kind = self._job, agents.find(self._job.agent)  # which a pickle may need imported
        if "pickle" in stored:
            return pickle.loads(stored["pickle"].tobytes())
        agent = kind(**job.settings)
        agent.restore(self._env, job.budget - self._began, job.seed, snapshot.unpack(stored))
        return agent

    def advance(self, stop: Callable[[], bool]) -> None:
        """Take at least one step, and more until the run ends or is told to stop.

        Args:
            stop: Asked after each step.
        """
        with self.ledger.running():
            try:
                while self.status == "running":
                    self._step()
                    if stop():
                        break
            except BudgetSpent:
                self.status = "finished"
            except Exception as error:  # the agent's or an objective's; other runs go on
                self._fail(error)
            if self.status != "running":
                self._close()

    def _step(self) -> None:
        before = self.ledger.evaluations
        if self._agent is None:
            self._start()
        else:
            self._agent.step(self._env)
        self._idle = 0 if self.ledger.evaluations > before else self._idle + 1
        spent = self.ledger.evaluations >= self._job.budget
        assert self._agent
        if self._agent.done or self._idle >= IDLE_STEPS or spent:
            self.status = "finished"

    def _start(self) -> None:
        job = self._job
        agent = agents.find(job.agent)(**job.settings)
        if self._unscored is not None and len(self._unscored):
            agent.initial_designs = self._unscored
            self._env.evaluate(self._unscored)
        elif self._last.initial_designs is not None:
            agent.initial_designs = self._last.initial_designs
        left = self.ledger.admit(job.budget)
        self._agent, self._began = agent, self.ledger.evaluations
        agent.start(self._env, left, job.seed)

    def _fail(self, error: Exception) -> None:
        self.status = "failed"
        self._error = f"{type(error).__name__}: {error}", traceback.format_exc()

    def _close(self) -> None:
        try:
            self.ledger.close()
            # An agent of the user's may have an attribute of this name.
            if self.status == "finished" and self._agent and callable(self._agent.notes):
                self._notes = list(self._agent.notes())
        except Exception as error:  # from the agent, or from an objective that is confirmed
            self._fail(error)

    def checkpoint(self) -> Checkpoint:
        """Describe the run as it stands.

        Returns:
            A checkpoint. It holds no agent once the run has ended, nor one that cannot be pickled.
        """
        stored: snapshot.Snapshot = {}
        if self.status == "running" and self._agent is not None:
            try:
                stored = snapshot.take(self._agent)
            except Exception as error:  # from the agent's own `state`
                self._fail(error)
                self._close()
        return Checkpoint(
            self.ledger.progress(),
            stored,
            self.status,
            *self._error,
            agent_began=self._began,
            initial_designs=self._last.initial_designs if self._agent is None else None,
            extra=self._last.extra,
            notes=self._notes,
        )


def after(seconds: float, or_when: Callable[[], bool]) -> Callable[[], bool]:
    """Make a `stop` for `Session.advance`.

    Args:
        seconds: How long from now it says no.
        or_when: Another reason to stop.

    Returns:
        A function that says whether to stop.
    """
    deadline = time.monotonic() + seconds
    return lambda: time.monotonic() >= deadline or or_when()
