"""Statistics over seeds. Lower values are better, and a failed run's is infinite."""

from collections.abc import Callable, Mapping, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from wdsenv.arrays import Floats

RESAMPLES = 2000


def bootstrap(values: Floats, statistic: Callable[..., Any] = np.median) -> tuple[float, float]:
    """The 95% percentile interval."""
    samples = np.random.default_rng(0).choice(values, (RESAMPLES, len(values)))
    low, high = np.quantile(statistic(samples, axis=1), (0.025, 0.975), method="inverted_cdf")
    return float(low), float(high)


def a12(a: Floats, b: Floats) -> float:
    """Vargha and Delaney (2000): the chance that a run of `a` beats one of `b`, ties halved."""
    return float(((a[:, None] < b).sum() + (a[:, None] == b).sum() / 2) / (len(a) * len(b)))


def holm(p_values: Sequence[float]) -> Floats:
    """Holm's (1979) adjusted p-values."""
    order = np.argsort(p_values)
    adjusted = np.maximum.accumulate(np.array(p_values)[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1)[np.argsort(order)]


class Pair(NamedTuple):
    a: str
    b: str
    a12: float
    p: float
    p_holm: float


def pairwise(values: Mapping[str, Floats]) -> list[Pair]:
    """Two-sided Mann-Whitney tests of every pair, corrected together."""
    pairs, p_values = list(combinations(values, 2)), []
    for a, b in pairs:
        ranks = stats.rankdata([*values[a], *values[b]])
        apart = np.ptp(ranks) > 0
        p_values.append(
            float(stats.mannwhitneyu(*np.split(ranks, [len(values[a])])).pvalue) if apart else 1.0
        )
    return [
        Pair(a, b, a12(values[a], values[b]), p, float(q))
        for (a, b), p, q in zip(pairs, p_values, holm(p_values))
    ]


def mean_ranks(problems: Sequence[Mapping[str, float]]) -> dict[str, tuple[float, int]]:
    """Each agent's mean rank and its number of problems, best first. Ties share their ranks."""
    ranks: dict[str, list[float]] = {}
    for values in problems:
        for agent, rank in zip(values, stats.rankdata(list(values.values()))):
            ranks.setdefault(agent, []).append(rank)
    means = {agent: (float(np.mean(own)), len(own)) for agent, own in ranks.items()}
    return dict(sorted(means.items(), key=lambda item: item[1][0]))
