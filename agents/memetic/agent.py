"""The search loop."""

from dataclasses import dataclass

import numpy as np

from agents.archive import Archive
from agents.base import Agent, Count
from agents.memetic import pipe_moves
from agents.memetic.chance import Seen
from agents.memetic.estimate import net_of
from agents.memetic.genome import Genome
from agents.memetic.moves import moves_for, nudge
from agents.memetic.seeds import branched_seeds, plain_seeds
from agents.memetic.walkers import P, Walkers, spread_weights
from wdsenv.arrays import Bools, Floats, Ints
from wdsenv.envs.base import ProblemEnv
from wdsenv.metrics.pumping import allowed_starts
from wdsenv.metrics.service import MIN_PRESSURE
from wdsenv.problem.problem import Problem
from wdsenv.problem.scores import State

NEIGHBOURS = np.array([-3, -2, -1, 1, 2, 3])
MEMORY = P("MEM",0.998)  # of a move's success, from one batch to the next
FLOOR = P("FLOOR",0.25)  # of the choices of a move, which are uniform
FORAGING = P("F0",0.15), P("F1",0.7)  # the share of children that the archive parents, at first and at last
SELECTIONS = P("SEL",30)  # for each walker, in a cycle
CYCLE = P("CYCLE",100)  # steps of a walker for each variable


