"""The improvement environment."""

from typing import Annotated, Any

import gymnasium as gym
import numpy as np
from pydantic import Field

from wdsenv.arrays import Bools, Floats
from wdsenv.envs.base import LIMIT, ProblemEnv
from wdsenv.envs.options import read_options
from wdsenv.envs.resizing import NodeFeatures, PipeFeatures, Resizing
from wdsenv.errors import InputError, located
from wdsenv.problem.problem import Problem
from wdsenv.problem.scores import Scores
from wdsenv.schema import Number, Spec, validate

Observation = dict[str, np.ndarray]
Steps = Annotated[int, Field(ge=1)]
SMALLER, SAME, LARGER = range(3)  # a pipe's actions


class Start(Spec):
    """The options of `reset`."""

    design: list[Number] | None = None


class ImprovementEnv(ProblemEnv):
    """Improve a whole design by moving its pipes up and down in size. Every step is one evaluation.

    Actions: for each pipe that has a choice, 0 for the next smaller size, 1 for the same and 2 for
    the next larger. Where a pipe may also be left, cleaned or duplicated, all its options stand in
    one order of capacity. Variables other than pipes keep their starting values.

    Observations: the network as a graph, at the design's critical moment. "pipes" has a row of
    `pipe_features` for each pipe that has a choice, "nodes" a row of `node_features` for each
    node, "ends" each of those pipes' two nodes, and "links" the two nodes of every link. No feature
    has a unit or grows with the network.

    Rewards: the change in each scaled objective, then in the negated violation.

    The episode is truncated after `steps` steps.

    Args:
        problem: A problem in which some pipe has a choice.
        steps: The length of an episode.
        render_mode: None or "rgb_array".

    Attributes:
        pipe_features: The names of the columns of "pipes".
        node_features: The names of the columns of "nodes".

    Raises:
        InputError: If no pipe has a choice, or `steps` is not a positive whole number.
    """

    mode = "improvement"
    pipe_features, node_features = PipeFeatures._fields, NodeFeatures._fields

    def __init__(self, problem: Problem, steps: int = 100, render_mode: str | None = None) -> None:
        super().__init__(problem, render_mode)
        if not self.view.pipes:
            raise InputError(f"{problem.source.origin}: it has no pipe to resize")
        self.steps: int = validate(Steps, steps, "steps")
        self._resizing, self._steps_left = Resizing(self.view), 0
        graph = self.view.graph
        self._graph = {"ends": graph.ends[self.view.pipes.link], "links": graph.ends}
        pipes, nodes = len(self.view.pipes.link), len(graph.elevation_m)
        self.action_space = gym.spaces.MultiDiscrete(np.full(pipes, 3))
        self.observation_space = gym.spaces.Dict(
            pipes=gym.spaces.Box(-LIMIT, LIMIT, (pipes, len(self.pipe_features))),
            nodes=gym.spaces.Box(-LIMIT, LIMIT, (nodes, len(self.node_features))),
            ends=gym.spaces.Box(0, nodes - 1, (pipes, 2), np.int64),
            links=gym.spaces.Box(0, nodes - 1, graph.ends.shape, np.int64),
        )

    @property
    def x(self) -> Floats:
        """The present design."""
        return self._resizing.X[0].copy()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Begin an episode.

        Args:
            seed: Nothing here depends on chance.
            options: May give the `design` to start from, which costs one evaluation. By default
                it is `problem.space.start`.

        Returns:
            The observation, and the design's scores.

        Raises:
            InputError: If an option is unknown or the design is not valid.
        """
        design, space = read_options(Start, options).design, self.view.space
        with located("options design"):
            self._resizing.begin(space.start if design is None else space.check(design)[0])
        super().reset(seed=seed)
        scores = self._start if (self.x == space.start).all() else self._scored()
        self._last, self._steps_left = self._worth(scores), self.steps
        return self._observed(scores), self._info(scores)

    def step(self, action: Any) -> tuple[Observation, Any, bool, bool, dict[str, Any]]:
        """Move the pipes, and score the design."""
        if not self._steps_left:
            raise gym.error.ResetNeeded("the episode has ended; call reset()")
        self._resizing.move(self._checked(action)[None] - SAME)
        self._steps_left -= 1
        scores = self._scored()
        before, self._last = self._last, self._worth(scores)
        reward = np.subtract(self._last, before).astype(np.float32)
        return self._observed(scores), reward, False, not self._steps_left, self._info(scores)

    def _checked(self, action: Any) -> np.ndarray:
        pipes = len(self._graph["ends"])
        try:
            given = np.asarray(action, dtype=float).reshape(pipes)
        except (ValueError, TypeError):
            raise InputError(f"an action is {pipes} numbers, not {action!r:.60}") from None
        valid = np.isin(given, (SMALLER, SAME, LARGER))
        if not valid.all():
            k = int(valid.argmin())
            raise InputError(f"action[{k}] must be 0, 1 or 2, not {given[k]:g}")
        return given.astype(int)

    def _scored(self) -> Scores:
        if self.monitor is None:
            return self.problem.evaluator.evaluate(self._resizing.X, 1, True)
        return self._evaluate(self._resizing.X, self.monitor, True)

    def _observed(self, scores: Scores) -> Observation:
        assert scores.state
        pipes = self._resizing.observe(scores.state)[0].copy()
        nodes = self._resizing.node_features(scores.state)[0]
        graph = {name: ends.astype(np.int64) for name, ends in self._graph.items()}
        return {"pipes": pipes, "nodes": nodes} | graph

    def action_masks(self) -> Bools:
        """Which actions are distinct now: three values a pipe, in one row."""
        ladders = self._resizing.ladders
        rung = ladders.read(self._resizing.X)[0, ladders.group]
        return np.column_stack([rung > 0, rung >= 0, rung < ladders.rungs - 1]).ravel()

    def render(self) -> Any:
        """A map of the design as an RGB array, or None without a render mode."""
        if self.render_mode is None:
            return None
        from wdsenv.envs.render import design_map

        return design_map(self.problem, self.x)
