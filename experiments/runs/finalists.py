"""Verifying the designs that a search ends with, and choosing the one to recommend."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import moocore
import numpy as np

from experiments.fronts.choosing import balanced, cost_column
from experiments.runs.defaults import starts_as_built
from experiments.runs.result import Result
from wdsenv.arrays import Bools, Floats, Ints
from wdsenv.engineering.stages import has_more_stages
from wdsenv.engineering.verdict import Verdict
from wdsenv.engineering.verification import verify
from wdsenv.hydraulics.library import ERRORS
from wdsenv.problem.problem import Problem

TRIES = 4  # finalists for each choice, ever further from the first, before a known one is taken
NO_BASELINE = "EPANET cannot run today's network to the end, so there is no saving to give."


class Finalists:
    """The designs of one run that have been verified, and the network as it is today.

    Args:
        problem: The user's problem.
        verifying: Whether the run is verified. Only then may today's network be its answer.
        stored: What `state` gave, for a run that goes on.

    Attributes:
        passed: The designs that passed.
        rejected: Those that failed, as in `Result.rejected`.
    """

    def __init__(self, problem: Problem, verifying: bool, stored: dict[str, Any] | None) -> None:
        self._problem, self._cost = problem, cost_column(problem.objective_names)
        self.passed: list[list[float]] = stored["passed"] if stored else []
        self.rejected: list[dict[str, Any]] = stored["rejected"] if stored else []
        self._verdicts: dict[bytes, Verdict] = {}
        self._today = np.asarray(problem.encode({}), dtype=float) if problem.today() else None
        self._today_scores = None if self._today is None else problem.evaluate(self._today)
        holds = self._today_scores is not None and bool(self._today_scores.feasible[0])
        self._today_competes = verifying and holds and starts_as_built(problem)

    def state(self) -> dict[str, Any]:
        """What a checkpoint keeps, as JSON values."""
        return {"passed": self.passed, "rejected": self.rejected}

    def verdict(self, x: Floats) -> Verdict:
        """Verify a design, once, and note how it went.

        Args:
            x: The design.

        Returns:
            Its verdict on the user's problem.
        """
        if (key := x.tobytes()) not in self._verdicts:
            verdict = self._verdicts[key] = verify(self._problem, x)
            listed = self._problem.space.listed(x)
            if verdict.passed and listed not in self.passed:
                self.passed.append(listed)
            elif not verdict.passed and all(listed != known["x"] for known in self.rejected):
                failures = [str(check) for check in verdict.failures]
                named = self._named(self._problem.evaluate(x).objectives[0])
                self.rejected.append({"objectives": named, "failures": failures, "x": listed})
        return self._verdicts[key]

    def cheapest(self, losses: Floats) -> int:
        """The row of a front's cheapest design.

        Args:
            losses: The front's objectives, to be minimised.

        Returns:
            The row.
        """
        return int(losses[:, self._cost].argmin())

    def recommended(self, losses: Floats) -> int:
        """The row of the balanced design among those that cost no more than today's network.

        Args:
            losses: The front's objectives, to be minimised.

        Returns:
            The row. Where leaving things as they are is free or not allowed, any may be chosen.
        """
        rows = np.arange(len(losses))
        if self._today_competes and self._today_scores:
            today = self._today_scores.objectives[0] * self._problem.evaluator.signs
            no_dearer = losses[:, self._cost] <= today[self._cost]
            rows = rows[no_dearer] if today[self._cost] and no_dearer.any() else rows
        return int(rows[balanced(losses[rows], np.ones(losses.shape[1]))])

    def conclude(self, result: Result, verifying: bool) -> Result:
        """Add today's network to a run's result, and verify what is to be recommended.

        Args:
            result: Its front holds designs that are feasible on the user's problem.
            verifying: Whether to run the stages that `problem.evaluate` lacks.

        Returns:
            The result. If any design passed, the cheapest and the recommended one are verified,
            and the front has none that failed. If none did, it recommends nothing.
        """
        problem, signs = self._problem, self._problem.evaluator.signs
        X, objectives = self._candidates(result)
        losses, alive = objectives * signs, np.ones(len(X), bool)
        strict, chosen = has_more_stages(problem), None
        if len(X) and strict and verifying:
            chosen = self._choose(X, losses, alive)
        rows = _front(losses, alive | (chosen is None))
        if len(X) and not strict:
            chosen = rows[self.recommended(losses[rows])]
        result = replace(
            result,
            objectives=objectives[rows],
            X=X[rows],
            least_violating=None if len(X) else result.least_violating,
            verified=[not strict or self._has_passed(x) for x in X[rows]],
            recommended=None if chosen is None else rows.tolist().index(chosen),
            rejected=self.rejected,
        )
        if self._today_halts():
            result.notes = [*result.notes, NO_BASELINE]
        elif self._today_scores:
            scores = self._today_scores
            named = self._named(scores.objectives[0])
            result.baseline = {"objectives": named, "feasible": bool(scores.feasible[0])}
        if strict and verifying:
            if len(X):
                result.verdict = self.verdict(
                    X[self.cheapest(losses) if chosen is None else chosen]
                )
            if self._today is not None and result.baseline:
                known = self._verdicts.get(self._today.tobytes())
                result.today = known or verify(problem, self._today, minute=False)
        return result

    def _today_halts(self) -> bool:
        """Whether today's run ends early, so that its objectives cover only a part of it."""
        scores = self._today_scores
        if not scores or scores.feasible[0] or not (today := self._problem.today()):
            return False
        problem, x = today
        _, trace = next(problem.evaluator.simulate(x))
        return bool((trace.code > ERRORS).any())

    def _candidates(self, result: Result) -> tuple[Floats, Floats]:
        """The front, the designs that passed earlier and today's network, with their objectives."""
        X, objectives = result.X, result.objectives
        today = [self._today.tolist()] if self._today is not None and self._today_competes else []
        known = X.tolist()
        for x in (*self.passed, *today):
            if x not in known:
                scores = self._today_scores if x in today else None
                own = (scores or self._problem.evaluate(x)).objectives
                X, objectives, known = np.vstack([x, X]), np.vstack([own, objectives]), [x, *known]
        return X, objectives

    def _choose(self, X: Floats, losses: Floats, alive: Bools) -> int | None:
        """The row to recommend. Designs that may not stay on the front are struck from `alive`."""
        if self._first_to_pass(self.cheapest, X, losses, alive) is None:
            # Fall back on what passed earlier, today's network, or the design with most to spare.
            if self._today is not None and self._today_competes:
                self.verdict(self._today)
            if not self.passed:
                self.verdict(X[losses[:, self._cost].argmax()])
            passed = np.array([self._has_passed(x) for x in X])
            if not passed.any():
                return None
            least = losses[passed, self._cost].min()
            alive[:] = passed | alive & (losses[:, self._cost] > least) & ~self._failed(X)
        chosen = self._first_to_pass(self.recommended, X, losses, alive)
        if chosen is None:
            rows = _front(losses, alive)
            rows = rows[[self._has_passed(x) for x in X[rows]]]
            chosen = int(rows[self.recommended(losses[rows])])
        return chosen

    def _first_to_pass(
        self, choose: Callable[[Floats], int], X: Floats, losses: Floats, alive: Bools
    ) -> int | None:
        """Verify the design that a rule chooses. While it fails, choose again further away."""
        alive &= ~self._failed(X)
        considered = alive.copy()
        for attempt in range(TRIES):
            if not len(rows := _front(losses, alive)) or not considered[rows].any():
                break
            rows = rows[considered[rows]]
            place = choose(losses[rows])
            if self._has_passed(X[rows[place]]) or self.verdict(X[rows[place]]).passed:
                return int(rows[place])
            # Its neighbours are much like it, so ever more of them are passed over untried.
            alive[rows[place]], reach = False, 2**attempt
            for row in rows[max(place - reach + 1, 0) : place + reach].tolist():
                considered[row] = self._has_passed(X[row]) or (X[row] == self._today).all()
            if choose == self.cheapest:  # the front must begin with a design that passes
                alive &= considered
        return None

    def _has_passed(self, x: Floats) -> bool:
        return x.tolist() in self.passed

    def _failed(self, X: Floats) -> Bools:
        failed = [design["x"] for design in self.rejected]
        return np.array([x in failed for x in X.tolist()], bool)

    def _named(self, objectives: Floats) -> dict[str, float]:
        return dict(zip(self._problem.objective_names, objectives.tolist()))


def _front(losses: Floats, alive: Bools) -> Ints:
    """The rows of the living designs that none beats, with the best first objective first."""
    rows = np.flatnonzero(alive)
    if len(rows) > 1:
        columns = losses[rows] if losses.shape[1] > 1 else np.repeat(losses[rows], 2, axis=1)
        rows = rows[moocore.is_nondominated(columns)]
    return rows[np.argsort(losses[rows, 0], kind="stable")]
