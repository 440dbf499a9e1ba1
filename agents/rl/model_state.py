"""A Stable-Baselines3 model as arrays and JSON values, which load without running any code."""

from operator import attrgetter
from typing import Any

import numpy as np
import torch

from agents.base import State

# What a model carries from one call of `learn` to the next, where its algorithm has it.
CARRIED = (
    *("_n_updates", "_n_calls", "_episode_num", "exploration_rate"),
    *("_last_obs", "_last_original_obs", "_last_episode_starts"),
)
REPLAYED = ("observations", "next_observations", "actions", "rewards", "dones", "timeouts")


def model_state(model: Any) -> State:
    """Describe a model between two calls of its `learn`.

    Args:
        model: The model, whose environment is a `VecNormalize`.

    Returns:
        Its weights, optimisers, normaliser and count of steps, and under "progress" the rest.
    """
    optimisers, variables = _parts(model)
    normaliser = model.get_vec_normalize_env()
    progress = {name: getattr(model, name) for name in CARRIED if hasattr(model, name)}
    state = {
        "weights": _arrays(model.policy.state_dict()),
        "optimisers": {
            name: {str(k): _arrays(part) for k, part in optimiser.state_dict()["state"].items()}
            for name, optimiser in optimisers.items()
        },
        "variables": _arrays(variables),
        "normaliser": {"obs": vars(normaliser.obs_rms), "ret": vars(normaliser.ret_rms)},
        "timesteps": model.num_timesteps,
        "progress": progress,
        "returns": normaliser.returns,
        "action_rng": model.action_space.np_random.bit_generator.state,
    }
    if buffer := getattr(model, "replay_buffer", None):
        kept = {name: getattr(buffer, name)[: buffer.size()] for name in _replayed(buffer)}
        state["replay"] = kept | {"pos": buffer.pos, "full": buffer.full}
    if memory := getattr(model, "_last_lstm_states", None):
        state["memory"] = [[tensor.numpy() for tensor in part] for part in memory]
    return state


def restore_model(model: Any, state: State) -> None:
    """Put a stored state into a new model that has the same settings.

    Args:
        model: The model, which is changed.
        state: What `model_state` returned. If it ends with "timesteps", the model keeps what it
            has learnt and begins new episodes.
    """
    optimisers, variables = _parts(model)
    model.policy.load_state_dict(_tensors(state["weights"]))
    for name, parts in state["optimisers"].items():
        averages = {int(k): _tensors(part) for k, part in parts.items()}
        optimisers[name].load_state_dict(optimisers[name].state_dict() | {"state": averages})
    for name, tensor in _tensors(state["variables"]).items():
        variables[name].data = tensor
    normaliser = model.get_vec_normalize_env()
    vars(normaliser.obs_rms).update(state["normaliser"]["obs"])
    vars(normaliser.ret_rms).update(state["normaliser"]["ret"])
    model.num_timesteps = state["timesteps"]
    if "progress" not in state:
        model._n_updates = int(any(state["optimisers"].values()))  # the count was not kept
        return
    vars(model).update(state["progress"])
    normaliser.returns = state["returns"]
    model.action_space.np_random.bit_generator.state = state["action_rng"]
    if kept := state.get("replay"):
        buffer = model.replay_buffer
        buffer.pos, buffer.full = kept["pos"], kept["full"]
        for name in _replayed(buffer):
            getattr(buffer, name)[: buffer.size()] = kept[name]
    if memory := state.get("memory"):
        parts = [tuple(map(torch.tensor, part)) for part in memory]
        model._last_lstm_states = type(model._last_lstm_states)(*parts)


def _parts(model: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    """The optimisers, and the tensors outside the policy, that the library itself would save."""
    modules, tensors = model._get_torch_save_params()
    return (
        {name: attrgetter(name)(model) for name in modules if name != "policy"},
        {name: attrgetter(name)(model) for name in tensors},
    )


def _replayed(buffer: Any) -> list[str]:
    return [name for name in REPLAYED if hasattr(buffer, name)]


def _arrays(tensors: dict[str, Any]) -> dict[str, Any]:
    return {k: v.detach().numpy() if torch.is_tensor(v) else v for k, v in tensors.items()}


def _tensors(arrays: dict[str, Any]) -> dict[str, Any]:
    return {k: torch.tensor(v) if isinstance(v, np.ndarray) else v for k, v in arrays.items()}
