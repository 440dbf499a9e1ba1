"""What verifying a design found: each check with its margin, place and time."""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from wdsenv.arrays import Floats
from wdsenv.metrics.service import UNSOLVED

LOADINGS, MINUTE, WEEK = STAGES = "loadings", "one-minute step", "week"


@dataclass(frozen=True)
class Check:
    """One constraint under one loading, where it is tightest.

    Attributes:
        constraint: Its name, as in `problem.constraint_names`.
        loading: The loading's name.
        stage: "loadings", "one-minute step" or "week".
        passed: Whether the constraint holds everywhere.
        margin: What there is to spare, in `unit`; negative where the check fails. It is None for
            a constraint that passes and only counts faults, such as EPANET's warnings.
        unit: Of the margin.
        place: Such as "junction J3"; empty for a constraint on the whole network.
        time_h: Hours since the start of the simulation; None where no one moment decides.
        case: The hydrant or burst, in a loading that has many.
        shortfalls: By how much each failing place fails, by its id.
    """

    constraint: str
    loading: str
    stage: str
    passed: bool
    margin: float | None = None
    unit: str = ""
    place: str = ""
    time_h: float | None = None
    case: str = ""
    shortfalls: dict[str, float] = field(default_factory=dict)

    @property
    def unsolved(self) -> bool:
        """Whether EPANET gave no result to judge."""
        return self.shortfalls.get("", 0) >= UNSOLVED and self.constraint == "epanet_warnings"

    @property
    def where(self) -> str:
        """The place, the hour and the case, as far as they apply."""
        hour = "" if self.time_h is None else f"hour {round(self.time_h, 1):g}"
        return ", ".join(part for part in (self.place, hour, self.case) if part)

    def __str__(self) -> str:
        step = ", at a one-minute step" if self.stage == MINUTE else ""
        under = f"loading {self.loading!r}{step}"
        if self.unsolved:
            return f"EPANET cannot solve {under}, or only in thousands of tiny steps"
        if self.margin is None:
            return f"{self.constraint} holds ({under})"
        amount = f"{abs(self.margin):.4g} {self.unit}".strip()
        outcome = f"holds with {amount} to spare" if self.passed else f"fails by {amount}"
        where = f" at {self.where}" if self.where else ""
        others = f", and at {len(self.shortfalls) - 1} more" if len(self.shortfalls) > 1 else ""
        return f"{self.constraint} {outcome}{where}{others} ({under})"


@dataclass(frozen=True)
class TankLevels:
    """The levels of the built tanks over the week, in metres above each tank's floor."""

    time_h: Floats  # (rows,)
    ids: list[str]
    level_m: Floats  # (rows, tanks)
    min_level_m: Floats  # (tanks,)
    max_level_m: Floats


@dataclass(frozen=True)
class Verdict:
    """All checks of one design.

    Attributes:
        checks: One for each constraint, loading and stage.
        levels: The tanks over the week; None without tanks.
        minute_objectives: The objectives at a one-minute step, if the first loading runs over time.
    """

    checks: list[Check]
    levels: TankLevels | None = None
    minute_objectives: dict[str, float] | None = None

    @property
    def passed(self) -> bool:
        """Whether every check passed."""
        return not self.failures

    @property
    def failures(self) -> list[Check]:
        """The checks that failed."""
        return [check for check in self.checks if not check.passed]

    @property
    def stages(self) -> list[str]:
        """The stages that were run, in order."""
        return list(dict.fromkeys(check.stage for check in self.checks))

    def to_json(self) -> dict[str, Any]:
        """The verdict as plain values.

        Returns:
            A table that `from_json` reads, with levels rounded to millimetres.
        """
        levels = self.levels and {
            name: value if name == "ids" else np.round(value, 3).tolist()
            for name, value in vars(self.levels).items()
        }
        return {
            "passed": self.passed,
            "checks": [asdict(check) for check in self.checks],
            "minute_objectives": self.minute_objectives,
            "levels": levels,
        }

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Verdict":
        """Read a stored verdict.

        Args:
            stored: What `to_json` gave.

        Returns:
            The verdict.
        """
        levels = None
        if given := stored["levels"]:
            arrays = {name: np.array(value) for name, value in given.items() if name != "ids"}
            levels = TankLevels(ids=given["ids"], **arrays)
        checks = [Check(**check) for check in stored["checks"]]
        return cls(checks, levels, stored["minute_objectives"])
