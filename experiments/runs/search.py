"""The loop of `solve`: search a working problem, verify finalists, feed each failure back."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

import agents
from experiments.runs.checkpoint import Checkpoint
from experiments.runs.finalists import Finalists
from experiments.runs.job import Job, Session
from experiments.runs.ledger import Progress
from experiments.runs.result import Result
from wdsenv.arrays import Floats
from wdsenv.engineering.feedback import anticipated, tightened
from wdsenv.engineering.incidents import WorkingSet, focus, working_set
from wdsenv.engineering.stages import has_more_stages, loading_tables
from wdsenv.problem.problem import Problem, load_problem

# When finalists are verified, as shares of the budget. A small budget gets only the first few.
REVIEWS = (0.5, 0.75, 0.25, 0.9, 0.62, 0.96)
EVALUATIONS_A_REVIEW = 25
CARRIED = 16  # designs along the front that a new agent begins with, at most
PROBED = 5  # designs along the front that meet every fire and burst at a review
REPORTED = 40  # designs of a working problem's front that are scored on the user's problem
CLOSING_SHARE, MOST_CLOSING = (
    0.25,
    150,
)  # of the budget: kept to repair against every fire and burst


@dataclass
class Round:
    """Where the loop stands. A checkpoint keeps it.

    Attributes:
        part: "opening" and "closing" are the specialist's, and "main" is the job's own agent's.
        reviewed: The number of evaluations at the last review.
        changes: What has been made stricter in the working problem, in order.
        failures: How many of those changes a finalist's failure has caused.
        dropped: Designs from the front that the last failure made the search forget.
        watched: The fires and bursts that the main part's search meets.
    """

    part: str
    reviewed: int = 0
    changes: list[dict[str, Any]] = field(default_factory=list)
    failures: int = 0
    dropped: list[list[float]] = field(default_factory=list)
    watched: WorkingSet = field(default_factory=dict)


class Search:
    """A run of `solve`, which may take several agents and working problems, on one budget.

    A specialist, if there is one, opens the search, and the job's agent goes on from its front.
    At each review the finalists are verified on the user's problem. If one fails, the working
    problem is made stricter, and the search begins again from the designs so far.

    Args:
        job: What to run.
        problem: The user's problem.
        checkpoint: Where to go on from, or None for a new run.
        specialist: The agent that opens the search, or None.
        verifying: Whether finalists are verified at a one-minute step and over a week.

    Raises:
        InputError: If the checkpoint's agent cannot be restored.
    """

    def __init__(
        self,
        job: Job,
        problem: Problem,
        checkpoint: Checkpoint | None,
        specialist: str | None,
        verifying: bool,
    ) -> None:
        self._job, self._problem, self._verifying = job, problem, verifying
        stored = checkpoint.extra if checkpoint else {}
        self._specialist = stored.get("specialist", None if checkpoint else specialist)
        self._finalists = Finalists(problem, verifying, stored.get("finalists"))
        self._round = Round(
            **stored.get("round", {"part": "opening" if self._specialist else "main"})
        )
        if verifying and not checkpoint and (changes := anticipated(problem, problem.space.start)):
            self._round.changes.append(changes)
        self._strict = problem  # with every change, and still every fire and burst
        for changes in self._round.changes:
            self._strict = load_problem(self._strict, changes=changes)
        self._incidents = bool(problem.evaluator.incident_cases)
        self._closing_at = job.budget
        if self._incidents and self._specialist:
            self._closing_at -= min(int(CLOSING_SHARE * job.budget), MOST_CLOSING)
        count = max(job.budget // EVALUATIONS_A_REVIEW, 1)
        reviewed = self._incidents or (verifying and has_more_stages(problem))
        self._reviews = sorted(share * self._closing_at for share in REVIEWS[: count * reviewed])
        if not checkpoint and self._round.part == "main":
            self._watch(problem.space.start[None])
        self._open(checkpoint, None)

    @property
    def status(self) -> str:
        """ "running", "finished" or "failed"."""
        return self._session.status

    @property
    def evaluations(self) -> int:
        """How much of the budget is spent."""
        return self._session.ledger.evaluations

    def advance(self, stop: Callable[[], bool]) -> None:
        """Search until told to stop or until a review is due, and hold that review.

        Args:
            stop: Asked after each of the agent's steps.
        """
        due = next((mark for mark in self._reviews if mark > self._round.reviewed), np.inf)
        self._session.advance(lambda: stop() or self.evaluations >= due)
        ended = self.status == "finished"
        can_go_on = self.status != "failed" and self.evaluations < self._job.budget
        if can_go_on and (ended or self.evaluations >= due):
            self._review(ended)

    def checkpoint(self) -> Checkpoint:
        """The run as it stands, on its working problem."""
        extra = {
            "specialist": self._specialist,
            "round": asdict(self._round),
            "finalists": self._finalists.state(),
        }
        return replace(self._session.checkpoint(), extra=extra)

    def result(self, checkpoint: Checkpoint) -> Result:
        """Score the front on the user's problem, and verify what is to be recommended.

        Args:
            checkpoint: The run's last. Only a finished run is verified.

        Returns:
            What the run found.
        """
        job, problem = self._job, self._problem
        progress = checkpoint.progress.confirmed(self._working, job.workers)
        if self._round.dropped and not self._finalists.passed and len(progress.X) <= 1:
            # The stricter search has come to nothing, so the designs from before get their turn.
            progress = self._rescored(
                replace(progress, X=np.vstack([self._round.dropped, progress.X]))
            )
        elif (
            self._round.watched or not len(progress.X) or not _scores_alike(self._working, problem)
        ):
            progress = self._rescored(progress)
        result = Result.of(job, problem, replace(checkpoint, progress=progress))
        result.notes = [*problem.notes, *self._story(), *result.notes]
        return self._finalists.conclude(result, self._verifying and checkpoint.status == "finished")

    def _open(self, checkpoint: Checkpoint | None, designs: Floats | None) -> None:
        """Begin a session for this round. `designs` are scored first, on its working problem."""
        job, self._working = self._job, self._strict
        if self._specialist and self._round.part != "main":
            settings = agents.settings_of(agents.create(self._specialist))
            screening = job.screening and not self._incidents  # a repair needs EPANET's heads
            job = replace(job, agent=self._specialist, settings=settings, screening=screening)
        elif self._round.watched:
            loadings = focus(loading_tables(self._strict), self._round.watched)
            self._working = load_problem(self._strict, changes={"loadings": loadings})
            job = replace(job, budget=self._closing_at)
        self._session = Session(job, self._working, checkpoint, designs)

    def _review(self, ended: bool) -> None:
        """Verify the finalists, and start afresh if that taught anything or the agent has ended."""
        now, left = self._round, self._job.budget - self.evaluations
        if ended and now.part != "opening" and not self._reviews:
            return
        now.reviewed = self.evaluations
        progress = self._session.ledger.progress().confirmed(self._working, self._job.workers)
        stricter = self._verify(progress)
        if stricter and len(progress.X) > 1:
            now.dropped = _spread(progress.X[1:], PROBED).tolist()
        designs = self._carried(progress, min(CARRIED, max(left // 8, 1)))
        if self.evaluations >= self._closing_at and now.part == "main":
            now.part = "closing"
        elif stricter:
            now.part = "opening" if self._specialist and now.part == "main" else now.part
        elif ended and now.part == "opening" and self.evaluations < self._closing_at:
            now.part = "main"
            if not self._watch(_spread(designs, PROBED)):  # the problem stays, so its front does
                return self._open(Checkpoint(progress, initial_designs=designs), None)
        elif now.part != "main" or not self._watch(_spread(designs, PROBED)):
            return
        empty = Progress.empty(self._problem)
        forgotten = replace(progress, objectives=empty.objectives, X=empty.X, closest=empty.closest)
        self._open(Checkpoint(forgotten), designs)

    def _verify(self, progress: Progress) -> bool:
        """Verify a front's finalists, and say whether a failure made the problem stricter."""
        if not (len(progress.X) and self._verifying):
            return False
        finalists, losses = self._finalists, progress.objectives * self._problem.evaluator.signs
        rows = [finalists.cheapest(losses)]
        if len(self._reviews) == len(REVIEWS):  # else the budget shows that runs are slow
            rows.append(finalists.recommended(losses))
        for x in progress.X[np.unique(rows)]:
            if changes := tightened(self._strict, x, finalists.verdict(x), self._job.screening):
                self._round.changes.append(changes)
                self._strict = load_problem(self._strict, changes=changes)
                self._round.failures += 1
                return True
        return False

    def _watch(self, designs: Floats) -> bool:
        """Add the fires and bursts that decide these designs, and say whether any is new."""
        known = self._round.watched
        found = working_set(self._strict, designs, known) if self._incidents else {}
        if grown := any(set(ids) - set(known.get(name, ())) for name, ids in found.items()):
            self._round.watched = found
        return grown or (bool(known) and self._working is self._strict)

    def _carried(self, progress: Progress, count: int) -> Floats:
        """Designs to begin again from: some along the front, and the last that passed."""
        designs = _spread(progress.X, count) if len(progress.X) else _closest(progress)
        passed = [x for x in self._finalists.passed[-1:] if not (designs == x).all(axis=1).any()]
        return np.vstack([designs, *passed]) if len(designs) else self._problem.space.start[None]

    def _rescored(self, progress: Progress) -> Progress:
        """A working problem's front, thinned, as the user's problem scores it."""
        X = _spread(progress.X, REPORTED) if len(progress.X) else _closest(progress)
        if not len(X) or self._working is self._problem:
            return progress
        scores = self._problem.evaluator.evaluate(X, self._job.workers, thorough=True)
        best, kept = scores.violation.argmin(), scores.feasible
        closest = np.concatenate([scores.violation[best, None], scores.objectives[best], X[best]])
        return replace(progress, objectives=scores.objectives[kept], X=X[kept], closest=closest)

    def _story(self) -> list[str]:
        """What the search did, besides running its agent."""
        notes = []
        if self._specialist:
            then = "" if self._round.part == "opening" else f", and {self._job.agent} went on"
            notes.append(f"The search opened with {self._specialist}{then}.")
        if count := self._round.failures:
            times = "once" if count == 1 else f"{count} times"
            notes.append(
                f"A finalist failed verification {times}, and the search went on stricter."
            )
        return notes


def _scores_alike(stricter: Problem, problem: Problem) -> bool:
    """Whether two problems give the same objectives, to which final loadings add nothing."""
    one, other = (
        (each.spec.simulation, [loading for loading in each.spec.loadings if not loading.final])
        for each in (stricter, problem)
    )
    return one == other


def _spread(X: Floats, count: int) -> Floats:
    """At most `count` designs, evenly along an ordered front, from its first."""
    return X[np.unique(np.linspace(0, len(X) - 1, count).round().astype(int))]


def _closest(progress: Progress) -> Floats:
    """The least violating design as one row, or no row before the first evaluation."""
    x = progress.closest[None, 1 + progress.objectives.shape[1] :]
    return x[np.isfinite(progress.closest[:1])]
