"""Controllers side by side on a control task's test weeks."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

from agents import controllers
from agents.controllers.base import Controller
from agents.controllers.hindsight import Hindsight
from agents.controllers.rules import FileControls
from agents.controllers.tunable import Tunable, default_episodes
from experiments.control.weeks import Week, play_week, summary
from wdsenv.arrays import Floats
from wdsenv.control.episodes import Conditions
from wdsenv.control.task import Task
from wdsenv.envs.control import ControlEnv
from wdsenv.errors import InputError
from wdsenv.schema import validate


@dataclass
class Contest:
    """What each controller did in each episode.

    Attributes:
        task: The task.
        conditions: Those of the environment.
        dates: Each episode's first day.
        played: For each controller, its episodes.
    """

    task: Task
    conditions: Conditions
    dates: list[date]
    played: dict[str, list[Week]]

    def report(self) -> dict[str, Any]:
        """The figures, as `wdsenv rollout --json` prints them."""
        rows = {name: summary(weeks) for name, weeks in self.played.items()}
        if "hindsight" in rows and (least := rows["hindsight"]["energy_cost"]) > 0:
            for row in rows.values():
                row["above_hindsight"] = row["energy_cost"] / least - 1
        return {
            "problem": self.task.name,
            "series": self.task.series,
            "weeks": len(self.dates),
            "days": len(self.dates) * self.task.spec.days,
            "dates": [day.isoformat() for day in self.dates],
            "environment": self.conditions.model_dump(include={"split", "events", "mismatch"}),
            "controllers": rows,
        }


def line_up(
    task: Task, names: Sequence[str] | None, policy: Any = None, tuning: int | None = None
) -> dict[str, Controller]:
    """Make and tune the controllers.

    Args:
        task: The task.
        names: Of the registry, or `module:Class`. By default, all built-in ones that apply.
        policy: A trained one, to stand as "policy" in place of the shipped one.
        tuning: Episodes to tune each controller with, other than the policy. By default a built-in
            task's shipped values are kept, and any other task gets a budget that suits its size.

    Returns:
        The controllers by name, ready to play.

    Raises:
        InputError: If a name is unknown, or "policy" is named and there is none.
    """
    usual = [name for name in controllers.CONTROLLERS if name != "file" or task.has_own_controls]
    made = {
        name: policy if name == "policy" and policy else controllers.create(name, task)
        for name in names or usual
    }
    if isinstance(own := made.get("policy"), Tunable) and own.parameters is None:
        if names:
            raise InputError(f"{task.name} comes with no policy; make one with wdsenv train")
        del made["policy"]
    for name, controller in made.items():
        is_tuned = isinstance(controller, Tunable) and controller.parameters is not None
        if name != "policy" and (tuning or not is_tuned):
            controller.tune(tuning or default_episodes(task, name))
    return made


def hold_contest(
    task: Task,
    players: Mapping[str, Controller],
    weeks: int | None = None,
    on_progress: Callable[[float], None] = lambda done: None,
    **conditions: Any,
) -> Contest:
    """Play every controller through the same episodes.

    Args:
        task: The task.
        players: The controllers, by name.
        weeks: How many episodes, spread evenly over the split. By default all that it has.
        on_progress: Is told the share that is done.
        **conditions: Those of `ControlEnv`. The split is "test" unless it is given.

    Returns:
        The contest.

    Raises:
        InputError: If the split has fewer episodes, or a condition is not valid.
    """
    conditions = {"split": "test"} | conditions
    checked = validate(Conditions, conditions)
    dates = task.dates(checked.split)
    count = len(dates) if weeks is None else weeks
    if not 1 <= count <= len(dates):
        raise InputError(f"weeks: the {checked.split} period has {len(dates)}, not {count}")
    dates = [dates[(2 * k + 1) * len(dates) // (2 * count)] for k in range(count)]

    played: dict[str, list[Week]] = {name: [] for name in players}
    # Hindsight plays last, since it is shown what the others did.
    order = sorted(players, key=lambda name: isinstance(players[name], Hindsight))
    for number, day in enumerate(dates):
        rivals: list[Floats] = []
        for place, name in enumerate(order, 1):
            player = players[name]
            own: dict[str, Any] = {"own_controls": isinstance(player, FileControls)}
            flat = getattr(player, "options", {}).get("flat", False)
            week = play_week(ControlEnv(task, flat=flat, **conditions | own), player, day, rivals)
            played[name].append(week)
            rivals += [] if own["own_controls"] else [week.commands]
            on_progress((number + place / len(order)) / count)
    return Contest(task, checked, dates, played)