@dataclass
class Memetic(Agent):
    """Annealing walkers and an unbounded archive, with hydraulically guided moves."""

    walkers: Count | None = None  # by default 4 to 32, by the budget for each variable

    def start(self, env: ProblemEnv, budget: int, seed: int) -> None:
        problem, self.rng = env.problem, np.random.default_rng(seed)
        self.genome = genome = Genome(problem)
        self.budget, self.spent, self.seen = budget, 0, Seen()
        self.width, objectives = len(genome.space), len(problem.objectives)
        count = self.walkers or int(np.clip(budget / self.width / P("KD",40), 4, P("KMAX",32)))
        self.batch = int(np.clip(budget / P("BD",1500), count, P("BMAX",128)))
        self.litter = 1 + self.batch // 50  # children of one member of the archive
        self.guide = net_of(problem, genome.ladders) if genome.ladders else None
        self.guided = 3 * len(pipe_moves.KICKS) * bool(self.guide)
        self.dice = self.rng.integers(2**63, size=1, dtype=np.uint64)
        self.moves = moves_for(genome)
        self.typical = np.array([k == 0 for k in range(self.guided)] + [move.apply is nudge for move in self.moves])
        self.tries, self.wins = np.ones((2, 2, len(self.typical)))  # by walkers and from the archive
        network = problem.network
        state = 2 * len(network.node_ids) + network.junction_count + len(network.link_ids)
        self.archive = Archive(objectives, self.width + state * bool(self.guide))
        self.seeds = self._seed(env, count)
        self.cycles, self.cycle = max(1, round(budget / (count * self.width * CYCLE))), 0
        self.directions = spread_weights(count, objectives, self.rng)
        self.spans = self._spans()
        self.team = Walkers(self.directions / self.spans, *self.seeds, budget / self.batch)
        self.reviewed = 0.0

    def _seed(self, env: ProblemEnv, count: int) -> tuple[Floats, Floats, Floats]:
        rows, losses, violation, _ = self._simulate(env, self._unseen(plain_seeds(self.genome, 3 * count, self.rng)))
        more = list(branched_seeds(env.problem, self.genome, self._first, 2 * count, self.rng))
        if len(fresh := self._unseen(np.reshape(more, (-1, self.width)))):
            rows, losses, violation = map(np.concatenate, zip((rows, losses, violation), self._simulate(env, fresh)))
        return rows, losses, violation

    def _unseen(self, genomes: Floats) -> Floats:
        return genomes[self.seen.add(genomes)]

    def _simulate(self, env: ProblemEnv, genomes: Floats) -> tuple[Floats, Floats, Floats, Bools]:
        scores = env.evaluate(self.genome.designs(genomes), details=bool(self.guide))
        if not self.spent:
            self._first = scores.state
        self.spent += len(genomes)
        rows = np.hstack([genomes, *scores.state[:4]]) if scores.state else genomes
        return rows, scores.losses, scores.violation, self.archive.add(scores.losses, scores.feasible, rows)

    def _spans(self) -> Floats:
        """The range of each objective over the front, or failing that its size."""
        known = self.archive.losses if len(self.archive) else self.seeds[1]
        size = np.maximum(np.abs(known).mean(axis=0), 1e-9)
        return np.where(np.ptp(known, axis=0) > 0.02 * size, np.ptp(known, axis=0), size / 2)

    def step(self, env: ProblemEnv) -> None:
        rng, team, progress = self.rng, self.team, self.spent / self.budget
        cycle, phase = divmod(progress * self.cycles, 1)
        self._review(int(cycle), progress)
        size, temperature = len(team.weights), team.temperature(phase)
        share = np.interp(progress**2, (0, 1), FORAGING) if len(self.archive) > 1 else 0
        walker = np.repeat(np.arange(size), max(1, round(self.batch * (1 - share) / size)))
        count, foragers = len(walker), round(len(walker) * share / (1 - share))
        if rng.random() < SELECTIONS * (count + foragers) * size * self.cycles / self.budget * 2 * phase:
            team.select(temperature, rng)

        allowance = temperature[walker] * rng.exponential(size=count)
        near = size - 1 - np.abs(size - 1 - np.abs(walker + NEIGHBOURS[rng.integers(len(NEIGHBOURS), size=count)]))
        parents, parent, mates = team.rows, walker, team.rows[near % size, : self.width]
        weights, penalty = team.weights[walker], (team.penalty * team.unit)[walker]
        if foragers:
            members, partners, slopes = self._forage(foragers)
            parents = np.vstack([parents, self.archive.payload(members)])
            parent = np.append(parent, size + np.arange(foragers) // self.litter)
            mates = np.vstack([mates, self.archive.payload(partners, self.width)])
            weights = np.vstack([weights, slopes[parent[count:] - size]])
            penalty, allowance = np.append(penalty, np.full(foragers, 1e3)), np.append(allowance, np.zeros(foragers))
        source = (np.arange(count + foragers) >= count).astype(int)
        moves = np.append(self._choose(0, count), self._choose(1, foragers))
        children = self._breed(env.problem, moves, parents, parent, mates, weights, penalty, allowance)

        new = np.flatnonzero(self.seen.add(children))
        rows, losses, violation, entered = self._simulate(env, children[new])
        own, success = new < count, np.zeros(len(moves))
        k = new[own]
        gains = team.offer(walker[k], allowance[k], self.typical[moves[k]], rows[own], losses[own], violation[own])
        success[k], success[new[~own]] = gains.clip(0, 2), entered[~own]
        self.tries *= MEMORY
        self.wins *= MEMORY
        np.add.at(self.tries, (source, moves), 1)
        np.add.at(self.wins, (source, moves), success)

    def _review(self, cycle: int, progress: float) -> None:
        """Restart for a new cycle. Now and then, rescale and catch up with the archive."""
        team = self.team
        if cycle > self.cycle:
            self.cycle = cycle
            team.scatter(*self.seeds)
        if progress - self.reviewed < 0.01 or not len(self.archive):
            return
        self.reviewed = progress
        self.spans = self._spans()
        team.weights = self.directions / self.spans
        if len(self.archive) > 1:
            for k in range(len(team.weights)):
                energies = team.energy(k, self.archive.losses, 0)
                best = energies.argmin()
                lag = team.energy(k, team.losses[k], team.violation[k]) - energies[best]
                if lag > P("LAG",3) * team.unit[k] and self.directions[k, 0] < 1:
                    team.place(k, self.archive.payload(best), self.archive.losses[best], 0)

    def _forage(self, count: int) -> tuple[Ints, Ints, Floats]:
        """Members of the archive, mates near them, and the front's local weights there."""
        rng, losses, spans = self.rng, self.archive.losses, self.spans
        size = len(losses)
        members = rng.integers(size, size=-(-count // self.litter))
        weights = rng.dirichlet(np.ones(len(spans)), len(members))
        if len(spans) == 2:  # half of them by the front's length, which favours sparse stretches
            along = (losses[:, 0] - losses[0, 0]) / spans[0] + (losses[0, 1] - losses[:, 1]) / spans[1]
            members[::2] = np.searchsorted((along[1:] + along[:-1]) / 2, rng.uniform(-0.02, 1.02, len(members[::2])) * along[-1])
            reach = 1 + size // 100
            weights = np.abs(losses[(members + reach).clip(max=size - 1)] - losses[(members - reach).clip(0)])[:, ::-1] / spans[::-1]
            weights *= rng.lognormal(0, 0.3, weights.shape)
            weights /= weights.sum(axis=1, keepdims=True)
        offsets = rng.choice([-1, 1], count) * ((size / 4 + 1) ** rng.random(count)).astype(int)
        return members, np.abs(np.repeat(members, self.litter)[:count] + offsets).clip(max=size - 1), weights / spans

    def _choose(self, source: int, count: int) -> Ints:
        rates = (self.wins[source] + 1e-3) / (self.tries[source] + 1e-2)
        chances = FLOOR / len(rates) + (1 - FLOOR) * rates / rates.sum()
        return np.searchsorted(np.cumsum(chances)[:-1], self.rng.random(count))

    def _breed(
        self, problem: Problem, moves: Ints, parents: Floats, parent: Ints, mates: Floats, weights: Floats, penalty: Floats, allowance: Floats
    ) -> Floats:
        space, children = self.genome.space, parents[parent, : self.width]
        if self.guide:
            names = problem.objective_names
            columns = [[n == "cost" for n in names], ["resilience" in n for n in names]]
            aims = np.column_stack([weights @ np.transpose(columns), P("SHORT",2) * MIN_PRESSURE.weight * penalty, allowance])
            junctions = problem.network.junction_count
            pipe_moves.propose(*self.guide, moves, parents, parent, np.ascontiguousarray(mates), aims, junctions, self.seen.table, self.dice, children)
        for k in np.flatnonzero(moves >= self.guided).tolist():
            move = self.moves[moves[k] - self.guided]
            for attempt in range(12):
                if attempt < 8:  # after that, moves add up: all near designs are known
                    children[k] = parents[parent[k], : self.width]
                (move.apply if attempt < 8 else nudge)(children[k], mates[k], move.columns, space, self.rng)
                children[k] = children[k].clip(space.lower, space.upper) + 0.0
                if self.seen.lacks(children[k]) and self._starts_allowed(problem, children[k], parents[parent[k]]):
                    break
        return children

    def _starts_allowed(self, problem: Problem, child: Floats, parent: Floats) -> bool:
        """Pump starts can be counted without a simulation."""
        if "pump_starts" not in problem.constraint_names or not problem.is_operation:
            return True
        on = np.array([child, parent[: self.width]])[:, np.array(self.genome.space.series)] > 0
        after, before = np.maximum((on > np.roll(on, 1, axis=2)).sum(axis=2) - allowed_starts(problem.cases[0]), 0).sum(axis=1)
        return after <= before
