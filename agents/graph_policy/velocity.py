"""The engineer's rule of sizing by velocity: the baseline that a learnt policy has to beat."""

from dataclasses import dataclass

import numpy as np

from agents.base import Agent, Count, State, restored_generator
from wdsenv.arrays import Floats
from wdsenv.envs.base import ProblemEnv
from wdsenv.problem.ladders import Ladders
from wdsenv.problem.problem import Problem
from wdsenv.problem.view import View

VELOCITIES_M_S = 0.1, 8.0  # between which the design velocity is sought
BISECTIONS = 7  # which find it within 4%
STEP = 0.15  # the standard deviation of a later change to ln(velocity), and to the exponent


@dataclass
class VelocityRule(Agent):
    """Gives each pipe the smallest size in which its flow stays below a design velocity.

    That velocity is v (diameter / the catalogue's middle diameter)^exponent. The rule is tuned to
    the network in hand: v by bisection, and then v and the exponent by random steps, which are
    kept if they lower the first objective.

    Attributes:
        sweeps: New sizes change the flows, so a trial sizes the pipes up to this many times.
    """

    sweeps: Count = 8

    def objection(self, problem: Problem) -> str | None:
        """It needs pipes to size. See `Agent.objection`."""
        return None if View(problem).pipes else "it sizes pipes, and no pipe has a choice"

    def start(self, env: ProblemEnv, budget: int, seed: int) -> None:
        """Find the flows of the starting design. See `Agent.start`."""
        self.ladders, self.rng = Ladders(env.view), np.random.default_rng(seed)
        self.trials, self.bracket = 0, np.log(VELOCITIES_M_S)
        self.rule = np.array([self.bracket.mean(), 0])  # ln(v) and the exponent
        self.loss, self.flow_m3_s = self._score(env, env.view.space.start)

    def step(self, env: ProblemEnv) -> None:
        """Try one rule, from the flows of the best design so far. See `Agent.step`."""
        if self.trials < BISECTIONS:
            rule = np.array([self.bracket.mean(), 0])
        else:
            rule = self.rule + STEP * self.rng.normal(size=2)
        flow_m3_s, last, feasible = self.flow_m3_s, None, False
        for _ in range(self.sweeps):
            x = self._sized(env.view, rule, flow_m3_s)
            if last is not None and (x == last).all():
                break
            last, (loss, flow_m3_s) = x, self._score(env, x)
            feasible |= loss[0] == 0
            if loss <= self.loss:
                self.loss, self.rule, self.flow_m3_s = loss, rule, flow_m3_s
        if self.trials < BISECTIONS:
            self.bracket[0 if feasible else 1] = rule[0]
        self.trials += 1

    def _sized(self, view: View, rule: Floats, flow_m3_s: Floats) -> Floats:
        ladders, area_m2 = self.ladders, self.ladders.area_m2
        middle_m2 = np.median(area_m2[area_m2 > 0])
        ratio = np.sqrt(np.where(area_m2 > 0, area_m2 / middle_m2, 1))
        velocity = np.minimum(np.exp(rule[0]) * ratio ** rule[1], view.limits.max_velocity_m_s)
        too_small = (velocity * area_m2 < flow_m3_s[:, None]).cumprod(axis=1)
        rungs = ladders.highest(np.minimum(too_small.sum(axis=1), ladders.rungs - 1))
        return ladders.write(view.space.start[None].copy(), rungs[None])[0]

    def _score(self, env: ProblemEnv, x: Floats) -> tuple[list[float], Floats]:
        """A design's violation and first loss, and the flow in each pipe with its twin."""
        scores, ladders = env.evaluate(x, details=True), self.ladders
        assert scores.state
        flow = np.abs(scores.state.flow_m3_s[0])
        loss = [float(scores.violation[0]), float(scores.losses[0, 0])]
        return loss, flow[ladders.link] + flow[ladders.twin] * (ladders.twin >= 0)

    def state(self) -> State:
        """Give the best rule and the random state. See `Agent.state`."""
        kept = {name: getattr(self, name) for name in ("trials", "bracket", "rule", "loss")}
        return kept | {"flow_m3_s": self.flow_m3_s, "rng": self.rng.bit_generator.state}

    def restore(self, env: ProblemEnv, budget: int, seed: int, state: State) -> None:
        """Go on tuning. See `Agent.restore`."""
        self.ladders, self.rng = Ladders(env.view), restored_generator(state["rng"])
        self.trials, self.bracket, self.rule = state["trials"], state["bracket"], state["rule"]
        self.loss, self.flow_m3_s = state["loss"], state["flow_m3_s"]
