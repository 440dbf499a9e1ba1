"""What `solve` does when the user names no agent or budget."""

import agents
from wdsenv.decisions.timetables import timetable_among
from wdsenv.problem.problem import Problem
from wdsenv.problem.spec import read_spec

AGENT = "memetic"
BUDGET = 20_000
# The specialists that may open a search, in the order in which they are asked. With one a search
# needs few evaluations, so its budget is cut to so many hydraulic steps x links. EPANET takes about
# a minute of one core for 150 million.
OPENERS = {"head-loss": 60_000_000, "programme": 300_000_000, "trigger-search": 150_000_000}
LEAST_BUDGET = 40
# Many trigger levels need more: so many evaluations for each, within so many times that work.
EVALUATIONS_A_LEVEL, MOST_WORK = 35, 4
LEAST_FOR_PLANS = 500  # a programme's rounds need this many, and they are single solves
SCREENED_GAIN, SCREENED_BUDGET = 30, 100_000  # a screened timetable is at least so much faster


def starts_as_built(problem: Problem) -> bool:
    """Whether a search may begin from the network as it is today, and offer it as an answer.

    Args:
        problem: Any problem.

    Returns:
        False where pipes are sized from scratch, since such a file may hold a published optimum.
    """
    groups = read_spec(problem.source.document)[1].get("pipes", ())
    return all(group.start == "built" or "size" not in group.actions for group in groups)


def specialist(problem: Problem) -> str | None:
    """The agent that opens the search.

    Args:
        problem: The user's problem.

    Returns:
        The first of `OPENERS` that can serve it. None for a few steady states, which are so quick
        to score that the usual agent needs no help.
    """
    if not any(case.network.duration_s or case.loading.has_incidents for case in problem.cases):
        return None
    return next((name for name in OPENERS if not agents.create(name).objection(problem)), None)


def budget(problem: Problem, opener: str | None, screening: bool) -> int:
    """A number of evaluations that depends on the problem alone, so that a seed gives one result.

    Args:
        problem: The user's problem.
        opener: Its specialist, if it has one.
        screening: Whether the search is screened where the problem allows it.

    Returns:
        `BUDGET`, but fewer where a specialist opens and runs are long, and more where it
        searches screened timetables.
    """
    if not opener:
        return BUDGET
    # Fires and bursts are left out, since most of a search meets only a few.
    cases = [case for case in problem.cases if not case.loading.has_incidents]
    cases += [case.lead_in for case in cases if case.lead_in]
    steps = sum(
        len(trace.time_s) for _, trace in problem.evaluator.simulate(problem.space.start, cases)
    )
    count, most = OPENERS[opener] // (steps * len(problem.network.link_ids)), BUDGET
    if opener == "trigger-search":
        count = min(max(count, EVALUATIONS_A_LEVEL * len(problem.space)), MOST_WORK * count)
    elif opener == "programme":
        count = max(count, LEAST_FOR_PLANS)
    timetable = timetable_among(problem.plan.decisions.values())
    if screening and timetable and len(problem.cases) == 1 and not problem.why_not_screened:
        count, most = count * SCREENED_GAIN, SCREENED_BUDGET
    return min(max(int(float(f"{count:.2g}")), LEAST_BUDGET), most)
