"""Laws 1 and 2 on generated networks, crossed with every kind of decision and loading.

WDSENV_EXAMPLES sets the number of examples for each law, and WDSENV_SEED the first one.
Each example follows from its number, so that an edit elsewhere cannot change which are tried.
"""

import os
import random
from collections import Counter

import numpy as np
from hypothesis import HealthCheck, given, note, seed, settings
from hypothesis import strategies as st

from tests.laws import problems
from tests.laws.checks import check_first_loading, check_loading
from tests.laws.networks import Town
from tests.laws.plain import Unsound
from wdsenv import Problem
from wdsenv.engineering.export import designed
from wdsenv.problem.source import Source

FIRST = int(os.environ.get("WDSENV_SEED", 0))
EXAMPLES = int(os.environ.get("WDSENV_EXAMPLES", 200))


def load(town, tables):
    document = {"network": "town.inp", "objectives": problems.objectives(town), **tables}
    return Problem(Source("town", "town", document, files={"town.inp": town.text().encode()}))


def as_built_is_the_file(dice, show):
    town = Town(dice)
    tables = problems.decisions(town, town.duration_h)
    show(f"{town.text()}\n{tables}")
    problem = load(town, tables)
    check_first_loading(problem, problem.encode({}), town.text())


def scored_is_exported(dice, show):
    town = Town(dice)
    simulation = problems.simulation(town)
    tables = problems.decisions(town, simulation.get("duration_h", town.duration_h))
    loadings = [problems.loading(town, name) for name in ("second", "third")[: town.pick(1, 2)]]
    tables |= {"simulation": simulation, "energy": problems.energy(town)}
    tables["loadings"] = [{"name": "first"}, *loadings]
    problem = load(town, tables)
    x, other = problem.space.sample(2, np.random.default_rng(dice.randrange(1000)))
    show(f"{town.text()}\n{tables}\n{problem.decode(x)}")
    before = problem.simulate(x)
    problem.simulate(other)
    traces = problem.simulate(x)
    for name, trace in traces.items():  # no run depends on the one before it
        assert np.array_equal(trace.head_m, before[name].head_m)
        assert np.array_equal(trace.quality, before[name].quality)
    check_first_loading(problem, x, designed(problem, x).text())
    for loading in loadings:
        check_loading(problem, x, loading, traces[loading["name"]])


def hold(law):
    outcomes = Counter()

    @seed(0)
    @settings(
        max_examples=EXAMPLES, deadline=None, database=None, suppress_health_check=list(HealthCheck)
    )
    @given(st.integers(FIRST, FIRST + EXAMPLES - 1))
    def example(number):
        try:
            law(random.Random(number), note)
            outcomes["checked"] += 1
        except Unsound as reason:
            outcomes[str(reason)] += 1

    example()
    print(dict(outcomes))
    assert outcomes["checked"] > EXAMPLES / 2


def test_as_built_is_the_file():
    hold(as_built_is_the_file)


def test_scored_is_exported():
    hold(scored_is_exported)
