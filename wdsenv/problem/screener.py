"""The evaluator, with the screening solver in EPANET's place wherever that applies."""

from functools import cached_property, partial
from typing import Any

from wdsenv.loadings.case import Case
from wdsenv.problem.evaluator import Evaluator
from wdsenv.screening.model import Model, NotModelled, model_of
from wdsenv.screening.simulator import LaneSimulator


class Screener(Evaluator):
    """Scores designs as an `Evaluator` does, with the same objectives and constraints."""

    @cached_property
    def _models(self) -> dict[Case, Model | str]:
        """Each loading's model, or why it has none."""
        models: dict[Case, Model | str] = {}
        for case in self.cases:
            try:
                models[case] = model_of(case.network, self.plan.targets)
            except NotModelled as reason:
                models[case] = str(reason)
        return models

    @property
    def why_not(self) -> str | None:
        """Why every loading goes to EPANET, such as "it has pumps"; None if some do not."""
        reasons = [model for model in self._models.values() if isinstance(model, str)]
        return reasons[0] if len(reasons) == len(self.cases) else None

    def _open(self, case: Case | None) -> Any:
        open_epanet = partial(super()._open, case)
        if case is None or isinstance(model := self._models[case], str):
            return open_epanet()
        return LaneSimulator(case, model, open_epanet)
