"""An agent between two steps, as named arrays.

A snapshot holds either "state", a JSON text, with each array that the text refers to, or "pickle".
"""

import json
import pickle
from typing import Any

import numpy as np

import agents
from agents.base import State

Snapshot = dict[str, np.ndarray]
ARRAY = "$array"  # in the JSON text, {"$array": name} stands for an array


def take(agent: agents.Agent) -> Snapshot:
    """Store an agent.

    Args:
        agent: An agent that has started.

    Returns:
        Its state as data if it can give that, or else its pickle. Empty if it has neither.
    """
    if _describes_itself(type(agent)):
        return pack(agent.state())
    try:
        return {"pickle": np.frombuffer(pickle.dumps(agent), np.uint8)}
    except (pickle.PicklingError, TypeError, AttributeError):
        return {}


def _describes_itself(kind: type[agents.Agent]) -> bool:
    """An inherited `state` knows nothing of what a user's subclass adds, so it is not trusted."""
    if agents.is_built_in(kind):
        return kind.state is not agents.Agent.state
    return {"state", "restore"} <= vars(kind).keys()


def pack(state: State) -> Snapshot:
    """Split a state into a JSON text and copies of its arrays.

    Args:
        state: What `Agent.state` returned.

    Returns:
        The text as "state", and each array under its path, such as "state/walkers/designs".

    Raises:
        TypeError: If the state holds anything but arrays and JSON values.
    """
    arrays: Snapshot = {}

    def plain(value: Any, path: str) -> Any:
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            arrays[path] = value.copy()
            return {ARRAY: path}
        if isinstance(value, dict) and all(isinstance(key, str) for key in value):
            return {key: plain(item, f"{path}/{key}") for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [plain(item, f"{path}/{k}") for k, item in enumerate(value)]
        if isinstance(value, np.generic):
            return value.item()
        if value is None or isinstance(value, str | int | float):
            return value
        raise TypeError(f"{path} is a {type(value).__name__}, not an array or a JSON value")

    text = json.dumps(plain(state, "state"))
    return {"state": np.array(text.encode())} | arrays


def unpack(snapshot: Snapshot) -> State:
    """Put a state together again.

    Args:
        snapshot: What `pack` returned.

    Returns:
        The state, with arrays of its own.
    """
    return json.loads(
        snapshot["state"].item(),
        object_hook=lambda entry: snapshot[entry[ARRAY]].copy() if ARRAY in entry else entry,
    )
