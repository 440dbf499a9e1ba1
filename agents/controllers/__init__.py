"""Controllers for control tasks, behind one protocol, and their registry."""

from importlib.metadata import entry_points
from pathlib import Path
from typing import TYPE_CHECKING

from wdsenv.errors import InputError, keyword
from wdsenv.plugins import load

if TYPE_CHECKING:
    from agents.controllers.base import Controller
    from wdsenv.control.task import Task

CONTROLLERS = {
    "file": "agents.controllers.rules:FileControls",
    "triggers": "agents.controllers.rules:Triggers",
    "schedule": "agents.controllers.rules:Schedule",
    "mpc": "agents.controllers.mpc:MPC",
    "policy": "agents.controllers.neural:NeuralPolicy",
    "hindsight": "agents.controllers.hindsight:Hindsight",
}
TRAINED = Path(__file__).parent / "trained"  # what `wdsenv train` wrote, as TASK/CONTROLLER.json


def registry() -> dict[str, str]:
    """List the controllers that have a name.

    Returns:
        Each one's class as `module:Class`: the built-in ones, then those that installed packages
        offer in the entry-point group `wdsenv.controllers`.
    """
    offered = {point.name: point.value for point in entry_points(group="wdsenv.controllers")}
    return CONTROLLERS | {name: value for name, value in offered.items() if name not in CONTROLLERS}


def create(name: str, task: "Task", shipped: bool = True) -> "Controller":
    """Make a controller.

    Args:
        name: A name of the registry, or `module:Class`.
        task: What it will control.
        shipped: Whether one that has been tuned for this built-in task gets its stored values.

    Returns:
        The controller.

    Raises:
        InputError: If the name is unknown, does not lead to a `Controller`, or the controller
            cannot run this task.
    """
    from agents.controllers.base import Controller
    from agents.controllers.tunable import Tunable
    from wdsenv.files import read_json
    from wdsenv.problem.source import Source

    known = CONTROLLERS if name in CONTROLLERS else registry()
    name = name if ":" in name else keyword("controller", name, known)
    kind = load(
        known.get(name, name),
        "a Controller",
        lambda found: isinstance(found, type) and issubclass(found, Controller),  # type: ignore[misc]
    )
    if name == "file" and not task.has_own_controls:
        raise InputError(f"{task.name}: its network file has no controls or rules to run")
    controller, path = kind(task), TRAINED / task.name / f"{name}.json"
    if shipped and isinstance(controller, Tunable) and path.is_file():
        parameters = read_json(path)["parameters"]
        same_network = task.problem.spec.network == Source.find(task.name).document["network"]
        if same_network and len(parameters) == controller.size:  # a user's file may share the name
            controller.adopt(parameters)
    return controller
