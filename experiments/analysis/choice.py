"""Choosing one design from a front."""

import re
from collections.abc import Sequence

import numpy as np

from experiments.fronts.choosing import balanced as balanced
from experiments.fronts.choosing import cost_column
from experiments.runs.result import Result
from wdsenv.arrays import Bools, Floats
from wdsenv.engineering.verdict import Verdict
from wdsenv.engineering.verification import verify
from wdsenv.errors import InputError, keyword, unknown
from wdsenv.problem.problem import Problem

RULES = ("cheapest", "balanced", "least-violating")
TRIES = 4  # unverified designs that are tried for one choice, before a verified one is taken


def pick(
    result: Result, rule: str = "balanced", limits: Sequence[str] = (), weights: Sequence[str] = ()
) -> Floats:
    """Choose a design from a run's front, without simulating anything.

    Args:
        result: The run.
        rule: "cheapest", "balanced", "least-violating" or a place on the front. Without limits or
            weights, "balanced" is the design that `solve` recommended.
        limits: Such as "cost<=7e6". They narrow the front first.
        weights: Such as "cost=2". They tilt "balanced".

    Returns:
        The design.

    Raises:
        InputError: If an argument is wrong, or no design fits.
    """
    rule = _checked(rule)
    if not len(result.X):
        if rule == "least-violating" and result.least_violating:
            return np.array(result.least_violating["x"], dtype=float)
        raise InputError(
            "the run found nothing feasible; --pick least-violating gives the nearest design"
        )
    return result.X[_row(result, rule, limits, weights, np.ones(len(result.X), bool))]


def pick_verified(
    result: Result,
    problem: Problem,
    rule: str = "balanced",
    limits: Sequence[str] = (),
    weights: Sequence[str] = (),
) -> tuple[Floats, Verdict | None]:
    """Choose as `pick` does, but pass over designs that fail verification.

    A design that the run did not verify is verified now. One that is asked for by its place, or
    as "least-violating", is given even if it fails.

    Args:
        result: The run.
        problem: Its problem.
        rule: As for `pick`.
        limits: As for `pick`.
        weights: As for `pick`.

    Returns:
        The design, and its verdict. That is None if the run verified it and kept no verdict.

    Raises:
        InputError: If an argument is wrong, or none of the designs that were tried passes.
    """
    rule = _checked(rule)
    if not len(result.X):
        x = pick(result, rule)
        return x, verify(problem, x)
    verified = np.array(result.verified or [False] * len(result.X))
    open_, failure = np.ones(len(result.X), bool), None
    allowed = _allowed(result, limits)
    for attempt in range(TRIES + 1):
        if attempt == TRIES:
            open_ &= verified
        if failure and not (open_ & allowed).any():
            break
        row = _row(result, rule, limits, weights, open_)
        if verified[row]:
            return result.X[row], result.verdict if row == result.recommended else None
        verdict = verify(problem, result.X[row])
        if verdict.passed or rule not in ("cheapest", "balanced"):
            return result.X[row], verdict
        open_[row], failure = False, failure or f"design {row}: {verdict.failures[0]}"
    raise InputError(
        f"no design that was tried passes verification ({failure}). "
        "--pick with a design's number exports it all the same"
    )


def _checked(rule: str) -> str:
    return rule if rule.isdecimal() else keyword("--pick", rule, RULES)


def _row(
    result: Result, rule: str, limits: Sequence[str], weights: Sequence[str], open_: Bools
) -> int:
    names, rows = result.objective_names, np.flatnonzero(open_ & _allowed(result, limits))
    importance = np.ones(len(names))
    for k, _, weight in (_term(text, names, "=", f"{names[0]}=2") for text in weights):
        importance[k] = weight
    if importance.min() < 0 or not importance.any():
        raise InputError("weights must be 0 or more, and not all 0")
    if not len(rows):
        ranges = (f"{n} {f.min():.6g} to {f.max():.6g}" for n, f in zip(names, result.objectives.T))
        raise InputError(f"no design keeps these limits; the front has {', '.join(ranges)}")
    losses = (result.objectives * result.signs)[rows]
    if rule.isdecimal():
        if int(rule) >= len(rows):
            raise InputError(f"--pick {rule}: the designs are numbered from 0 to {len(rows) - 1}")
        return int(rows[int(rule)])
    if rule == "cheapest":
        return int(rows[losses[:, cost_column(names)].argmin()])
    if result.recommended is not None and not limits and not weights:
        return result.recommended
    return int(rows[balanced(losses, importance)])


def _allowed(result: Result, limits: Sequence[str]) -> Bools:
    names, allowed = result.objective_names, np.ones(len(result.X), bool)
    for k, sign, bound in (_term(text, names, "<=|>=", f"{names[0]}<=1000") for text in limits):
        values = result.objectives[:, k]
        allowed &= values <= bound if sign == "<=" else values >= bound
    return allowed


def _term(text: str, names: Sequence[str], signs: str, example: str) -> tuple[int, str, float]:
    found = re.fullmatch(
        rf"\s*(.+?)\s*({signs})\s*([-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d\d?)?)\s*", text
    )
    if not found:
        raise InputError(f"{text!r} should read like {example!r}")
    if found[1] not in names:
        raise unknown("objective", found[1], names)
    return names.index(found[1]), found[2], float(found[3])
