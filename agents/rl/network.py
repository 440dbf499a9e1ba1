"""A small neural network and its optimiser in numpy, for learners that must be quick to start.

These networks have one hidden layer and are updated thousands of times a second, where the cost of
calling PyTorch would exceed that of the hydraulics.
"""

from dataclasses import dataclass

import numpy as np

from agents.base import State

Tensor = np.ndarray  # of float32

MOMENTUM, MEMORY = 0.9, 0.999  # Adam's usual decay rates of the mean gradient and of its square
TINY = 1e-8  # keeps Adam from dividing by zero


@dataclass(frozen=True)
class Network:
    """The shape of a network with one hidden layer of tanh units.

    Its parameters are one flat vector, which the caller keeps.

    Attributes:
        inputs: The length of an input.
        hidden: The number of hidden units.
        outputs: The length of an output.
    """

    inputs: int
    hidden: int
    outputs: int

    @property
    def size(self) -> int:
        """How many parameters it has."""
        return (self.inputs + 1) * self.hidden + (self.hidden + 1) * self.outputs

    def initial(self, rng: np.random.Generator) -> Tensor:
        """Draw parameters with which every output is 0.

        Args:
            rng: The source of chance.

        Returns:
            The parameters.
        """
        first = rng.normal(size=(self.inputs + 1, self.hidden))
        first[:-1] /= np.sqrt(self.inputs)
        second = np.zeros((self.hidden + 1) * self.outputs)
        return np.concatenate([first.ravel(), second], dtype=np.float32)

    def forward(self, parameters: Tensor, inputs: Tensor) -> tuple[Tensor, Tensor]:
        """Compute the outputs.

        Args:
            parameters: One vector, or a row for each of several networks.
            inputs: (rows, inputs), or (networks, rows, inputs).

        Returns:
            The outputs, and the hidden units' values, which `backward` needs.
        """
        first, second = self._layers(parameters)
        hidden = np.tanh(inputs @ first[..., :-1, :] + first[..., -1:, :])
        return hidden @ second[..., :-1, :] + second[..., -1:, :], hidden

    def backward(
        self, parameters: Tensor, inputs: Tensor, hidden: Tensor, slope: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Carry a gradient back from the outputs of one network.

        Args:
            parameters: What `forward` was given.
            inputs: What `forward` was given.
            hidden: What `forward` returned.
            slope: The gradient of some quantity with respect to the outputs, (rows, outputs).

        Returns:
            Its gradient with respect to the parameters, and with respect to the inputs.
        """
        first, second = self._layers(parameters)
        slope = slope.astype(np.float32)
        inner = slope @ second[:-1].T * (1 - hidden**2)
        parts = np.dot(inputs.T, inner), inner.sum(0), np.dot(hidden.T, slope), slope.sum(0)
        return np.concatenate([part.ravel() for part in parts]), inner @ first[:-1].T

    def _layers(self, parameters: Tensor) -> tuple[Tensor, Tensor]:
        """Each layer's weights, with its biases as the last row."""
        networks, cut = parameters.shape[:-1], (self.inputs + 1) * self.hidden
        return (
            parameters[..., :cut].reshape(*networks, self.inputs + 1, self.hidden),
            parameters[..., cut:].reshape(*networks, self.hidden + 1, self.outputs),
        )


class Adam:
    """Parameters that climb a gradient by Adam (Kingma and Ba 2015).

    Args:
        parameters: Their first values.

    Attributes:
        parameters: Their present values.
        updates: How many steps they have taken.
    """

    def __init__(self, parameters: Tensor) -> None:
        self.parameters, self.updates = parameters.astype(np.float32), 0
        self._mean, self._square = np.zeros((2, len(parameters)), np.float32)

    def climb(self, gradient: Tensor, rate: float) -> None:
        """Take one step.

        Args:
            gradient: Of the quantity to be maximised.
            rate: About how far each parameter may move.
        """
        self.updates += 1
        gradient = gradient + np.float32(TINY**2)  # or idle averages decay to slow subnormals
        self._mean += (1 - MOMENTUM) * (gradient - self._mean)
        self._square += (1 - MEMORY) * (gradient**2 - self._square)
        unbiased = (1 - MEMORY**self.updates) ** 0.5 / (1 - MOMENTUM**self.updates)
        self.parameters += float(rate * unbiased) * self._mean / (np.sqrt(self._square) + TINY)

    def state(self) -> State:
        """The parameters and the running averages, for `restore`."""
        averages = {"mean": self._mean, "square": self._square}
        return {"parameters": self.parameters, "updates": self.updates} | averages

    def restore(self, state: State) -> None:
        """Go on from where another stopped.

        Args:
            state: What its `state` returned.
        """
        self.parameters, self.updates = state["parameters"], state["updates"]
        self._mean, self._square = state["mean"], state["square"]
