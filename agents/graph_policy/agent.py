"""The `graph-policy` agent."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from agents.archive import Archive
from agents.base import Agent, Amount, Probability, State, restored_generator
from agents.graph_policy import episode, training
from agents.graph_policy.policy import NETWORK, SHIPPED, read_weights
from agents.rl.network import Adam
from wdsenv.arrays import Floats
from wdsenv.envs.base import ProblemEnv
from wdsenv.envs.resizing import Resizing
from wdsenv.problem.problem import Problem
from wdsenv.problem.scores import Scores
from wdsenv.problem.view import View

OPENING_EPISODES = 3  # which the policy plays as it was shipped
OPENING_STEPS = 100  # of each, unless the budget is smaller


@dataclass
class GraphPolicy(Agent):
    """Sizes pipes with a policy that was trained on generated networks.

    It plays three episodes of the improvement environment, each going on from the last. With more
    budget it then trains on this network, in episodes that begin from the best design so far.

    Attributes:
        weight: Of resilience against cost, from 0 to 1. By default it covers the whole front.
        learning_rate: For the training on this network; at 0 the policy stays as it is.
        policy_file: Made by `python -m agents.graph_policy`; by default the shipped one.
    """

    weight: Probability | None = None
    learning_rate: Amount = training.RATE
    policy_file: str = ""

    def objection(self, problem: Problem) -> str | None:
        """It needs pipes to size and a cost to lower. See `Agent.objection`."""
        view = View(problem)
        cost, resilience = episode.columns(view)
        if not view.pipes:
            return "it sizes pipes, and no pipe has a choice"
        if cost is None:
            return "it needs cost among the objectives"
        if self.weight and resilience is None:
            return "a weight needs resilience among the objectives"
        read_weights(Path(self.policy_file or SHIPPED))  # a bad file is refused before the run
        return None

    def start(self, env: ProblemEnv, budget: int, seed: int) -> None:
        """Load the policy. See `Agent.start`."""
        self._prepare(env.view, budget)
        self.rng = np.random.default_rng(seed)
        self.policy = Adam(read_weights(Path(self.policy_file or SHIPPED)))
        if len(self.initial_designs):
            self.resizing.begin(self.initial_designs[0])

    def _prepare(self, view: View, budget: int) -> None:
        self.resizing, self.episodes = Resizing(view), 0
        self.steps = min(max(budget // OPENING_EPISODES, training.STEPS), OPENING_STEPS, budget)
        self.archive = Archive(len(view.objectives), len(view.space))
        self.covers_front = self.weight is None and episode.columns(view)[1] is not None
        self.fixed = [kind for kind in view.groups if kind != "pipes"]

    def step(self, env: ProblemEnv) -> None:
        """Play one episode of the opening, or train for one generation. See `Agent.step`."""
        view, evaluate, weight = env.view, partial(self._evaluate, env), self.weight or 0.0
        if self.episodes < OPENING_EPISODES:
            weights = np.full(self.steps, weight)
            if self.covers_front and self.episodes == OPENING_EPISODES - 1:
                weights = np.linspace(0, 1, self.steps)  # from the cheapest design to the strongest
            parameters = self.policy.parameters[None]
            episode.play(view, self.resizing, evaluate, parameters, weights, self.rng)
        else:
            weight = training.draw_weight(self.rng) if self.covers_front else weight
            start, rate = self._best(view, weight), self.learning_rate
            training.generation(
                view, self.resizing, evaluate, self.policy, start, weight, rate, self.rng
            )
        self.episodes += 1

    def _evaluate(self, env: ProblemEnv, X: Floats, details: bool) -> Scores:
        scores = env.evaluate(X, details)
        self.archive.add(scores.losses, scores.feasible, X)
        return scores

    def _best(self, view: View, weight: float) -> Floats:
        """The best feasible design for this weight, or the last one if none was feasible."""
        if not len(self.archive):
            return self.resizing.X[0]
        return self.archive.payload(int(episode.loss(view, self.archive.losses, weight).argmin()))

    def notes(self) -> list[str]:
        """Name the decisions that it left alone. See `Agent.notes`."""
        left = f"graph-policy sizes only pipes, and left the {', '.join(self.fixed)} as they start."
        return [left] if self.fixed else []

    def state(self) -> State:
        """Give the policy, the designs and the random state. See `Agent.state`."""
        return {
            "policy": self.policy.state(),
            "resizing": self.resizing.state(),
            "archive": self.archive.state(),
            "episodes": self.episodes,
            "rng": self.rng.bit_generator.state,
        }

    def restore(self, env: ProblemEnv, budget: int, seed: int, state: State) -> None:
        """Go on with the stored policy, whatever its file holds by now. See `Agent.restore`."""
        self._prepare(env.view, budget)
        self.rng, self.episodes = restored_generator(state["rng"]), state["episodes"]
        self.policy = Adam(np.zeros(NETWORK.size))
        self.policy.restore(state["policy"])
        self.resizing.restore(state["resizing"])
        self.archive.restore(state["archive"])
