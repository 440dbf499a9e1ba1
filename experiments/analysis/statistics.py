"""Statistics over seeds. Lower values are better, and a failed run's is infinite."""

from collections.abc import Callable, Mapping, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from wdsenv.arrays import Floats

RESAMPLES = 2000
# The range of n runs holds their true median with chance 1 - 2 / 2**n: 93.75% for 5, 96.9% for 6.
MIN_SEEDS = 6
MAX_EXACT_RUNS = 120  # of two agents together; counting takes a time of the fourth power of this


def median_interval(values: Floats) -> tuple[float, float] | tuple[None, None]:
    """An interval that holds the true median with a chance of at least 95%.

    Its ends are two of the values, chosen by the binomial law, so it assumes no distribution.

    Args:
        values: One for each seed. They may be infinite.

    Returns:
        The low and high ends, or two Nones for fewer than `MIN_SEEDS` values.
    """
    if len(values) < MIN_SEEDS:
        return None, None
    low, high = stats.quantile_test(values).confidence_interval(0.95)
    return float(low), float(high)


def bootstrap(values: Floats, statistic: Callable[..., Any] = np.median) -> tuple[float, float]:
    """The middle 95% of a statistic over resamples of the values.

    It is a 95% interval only for large samples, of about 30 or more. For seeds, use
    `median_interval`.

    Args:
        values: The sample.
        statistic: A function such as `np.mean`, which takes an `axis`.

    Returns:
        The low and high ends.
    """
    samples = np.random.default_rng(0).choice(values, (RESAMPLES, len(values)))
    low, high = np.quantile(statistic(samples, axis=1), (0.025, 0.975), method="inverted_cdf")
    return float(low), float(high)


def a12(a: Floats, b: Floats) -> float:
    """Vargha and Delaney (2000): the chance that a run of `a` beats one of `b`, ties halved.

    Args:
        a: One agent's value for each seed.
        b: Its rival's.
    """
    return float(((a[:, None] < b).sum() + (a[:, None] == b).sum() / 2) / (len(a) * len(b)))


def holm(p_values: Sequence[float]) -> Floats:
    """Holm's (1979) adjusted p-values, in the order of the given ones."""
    order = np.argsort(p_values)
    adjusted = np.maximum.accumulate(np.array(p_values)[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1)[np.argsort(order)]


class Pair(NamedTuple):
    """Two agents, the effect size `a12`, and the p-value before and after Holm's correction."""

    a: str
    b: str
    a12: float
    p: float
    p_holm: float


def pairwise(values: Mapping[str, Floats]) -> list[Pair]:
    """Two-sided Mann-Whitney tests of every pair of agents, corrected together.

    The tests are exact, with ties too, for up to `MAX_EXACT_RUNS` runs in a pair.

    Args:
        values: For each agent, a value for each seed.
    """
    pairs = list(combinations(values, 2))
    p_values = [_mann_whitney(values[a], values[b]) for a, b in pairs]
    return [
        Pair(a, b, a12(values[a], values[b]), p, float(q))
        for (a, b), p, q in zip(pairs, p_values, holm(p_values))
    ]


def _mann_whitney(a: Floats, b: Floats) -> float:
    ranks = stats.rankdata([*a, *b])
    distinct = len(set(ranks))
    if distinct == 1:
        return 1.0
    if len(ranks) > MAX_EXACT_RUNS or distinct == len(ranks):
        method = "asymptotic" if len(ranks) > MAX_EXACT_RUNS else "exact"
        return float(stats.mannwhitneyu(ranks[: len(a)], ranks[len(a) :], method=method).pvalue)
    # scipy's exact law ignores ties, and its permutation test would list every split of the runs.
    # So count the splits by their rank sum. Tied ranks are halves, so doubled ones are whole.
    doubled = np.rint(2 * ranks).astype(int)
    splits = np.zeros((len(a) + 1, doubled.sum() + 1))  # by the number of runs, and their sum
    splits[0, 0] = 1
    for rank in doubled:
        splits[1:, rank:] = splits[1:, rank:] + splits[:-1, :-rank]
    counts, observed = splits[-1], doubled[: len(a)].sum()
    tail = min(counts[: observed + 1].sum(), counts[observed:].sum())
    return float(min(1, 2 * tail / counts.sum()))


def mean_ranks(problems: Sequence[Mapping[str, float]]) -> dict[str, tuple[float, int]]:
    """Each agent's mean rank and its number of problems, best first. Ties share their ranks.

    Args:
        problems: For each problem, the value of each agent that ran on it.
    """
    ranks: dict[str, list[float]] = {}
    for values in problems:
        for agent, rank in zip(values, stats.rankdata(list(values.values()))):
            ranks.setdefault(agent, []).append(rank)
    means = {agent: (float(np.mean(own)), len(own)) for agent, own in ranks.items()}
    return dict(sorted(means.items(), key=lambda item: item[1][0]))
