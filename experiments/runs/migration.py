"""Reads checkpoints and policies of format 1. No other module knows that format.

Format 1 held the agent as a pickle of classes that have since changed or gone. So the pickle is
opened with an inert `Record` in place of every class but numpy's arrays and generators, which also
means that none of its code runs. The population or the weights are then picked out by their old
names. Only a user's own agent is passed on as a pickle.
"""

import io
import json
import pickle
import re
import warnings
import zipfile
from collections import OrderedDict, defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np

import agents
from agents.base import State
from experiments.runs.snapshot import pack
from wdsenv.arrays import Floats

Arrays = dict[str, np.ndarray]

FRONT_SAMPLE = 100  # designs of the front that an agent which starts anew scores again
NUMPY_NAMES = {
    *("ndarray", "dtype", "scalar", "_reconstruct", "_frombuffer"),
    *("__generator_ctor", "__bit_generator_ctor", "PCG64"),
    *("SeedSequence", "__pyx_unpickle_SeedSequence"),
}


def upgraded(stored: Arrays) -> Arrays:
    """Turn the arrays of a format-1 checkpoint into those of format 2.

    Args:
        stored: The arrays of checkpoint.npz.

    Returns:
        The same front, history and count, with the agent as format 2 holds it.
    """
    pickled = stored["agent"]
    arrays = {name: array for name, array in stored.items() if name != "agent"}
    arrays |= {"agent_began": np.array(0), "extra": np.array("{}")}
    kind = agents.find(json.loads(stored["identity"].item())["agent"])
    lineage = [base.__name__ for base in kind.__mro__ if base.__module__.startswith("agents.")]

    def first_of(table: dict[str, Any]) -> Any:
        return next((table[name] for name in lineage if name in table), None)

    if agents.is_built_in(kind) and (state_of := first_of(STATES)):
        snapshot = pack(state_of(_opened(pickled.tobytes())))
        return arrays | {f"agent/{name}": array for name, array in snapshot.items()}
    if population_of := first_of(POPULATIONS):
        population, front = population_of(_opened(pickled.tobytes())), stored["X"]
        sample = front[:: len(front) // FRONT_SAMPLE + 1]
        return arrays | {"initial_designs": np.concatenate([population, sample])}
    return arrays | {"agent/pickle": pickled}


def upgraded_policy(stored: dict[str, Any], archive: bytes) -> tuple[dict[str, Any], Arrays]:
    """Turn a policy of format 1 into one of format 2, without opening the pickles in it.

    Args:
        stored: The content of policy.json.
        archive: The file of weights that it names, as Stable-Baselines3 saved it.

    Returns:
        What format 2 has in policy.json, and the network's weights by name.
    """
    import torch

    with zipfile.ZipFile(io.BytesIO(archive)) as files:
        data = json.loads(files.read("data"))
        weights = torch.load(io.BytesIO(files.read("policy.pth")), "cpu", weights_only=True)
    settings = {}
    for key, value in data["policy_kwargs"].items():  # beside a pickle, its entries as text
        named = re.fullmatch(r"<class '(.+)\.(\w+)'>", value) if isinstance(value, str) else None
        if not key.startswith(":"):
            settings[key] = {"$class": f"{named[1]}:{named[2]}"} if named else value
    network = {"policy": "MlpPolicy", "policy_kwargs": settings, "use_sde": data.get("use_sde")}
    return stored | {"network": network}, {name: w.numpy() for name, w in weights.items()}


def upgraded_training(stored: Arrays) -> Arrays:
    """Turn the arrays of a format-1 training.npz into those of format 2.

    Args:
        stored: Its arrays.

    Returns:
        The same identity, time and best merit, with the learner as format 2 holds it.
    """
    state = learner_state(stored["learner"].tobytes())
    *_, steps, minutes, _ = json.loads(stored["identity"].item())
    done = max(state["timesteps"] / steps, stored["seconds"] / (60 * (minutes or np.inf)))
    kept = {name: stored[name] for name in ("identity", "seconds", "best")}
    return kept | {"done": np.array(min(done, 1))} | pack(state)


class Record:
    """Stands for any object or function of a pickle, and keeps its attributes and arguments."""

    arguments: tuple[Any, ...]

    def __new__(cls, *arguments: Any, **_: Any) -> "Record":
        record = super().__new__(cls)
        record.arguments = arguments
        return record

    def __setstate__(self, state: Any) -> None:
        vars(self).update(state if isinstance(state, dict) else {"pickled_state": state})

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(f"the stored agent has no {name}")

    def __call__(self, *arguments: Any) -> "Record":
        return Record(*arguments)

    def __setitem__(self, key: Any, value: Any) -> None:
        """A subclass of dict gets its items this way."""

    def append(self, item: Any) -> None:
        """A queue gets its items this way."""


class _Reader(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if module.partition(".")[0] == "numpy" and name in NUMPY_NAMES:
            return super().find_class(module, name)
        return _STAND_INS.get((module, name), Record)


def _opened(pickled: bytes) -> Any:
    return _Reader(io.BytesIO(pickled)).load()


class _Tensor:
    """Unlike an array it can be a key, which is how an optimiser knows its weights."""

    def __init__(self, values: np.ndarray) -> None:
        self.values = values


def _storage(saved: bytes) -> np.ndarray:
    import torch

    storage = torch.load(io.BytesIO(saved), "cpu", weights_only=True)
    with warnings.catch_warnings(action="ignore"):  # that typed storages are deprecated
        return torch.empty(0, dtype=storage.dtype).set_(storage).numpy()


def _tensor(storage: np.ndarray, offset: int, shape: Any, strides: Any, *_: Any) -> _Tensor:
    places = offset + np.tensordot(np.array(strides, dtype=int), np.indices(shape), axes=1)
    return _Tensor(np.asarray(storage[places]))


_STAND_INS: dict[tuple[str, str], Any] = {
    ("collections", "OrderedDict"): OrderedDict,
    ("collections", "defaultdict"): defaultdict,
    ("torch.storage", "_load_from_bytes"): _storage,
    ("torch._utils", "_rebuild_tensor_v2"): _tensor,
    ("torch._utils", "_rebuild_parameter"): lambda tensor, *_: tensor,
    ("builtins", "dict"): dict,
    ("pymoo.core.population", "Population"): np.ndarray,
}


def _random(old: Any) -> State:
    return {"rng": old.rng.bit_generator.state}


def _ga(old: Any) -> State:
    kept = {"genomes": old.genomes, "scores": old.scores, "left": old.left}
    return _random(old) | kept | {"meaning": old.coding.meaning}


def _steady_ga(old: Any) -> State:
    kept = {"genomes": old.genomes, "losses": old.losses, "scale": old.scale, "left": old.left}
    return _random(old) | kept


def _evolution(old: Any) -> State:
    """pymoo kept each individual as an object, in no order of merit."""
    algorithm = old.search.algorithm
    if algorithm.pop is None:  # the first population was drawn, and not yet scored
        designs, people = algorithm.initialization.sampling, []
    else:
        people = sorted(algorithm.pop, key=_merit)
        designs = _pymoo_population(old, people)
    return {
        "designs": designs,
        "losses": np.array([individual._F for individual in people]),
        "violation": np.array([individual._G[0] for individual in people]),
        "evaluations": algorithm.evaluator.n_eval,
        "rng": algorithm.random_state.bit_generator.state,
    }


def _merit(individual: Any) -> tuple[float, ...]:
    rank, fitness, crowding = (individual.data.get(k) or 0 for k in ("rank", "SPEA_F", "crowding"))
    return individual._CV[0], rank, fitness, -crowding


def _pymoo_population(old: Any, people: Any = None) -> Floats:
    space = old.search.space
    people = old.search.algorithm.pop if people is None else people
    X = np.array([individual._X for individual in (() if people is None else people)], dtype=float)
    X = X.reshape(-1, len(space.lower))
    return np.where(space.integer, X.round(), X).clip(space.lower, space.upper)


def _hybrid_lp(old: Any) -> State:
    """Its linear programmes rest on one simulation, of which the old agent kept these parts."""
    branching = old.branching
    reference = {
        "head_m": branching.head_m,
        "demand_m3_s": branching.demand_m3_s,
        "surplus_m": branching.head_m[: branching.junctions] - branching.min_head_m,
        "flow_m3_s": branching._reference_flow,
        "diameter_m": np.zeros_like(branching._reference_flow),  # which nothing reads
    }
    rows = {name: values[None] for name, values in reference.items()}
    return {"left": old.left, "search": _evolution(old), "reference": rows}


def _walkers(old: Any) -> Floats:
    """A walker's row began with each pipe's rung, and went on with the other variables."""
    genome, rows = old.genome, old.team._rows
    X = np.empty((len(rows), genome._width))
    X[:, genome._others] = rows[:, genome.pipes : genome.pipes + len(genome._others)]
    if genome.pipes:
        rungs = rows[:, : genome.pipes].astype(int)
        X[:, genome.ladders.columns] = genome.ladders._codes[np.arange(genome.pipes), rungs]
    return X


def learner_state(pickled: bytes) -> State:
    """Take from a learner of format 1 what it had learnt.

    Args:
        pickled: The pickle of an `agents.rl.learner.Learner`.

    Returns:
        Its weights, its optimisers' moments, its normaliser's statistics and its count of steps.
    """
    return _learner(_opened(pickled))


def _learner(old: Any) -> State:
    inside = _opened(old.pickled_state)  # it pickled its attributes by itself
    model, normaliser = inside["model"], inside["normalizer"]
    networks = {"policy": model.policy} | model.policy._modules
    optimisers = {
        f"{name}.optimizer": getattr(networks.get(name), "optimizer", None)
        for name in ("policy", "actor", "critic")
    } | {"ent_coef_optimizer": getattr(model, "ent_coef_optimizer", None)}
    log_ent_coef = getattr(model, "log_ent_coef", None)
    statistics = {"obs": normaliser.obs_rms, "ret": normaliser.ret_rms}
    return {
        "weights": _weights(model.policy),
        "optimisers": {name: _moments(found) for name, found in optimisers.items() if found},
        "variables": {} if log_ent_coef is None else {"log_ent_coef": log_ent_coef.values},
        "normaliser": {
            name: {"mean": np.asarray(rms.mean), "var": np.asarray(rms.var), "count": rms.count}
            for name, rms in statistics.items()
        },
        "timesteps": model.num_timesteps,
    }


def _weights(module: Any, prefix: str = "") -> Arrays:
    """What the torch module's `state_dict` would give."""
    own = module._parameters | module._buffers
    weights = {prefix + name: tensor.values for name, tensor in own.items() if tensor}
    for name, part in module._modules.items():
        weights |= _weights(part, f"{prefix}{name}.") if part else {}
    return weights


def _moments(optimiser: Any) -> State:
    """What the optimiser's `state_dict` would give as its "state"."""
    parameters = [parameter for group in optimiser.param_groups for parameter in group["params"]]
    return {
        str(k): {
            name: tensor.values for name, tensor in optimiser.state[parameter].items() if tensor
        }
        for k, parameter in enumerate(parameters)
        if parameter in optimiser.state
    }


# Agents that go on from their state, by the name of their class or of a base class.
STATES: dict[str, Callable[[Any], State]] = {
    "RandomSearch": _random,
    "GA": _ga,
    "SteadyGA": _steady_ga,
    "NSGA2": _evolution,
    "HybridLP": _hybrid_lp,
    "Learning": lambda old: {"learner": _learner(old.learning)},
}
# Agents that start anew from their population, since the rest of their state has no counterpart.
# So does a user's subclass of one that is listed here.
POPULATIONS: dict[str, Callable[[Any], Floats]] = {
    "Memetic": _walkers,
    "NSGA2": _pymoo_population,
    "AnyPymoo": _pymoo_population,
}
