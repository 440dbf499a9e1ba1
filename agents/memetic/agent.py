"""The search loop."""

from dataclasses import dataclass

import numpy as np

from agents.archive import Archive
from agents.base import Agent, Population
from agents.memetic.breeder import Breeder, Parents
from agents.memetic.foraging import forage
from agents.memetic.genome import Genome
from agents.memetic.scout import Scout
from agents.memetic.seeds import branched_seeds, plain_seeds
from agents.memetic.walkers import Walkers
from wdsenv.arrays import Bools, Floats
from wdsenv.envs.base import ProblemEnv
from wdsenv.problem.scores import Scores

FORAGING = 0.15, 0.7  # the share of children that the archive parents, at first and at last
CYCLE = 100  # steps of a walker for each variable, after which all restart
SELECTIONS = 30  # for each walker in a cycle
HASTY = 20  # evaluations for each variable, below which a mixed problem gets just two walkers
HASTY_STEPS = 200  # their penalties adapt as fast as in a run of this many steps
SCOUTS = 2  # children of the scout at a time
REVIEWS = 100  # of the objectives' scales in a run


@dataclass
class Memetic(Agent):
    """Annealing walkers and an unbounded archive, with hydraulically guided moves."""

    walkers: Population | None = None  # by default 2 to 32, by the budget for each variable

    scout = None  # while no feasible design is known

    def start(self, env: ProblemEnv, budget: int, seed: int) -> None:
        problem, self.rng = env.problem, np.random.default_rng(seed)
        self.genome = Genome(problem)
        self.breeder = Breeder(problem, self.genome, self.rng)
        width = len(self.genome.space)
        self.hasty = bool(self.genome.groups and self.genome.pipes) and budget < HASTY * width
        count = self.walkers or (2 if self.hasty else int(np.clip(budget / width / 40, 4, 32)))
        self.budget, self.spent, self.reviewed, self.cycle = budget, 0, 0, 0
        self.batch = int(np.clip(budget / 1500, count, 128))
        self.cycles = max(1, round(budget / (count * width * CYCLE)))
        self.archive = Archive(len(problem.objectives), width + self.breeder.state_width)
        self.seeds = self._seed(env, count)
        self.team = self._team(count, self.seeds)
        if self.genome.groups and not len(self.archive):
            self.scout = Scout(problem, *self.seeds)

    def _team(self, count: int, seeds: tuple[Floats, Floats, Floats]) -> Walkers:
        steps = HASTY_STEPS if self.hasty else self.budget / self.batch
        return Walkers(count, self._spans(), steps, seeds, self.rng)

    def _seed(self, env: ProblemEnv, count: int) -> tuple[Floats, Floats, Floats]:
        plain = plain_seeds(env.problem, self.genome, 3 * count, self.hasty, self.rng)
        rows, scores, _ = self._simulate(env, plain[self.breeder.seen.add(plain)])
        branched = list(
            branched_seeds(
                env.problem, self.genome, scores, min(2 * count, self.budget // 100), self.rng
            )
        )
        if branched:
            fresh = np.array(branched)[self.breeder.seen.add(np.array(branched))]
            more, their_scores, _ = self._simulate(env, fresh)
            rows, scores = np.vstack([rows, more]), Scores.join([scores, their_scores])
        return rows, scores.losses, scores.violation

    def _simulate(self, env: ProblemEnv, genomes: Floats) -> tuple[Floats, Scores, Bools]:
        """Each design's row (genome and state), its scores, and whether it entered the archive."""
        scores = env.evaluate(
            self.genome.designs(genomes), details=self.breeder.state_width > 0, thorough=True
        )
        self.spent += len(genomes)
        rows = self.breeder.rows(genomes, scores)
        return rows, scores, self.archive.add(scores.losses, scores.feasible, rows)

    def _spans(self) -> Floats:
        """The range of each objective over the front, or failing that half its size."""
        known = self.archive.losses if len(self.archive) else self.seeds[1]
        size = np.maximum(np.abs(known).mean(axis=0), 1e-9)
        return np.where(np.ptp(known, axis=0) > 0.02 * size, np.ptp(known, axis=0), size / 2)

    def step(self, env: ProblemEnv) -> None:
        if self.scout:
            self._explore(env, self.scout)
        else:
            self._improve(env)

    def _explore(self, env: ProblemEnv, scout: Scout) -> None:
        mates = self.rng.choice(self.seeds[0], SCOUTS)[:, : len(self.genome.space)]
        moves, children = self.breeder.breed(env.problem, scout.parents(mates), SCOUTS)
        new, success = self.breeder.seen.add(children), np.zeros(SCOUTS)
        rows, scores, _ = self._simulate(env, children[new])
        success[new] = scout.offer(rows, scores.losses, scores.violation, self.rng)
        self.breeder.credit(moves, success, SCOUTS)
        if len(self.archive):
            self.scout = None
            found = self.archive.payload(), self.archive.losses, np.zeros(len(self.archive))
            self.team = self._team(len(self.team), found)

    def _improve(self, env: ProblemEnv) -> None:
        rng, team, progress = self.rng, self.team, self.spent / self.budget
        cycle, phase = divmod(progress * self.cycles, 1)
        if cycle > self.cycle:
            self.cycle = int(cycle)
            team.scatter(*self.seeds)
        if int(progress * REVIEWS) > self.reviewed and len(self.archive):
            self.reviewed = int(progress * REVIEWS)
            team.review(self._spans(), self.archive)
        team.cool(phase)
        if (
            rng.random()
            < 2 * phase * SELECTIONS * len(team) * self.cycles * self.batch / self.budget
        ):
            team.select(rng)

        share = np.interp(progress**2, (0, 1), FORAGING) if len(self.archive) > 1 else 0
        width = len(self.genome.space)
        parents = walking = team.parents(
            max(1, round(self.batch * (1 - share) / len(team))), width, rng
        )
        count = len(walking.of)
        if foragers := round(count * share / (1 - share)):
            litter = 1 + self.batch // 50
            parents = Parents.join(
                walking, forage(self.archive, team.spans, foragers, litter, width, rng)
            )
        moves, children = self.breeder.breed(env.problem, parents, count)

        new = np.flatnonzero(self.breeder.seen.add(children))
        rows, scores, entered = self._simulate(env, children[new])
        own, success = new[new < count], np.zeros(len(moves))
        success[new] = entered
        results = rows[: len(own)], scores.losses[: len(own)], scores.violation[: len(own)]
        gains = team.offer(
            walking.of[own], walking.allowance[own], self.breeder.is_plain[moves[own]], *results
        )
        success[own] = gains.clip(0, 2)
        self.breeder.credit(moves, success, count)
