"""The policy: from one pipe's features to its move.

It is a residual policy (Silver et al. 2018). A rule moves a pipe when the head that this gains or
gives up is worth the money, and a small network learns to correct the rule's two thresholds and to
say how likely the pipe is to act. Pipes hear of each other only through their features.
"""

import json
from pathlib import Path

import numpy as np
from scipy.special import expit

from agents.rl.network import Network, Tensor
from wdsenv.arrays import Floats, Ints
from wdsenv.envs.resizing import PipeFeatures
from wdsenv.errors import InputError
from wdsenv.files import read_bytes, write_atomic

SHIPPED = Path(__file__).with_name("weights.json")
FORMAT = 1
INPUTS = (*PipeFeatures._fields, "gain", "loss", "weight", "progress")
NETWORK = Network(inputs=len(INPUTS), hidden=12, outputs=3)
INPUT_LIMIT = 2.5  # beyond this a feature says no more, and would drown the others
# At a weight of a half, 0.01 of resilience is worth 4% of the cost, which is about a front's knee.
RESILIENCE_SCALE = 4.0
MOST_WEIGHT = 0.99  # at 1 money would count for nothing, and no pipe could be compared with another


def exchange_rate(weight: float) -> float:
    """What resilience is worth: a design's loss is ln(cost) - rate x resilience.

    Args:
        weight: Of resilience against cost, from 0 to 1.

    Returns:
        The rate.
    """
    weight = min(weight, MOST_WEIGHT)
    return RESILIENCE_SCALE * weight / (1 - weight)


def moves(
    parameters: Tensor, features: Tensor, weight: float, progress: float, dice: Floats
) -> Ints:
    """Choose each pipe's move.

    Args:
        parameters: The network's, or a row of them for each design.
        features: The `PipeFeatures`, (designs, pipes, features).
        weight: Of resilience against cost, from 0 to 1.
        progress: From 0 to 1 over the episode.
        dice: A uniform random number for each pipe.

    Returns:
        -1, 0 or 1 for each, (designs, pipes).
    """
    pipe = PipeFeatures(*np.moveaxis(features, -1, 0))
    gain, loss = pipe.pressure_gain, pipe.pressure_loss
    if weight:
        rate = exchange_rate(weight)
        gain = np.log(np.exp(gain) + rate * np.exp(pipe.power_gain))
        loss = np.log(np.exp(loss) + rate * np.exp(pipe.power_loss))
    inputs = np.empty((len(INPUTS), *gain.shape), np.float32)
    for layer, values in zip(inputs, (*pipe, gain, loss, 2 * weight, 4 * progress - 2)):
        layer[:] = values
    inputs = np.moveaxis(inputs.clip(-INPUT_LIMIT, INPUT_LIMIT), 0, -1)
    to_grow, to_shrink, to_act = np.moveaxis(NETWORK.forward(parameters, inputs)[0], -1, 0)
    # Velocity has no price, so the rule treats its limit as a wall.
    grows = (gain + to_grow > 0) | (pipe.speed > 0)
    shrinks = (to_shrink - loss > 0) & (pipe.speed_if_smaller + to_shrink < 0)
    return (grows.astype(int) - shrinks) * (dice < expit(1 + to_act))


def write_weights(path: Path, parameters: Tensor, command: str) -> None:
    """Store a policy as JSON.

    Args:
        path: The file.
        parameters: The network's.
        command: How they were made.
    """
    numbers = [round(value, 5) for value in parameters.tolist()]
    stored = {"format": FORMAT, "command": command, "inputs": INPUTS, "parameters": numbers}
    write_atomic(path, json.dumps(stored) + "\n")


def read_weights(path: Path = SHIPPED) -> Tensor:
    """Read a policy. No code in the file is run.

    Args:
        path: A file of `write_weights`; by default the one that comes with the package.

    Returns:
        The network's parameters.

    Raises:
        InputError: If the file cannot be read, or does not hold this policy's weights.
    """
    content = read_bytes(path)
    try:
        stored = json.loads(content)
        if stored["format"] != FORMAT:
            raise ValueError(f"its format is {stored['format']}, and this version reads {FORMAT}")
        parameters = np.array(stored["parameters"], np.float32)
        if parameters.shape != (NETWORK.size,) or not np.isfinite(parameters).all():
            raise ValueError(f"it needs {NETWORK.size} finite parameters")
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path}: not the weights of a graph policy ({error})") from None
    return parameters
