"""A Stable-Baselines3 policy network as data: JSON that describes it, and named arrays."""

import inspect
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from stable_baselines3.common.base_class import BaseAlgorithm

from experiments.control.trust import check_trust, is_of_a_library
from wdsenv.errors import InputError
from wdsenv.plugins import load

CLASS = "$class"  # in the JSON, {"$class": "module:Name"} stands for a class


def describe(model: Any) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Take a model apart.

    Args:
        model: Of any Stable-Baselines3 algorithm.

    Returns:
        What builds its network, as JSON values, and the weights by name.

    Raises:
        InputError: If its `policy_kwargs` hold anything but classes and JSON values.
    """

    def plain(value: Any) -> Any:
        if isinstance(value, type):
            return {CLASS: f"{value.__module__}:{value.__name__}"}
        if isinstance(value, dict):
            return {key: plain(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [plain(item) for item in value]
        if value is None or isinstance(value, str | int | float):
            return value
        raise InputError(f"policy_kwargs can hold classes and plain values, not {value!r:.60}")

    # A user's algorithm mostly changes the learning, so the library's own can act in its place.
    lineage = [base for base in type(model).__mro__ if not inspect.isabstract(base)]
    actor = next((base for base in lineage if is_of_a_library(base.__module__)), type(model))
    actor = actor if getattr(actor, "policy_aliases", None) else type(model)
    network = {
        "algorithm": actor,
        "policy": type(model.policy),
        "policy_kwargs": model.policy_kwargs,
        "use_sde": model.use_sde,
    }
    return plain(network), {name: w.numpy() for name, w in model.policy.state_dict().items()}


def rebuild(
    network: dict[str, Any],
    weights: dict[str, np.ndarray],
    observation_space: gym.Space,
    action_space: gym.Space,
    trust: bool,
) -> Any:
    """Put a model together again.

    Args:
        network: From `describe`.
        weights: From `describe`.
        observation_space: What the model sees.
        action_space: What it gives.
        trust: Whether to import modules other than the libraries'.

    Returns:
        A model that can predict.

    Raises:
        InputError: If a class is not to be trusted, or is no part of a model.
    """
    parts = (BaseAlgorithm, torch.nn.Module, torch.optim.Optimizer)

    def resolved(value: Any) -> Any:
        if isinstance(value, dict) and CLASS in value:
            check_trust(value[CLASS], trust)
            return load(
                value[CLASS],
                "part of a model",
                lambda c: isinstance(c, type) and issubclass(c, parts),
            )
        if isinstance(value, dict):
            return {key: resolved(item) for key, item in value.items()}
        return value

    network, env = resolved(network), gym.Env()
    env.observation_space, env.action_space = observation_space, action_space
    kind, options = network["algorithm"], {"policy_kwargs": network["policy_kwargs"]}
    if not issubclass(kind, BaseAlgorithm):
        raise InputError(f"{kind.__name__} is not a Stable-Baselines3 algorithm")
    if network["use_sde"]:
        options["use_sde"] = True
    if "buffer_size" in inspect.signature(kind).parameters:
        options["buffer_size"] = 1  # it will not learn
    with torch.random.fork_rng():  # drawing the weights that are replaced must disturb nobody
        model = kind(network["policy"], env, device="cpu", **options)
    model.policy.load_state_dict({name: torch.as_tensor(w) for name, w in weights.items()})
    return model
