"""The evaluator, with the screening solver in EPANET's place wherever that applies."""

from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from itertools import pairwise
from typing import Any

from wdsenv.arrays import Floats
from wdsenv.decisions.plan import Plan
from wdsenv.loadings.case import Case
from wdsenv.metrics import service
from wdsenv.metrics.base import Constraint, Objective, Parameters
from wdsenv.problem.evaluator import Evaluator
from wdsenv.problem.runs import Simulations
from wdsenv.screening.lanes import WIDTH
from wdsenv.screening.model import Model, NotModelled, model_of
from wdsenv.screening.simulator import LaneSimulator
from wdsenv.screening.timetables.simulator import TableSimulator, tabulated

Checks = Mapping[Case, Sequence[tuple[int, Constraint]]]

# Designs are scored in pieces of about this many links in all, which take 10 MB. In smaller pieces
# the few designs that are replayed leave most of the lanes empty.
PIECE_LINKS = 200_000
# Handing a thread less work than this takes longer than doing it.
LEAST_LINKS_A_THREAD = 8_000

# The constraints whose edges the solver watches by itself.
_WATCHED = (
    service.WARNINGS,
    service.MIN_PRESSURE,
    service.MAX_PRESSURE,
    service.MAX_HEAD,
    service.MAX_VELOCITY,
    service.MIN_VELOCITY,
)


class _ScreenedSimulations(Simulations):
    """Opens the screening solver for each loading that it can model, and EPANET for the others."""

    def __init__(self, plan: Plan, checks: Checks, quality: bool, period_s: int) -> None:
        super().__init__(plan, list(checks), quality, period_s)
        self._checks = checks
        self.timetables = {case: tabulated(plan, case, self.main, quality) for case in checks}

    @cached_property
    def models(self) -> dict[Case, Model | str]:
        """Each loading's model, or why it has none."""
        models: dict[Case, Model | str] = {}
        for case in self._checks:
            try:
                if case.lead_in:
                    raise NotModelled("it runs over an extended period")
                models[case] = model_of(case.network, self.targets(case))
            except NotModelled as reason:
                models[case] = str(reason)
        return models

    def open(self, case: Case | None, quality: bool = True) -> Any:
        if case is not None and (timetable := self.timetables.get(case)):
            simulator = TableSimulator(case, timetable)
            self._counts.append(simulator.runs)
            return simulator
        open_epanet = partial(super().open, case, quality)
        if case is None or not isinstance(model := self.models.get(case), Model):
            return open_epanet()
        others = [check.excess for _, check in self._checks[case] if check not in _WATCHED]
        return LaneSimulator(case, model, others, open_epanet)


class Screener(Evaluator):
    """Scores designs as an `Evaluator` does, with the same objectives and constraints.

    Its `epanet_runs` are those that it has left to EPANET.
    """

    _simulations: _ScreenedSimulations

    def __init__(
        self,
        plan: Plan,
        cases: Sequence[Case],
        objectives: Sequence[Objective],
        parameters: Parameters,
        period_s: int,
    ) -> None:
        super().__init__(plan, cases, objectives, parameters, period_s)
        quality = any(objective.quality for objective in objectives)
        self._simulations = _ScreenedSimulations(plan, self.checks, quality, period_s)

    @property
    def why_not(self) -> str | None:
        """Why every loading goes to EPANET, such as "it has pumps"; None if some do not."""
        if any(self._simulations.timetables.values()):
            return None
        reasons = [model for model in self._simulations.models.values() if isinstance(model, str)]
        return reasons[0] if len(reasons) == len(self.cases) else None

    def _pieces(self, X: Floats, workers: int) -> list[Floats]:
        """The designs in pieces that fill the lanes, as many for each thread."""
        if not self._all_in_lanes:
            return super()._pieces(X, workers)
        blocks, links = -(-len(X) // WIDTH), len(X) * len(self.cases[0].network.link_ids)
        threads = max(min(workers, links // LEAST_LINKS_A_THREAD), 1)
        pieces = max(min(threads * -(-links // (threads * PIECE_LINKS)), blocks), 1)
        cuts = (WIDTH * (blocks * piece // pieces) for piece in range(pieces + 1))
        return [X[first:last] for first, last in pairwise(cuts)]

    @cached_property
    def _all_in_lanes(self) -> bool:
        """Whether each design is one quick run for each loading."""
        models = self._simulations.models.items()
        return all(isinstance(m, Model) and not case.loading.has_incidents for case, m in models)
