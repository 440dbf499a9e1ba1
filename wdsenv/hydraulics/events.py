"""Bursts, fires and pump failures in a controlled network, compiled."""

import numpy as np

from wdsenv.hydraulics import compiled as c
from wdsenv.hydraulics import library as en
from wdsenv.hydraulics.stepping import Wiring, compiled_step

BASE_DEMAND = 1  # EPANET's code for a junction's first demand, which a plant keeps spare

# From period `begins` until period `ends`, `flow` leaves `junction`. If that is 0, pump number
# `pump` is out instead, and `speed` is what it ran at. Junction and flow are as EPANET has them.
EVENT = np.dtype(
    [(name, "i8") for name in ("begins", "ends", "junction", "pump")]
    + [("flow", "f8"), ("speed", "f8")]
)


@compiled_step
def _set_service(project: int, wiring: Wiring, pump: int, works: bool, speed: float) -> None:
    """Take a pump out of service, with the file's simple controls on it, or put it back."""
    link = wiring.pumps[pump]
    for k in range(len(wiring.controls)):
        if wiring.controls[k] == link:
            c.enable_control(project, k + 1, 1 if works else 0)
    c.set_link(project, link, en.SETTING, speed)


@compiled_step
def clear(project: int, wiring: Wiring) -> None:
    """Undo whatever events the project's last run was cut short in."""
    for junction in wiring.consumers:
        c.set_node(project, junction, BASE_DEMAND, 0.0)
    for pump in range(len(wiring.pumps)):
        _set_service(project, wiring, pump, True, 1.0)


@compiled_step
def mend(project: int, wiring: Wiring, events: np.ndarray, period: int) -> None:
    """Restart the pumps whose failure has just ended. Call it before `stepping.operate`."""
    for event in events:
        if period == event["ends"] and not event["junction"]:
            _set_service(project, wiring, event["pump"], True, event["speed"])


@compiled_step
def impose(project: int, wiring: Wiring, events: np.ndarray, period: int) -> None:
    """Apply the events of this period. Call it after `stepping.operate`."""
    for event in events:
        going_on = event["begins"] <= period < event["ends"]
        if event["junction"]:
            c.set_node(project, event["junction"], BASE_DEMAND, event["flow"] * going_on)
        elif going_on:
            _set_service(project, wiring, event["pump"], False, 0.0)
