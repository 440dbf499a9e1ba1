"""Choosing one design from a front."""

import re
from collections.abc import Sequence

import numpy as np

from experiments.runs.result import Result
from wdsenv.arrays import Floats
from wdsenv.errors import InputError, unknown

RULES = ("cheapest", "balanced", "least-violating")


def balanced(losses: Floats, weights: Floats) -> int:
    """Kurek and Ostfeld (2013), equations 15 to 17: the point nearest to the utopian one."""
    span = np.ptp(losses, axis=0)
    scaled = (losses - losses.min(axis=0)) / np.where(span > 0, span, 1)
    return int((weights * scaled**2).sum(axis=1).argmin())


def _term(text: str, names: Sequence[str], signs: str, example: str) -> tuple[int, str, float]:
    found = re.fullmatch(
        rf"\s*(.+?)\s*({signs})\s*([-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d\d?)?)\s*", text
    )
    if not found:
        raise InputError(f"{text!r} should read like {example!r}")
    if found[1] not in names:
        raise unknown("objective", found[1], names)
    return names.index(found[1]), found[2], float(found[3])


def pick(
    result: Result, rule: str = "balanced", limits: Sequence[str] = (), weights: Sequence[str] = ()
) -> Floats:
    """A design's `x`. Limits ("cost<=7e6") narrow the front; weights ("cost=2") tilt "balanced"."""
    names = result.objective_names
    if rule not in RULES and not rule.isdecimal():
        raise unknown("--pick", rule, RULES)
    if not len(result.X):
        if rule == "least-violating" and result.least_violating:
            return np.array(result.least_violating["x"], dtype=float)
        raise InputError(
            "the run found nothing feasible; --pick least-violating gives the nearest design"
        )
    allowed, importance = np.ones(len(result.X), dtype=bool), np.ones(len(names))
    for k, sign, bound in (_term(text, names, "<=|>=", f"{names[0]}<=1000") for text in limits):
        allowed &= (
            result.objectives[:, k] <= bound if sign == "<=" else result.objectives[:, k] >= bound
        )
    for k, _, weight in (_term(text, names, "=", f"{names[0]}=2") for text in weights):
        importance[k] = weight
    if importance.min() < 0 or not importance.any():
        raise InputError("weights must be 0 or more, and not all 0")
    X, losses = result.X[allowed], (result.objectives * result.signs)[allowed]
    if not len(X):
        ranges = (f"{n} {f.min():.6g} to {f.max():.6g}" for n, f in zip(names, result.objectives.T))
        raise InputError(f"no design keeps these limits; the front has {', '.join(ranges)}")
    if rule.isdecimal():
        if int(rule) >= len(X):
            raise InputError(f"--pick {rule}: the designs are numbered from 0 to {len(X) - 1}")
        return X[int(rule)]
    if rule == "cheapest":
        return X[losses[:, next((k for k, name in enumerate(names) if "cost" in name), 0)].argmin()]
    return X[balanced(losses, importance)]
