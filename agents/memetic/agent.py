"""The memetic algorithm, from top to bottom."""

from dataclasses import dataclass

import numpy as np

from agents.archive import Archive
from agents.base import Agent, Population, State, restored_generator
from agents.memetic.breeder import Breeder, Origin
from agents.memetic.feasibility import FeasibilitySearch
from agents.memetic.genome import Genome, Individuals
from agents.memetic.seeds import branched_seeds, plain_seeds
from agents.memetic.selection import select_from_archive
from agents.memetic.walkers import Walkers
from agents.scheduling.agent import Programme
from wdsenv.arrays import Bools, Floats
from wdsenv.envs.base import ProblemEnv
from wdsenv.problem.scores import State as Hydraulics

WALKER_STEPS = 40  # for each gene: the least that a walker needs, which sets their default number
FEWEST_WALKERS, MOST_WALKERS = 4, 32
SHORT_RUN = 20  # evaluations for each gene, below which pipes with other decisions get two walkers
SHORT_RUN_GENERATIONS = 200  # their penalties adapt as fast as in a run of this length
GENERATIONS = 1500  # in a run: many small ones make the most of each evaluation
# A small steady network is solved so fast that a generation's own work would outweigh that. Its
# generations grow until their children have this many links in all, while the fewest remain.
LINKS_A_GENERATION, FEWEST_GENERATIONS = 48_000, 400
MOST_CHILDREN = 192  # in a generation; more would not be evaluated any faster
MOST_SIBLINGS = 5  # in a generation, for each walker by default, since it can follow only one
CYCLE_STEPS = 100  # of a walker for each gene; a longer run gains more by restarting them
PLAIN_SEEDS = 3  # for each walker
MOST_LAYOUTS = 64  # of branched seeds; further ones are much like the others
EVALUATIONS_A_LAYOUT = 100  # a layout gives up to five seeds, so they take at most 5% of a run
PLANNING_SHARE, LEAST_FOR_A_PLAN = 0.3, 500  # of the budget at most, and the evaluations it needs
FEASIBILITY_CHILDREN = 2  # in a generation of the search for feasibility: few, so it moves on soon
REFILLING = 0.6  # the chance that one of them raises the triggers, while a tank fails to recover
ARCHIVE_SHARES = 0.15, 0.7  # of the children have a parent from the archive, at first and at last
CHILDREN_A_SIBLING = 16  # with each this many children in a generation, a member gets one more
TOURNAMENTS = 60  # a walker a cycle: the rate at its end, when merits are known; at first none
RESCALINGS = 100  # of the objectives in a run
LEAST_SPAN = 0.02  # of an objective's size; a front that is narrower gives no useful scale


@dataclass
class Memetic(Agent):
    """Annealing walkers and an unbounded archive, with hydraulically guided moves.

    Each walker anneals its own weighted sum of the objectives. The archive keeps every feasible
    design that is not dominated, and its members are parents too. docs/memetic.md has the method.

    Args:
        walkers: How many there are; by default 2 to 32, by the budget for each variable.
    """

    walkers: Population | None = None

    def _set_up(self, env: ProblemEnv, budget: int, seed: int) -> None:
        """All that follows from the problem and the budget."""
        self.budget, self.rng = budget, np.random.default_rng(seed)
        self.genome = Genome(env.view)
        self.breeder = Breeder(env.view, self.genome)
        self.archive = Archive(len(env.view.objectives), self.genome.layout.end)
        self.feasibility: FeasibilitySearch | None = None
        self.spent = self.cycle = self.rescalings = 0

        steps = budget / len(self.genome.space)
        self.is_short = bool(self.genome.groups and self.genome.pipes) and steps < SHORT_RUN
        worthwhile = 0 if env.view.duration_s else LINKS_A_GENERATION // len(env.view.graph.ends)
        children = max(budget // GENERATIONS, min(worthwhile, budget // FEWEST_GENERATIONS))
        children = min(children, MOST_CHILDREN)
        usual = max(steps / WALKER_STEPS, children / MOST_SIBLINGS)
        usual = int(np.clip(usual, FEWEST_WALKERS, MOST_WALKERS))
        self.size = self.walkers or (2 if self.is_short else usual)
        self.children = max(children, self.size)
        self.cycles = max(1, round(steps / (self.size * CYCLE_STEPS)))

    def start(self, env: ProblemEnv, budget: int, seed: int) -> None:
        """Evaluate the seeds, and put the walkers on the best of them."""
        self._set_up(env, budget, seed)
        self.seeds = self._evaluate_seeds(env)
        self.population = self._new_walkers(self.seeds)
        if self.genome.groups and not len(self.archive):
            self.feasibility = FeasibilitySearch(env.view, *self.seeds)

    def step(self, env: ProblemEnv) -> None:
        """Make and evaluate one generation."""
        if self.feasibility:
            self._seek_feasibility(env, self.feasibility)
            return
        walkers, breeder, rng = self.population, self.breeder, self.rng
        genes, progress = len(self.genome.space), self.spent / self.budget

        # 1. Control: cool the walkers, and restart them from the seeds when a cycle ends.
        cycle, phase = divmod(progress * self.cycles, 1)
        if cycle > self.cycle:
            self.cycle = int(cycle)
            walkers.restart(self.seeds)
        if int(progress * RESCALINGS) > self.rescalings and len(self.archive):
            self.rescalings = int(progress * RESCALINGS)
            walkers.spans = self._spans()
            walkers.catch_up(self.archive)
        if not len(self.archive):
            walkers.raise_penalties()
        generations_a_cycle = self.budget / self.children / self.cycles
        if rng.random() < phase * TOURNAMENTS * len(walkers) / generations_a_cycle:
            walkers.tournament(phase, rng)

        # 2. Selection: every walker is a parent, and so are more and more members of the archive.
        share = np.interp(progress**2, (0, 1), ARCHIVE_SHARES) if len(self.archive) > 1 else 0
        siblings = max(1, round(self.children * (1 - share) / len(walkers)))
        parents = walkers.parents(siblings, genes, phase, rng)
        of_walkers = len(parents.of)
        moves = breeder.draw_moves(Origin.WALKER, of_walkers, rng)
        if of_archive := round(of_walkers * share / (1 - share)):
            siblings = 1 + self.children // CHILDREN_A_SIBLING
            parents = parents.join(
                select_from_archive(self.archive, walkers.spans, of_archive, siblings, genes, rng)
            )
            moves = np.append(moves, breeder.draw_moves(Origin.ARCHIVE, of_archive, rng))

        # 3. Variation: one move makes each child. Those that were evaluated before are dropped.
        genomes = breeder.breed(parents, moves, rng)
        new = np.flatnonzero(breeder.visited.add(genomes))

        # 4. Evaluation and survival: any child may enter the archive, and a walker's own children
        # may replace it.
        own = new[new < of_walkers]
        children, entered = self._evaluate(env, genomes[new], skip_quality=self.is_short)
        guessed = children.losses[: len(own)]  # a quality that was skipped is taken as the parent's
        np.copyto(guessed, walkers.losses[parents.of[own]], where=np.isnan(guessed))
        gains = walkers.accept(
            parents.of[own],
            children.take(slice(len(own))),
            parents.threshold[own],
            breeder.is_small[moves[own]],
        )

        # 5. Credit: a move succeeds if it improves its walker, or else if it enters the archive.
        success = np.zeros(len(moves))
        success[new] = entered
        success[own] = gains
        breeder.credit(Origin.WALKER, moves[:of_walkers], success[:of_walkers])
        breeder.credit(Origin.ARCHIVE, moves[of_walkers:], success[of_walkers:])

    def _seek_feasibility(self, env: ProblemEnv, chain: FeasibilitySearch) -> None:
        """A generation before any design is feasible. The walkers then set out from the first."""
        breeder, rng, count = self.breeder, self.rng, FEASIBILITY_CHILDREN
        mates = self.seeds.rows[rng.integers(len(self.seeds.rows), size=count)]
        moves = breeder.draw_moves(Origin.WALKER, count, rng)
        parents = chain.parents(mates[:, : len(self.genome.space)].copy())
        refill = breeder.refill(parents.rows[0])
        if refill is not None and rng.random() < REFILLING:
            moves[0] = refill
        genomes = breeder.breed(parents, moves, rng)
        new, success = breeder.visited.add(genomes), np.zeros(count)
        children, _ = self._evaluate(env, genomes[new], skip_quality=True)
        np.copyto(children.losses, self.seeds.losses[0], where=np.isnan(children.losses))
        success[new] = chain.offer(*children, rng)
        breeder.credit(Origin.WALKER, moves, success)
        if len(self.archive):
            self.feasibility = None
            self.population = self._new_walkers(children.take(children.violation == 0))

    def _evaluate_seeds(self, env: ProblemEnv) -> Individuals:
        """The start, the network as built and the caller's designs first, and then its own."""
        view, genome, visited = env.view, self.genome, self.breeder.visited
        known = [x for x in (view.space.start, view.as_built) if x is not None]
        given = self.initial_designs if len(self.initial_designs) else self._planned(env)
        X = view.space.check([*known, *given])
        plain = plain_seeds(view, genome, PLAIN_SEEDS * self.size, self.is_short, self.rng)
        genomes, X = np.vstack([genome.genomes(X), plain]), np.vstack([X, genome.designs(plain)])
        new = visited.add(genomes)
        seeds, _ = self._evaluate(env, genomes[new], X[new])

        if not (genome.groups or view.duration_s):
            assert view.state
            largest = (genomes[new] == genome.space.upper).all(axis=1)
            reference = Hydraulics(*(field[largest] for field in view.state))
            layouts = min(MOST_LAYOUTS, self.budget // EVALUATIONS_A_LAYOUT)
            genomes = np.array(list(branched_seeds(view, genome, reference, layouts, self.rng)))
            if len(genomes):
                seeds = seeds.join(self._evaluate(env, genomes[visited.add(genomes)])[0])
        return seeds

    def _planned(self, env: ProblemEnv) -> list[Floats]:
        """The timetable of a linear programme, if the problem and the budget suit one."""
        programme = Programme(rounds=2)
        if self.budget < LEAST_FOR_A_PLAN or programme.objection(env.problem):
            return []
        x, spent = programme.planned(env, round(PLANNING_SHARE * self.budget))
        self.spent += spent
        return [x]

    def _evaluate(
        self, env: ProblemEnv, genomes: Floats, X: Floats | None = None, skip_quality: bool = False
    ) -> tuple[Individuals, Bools]:
        """Evaluate genomes, as the designs `X` if given, and say which entered the archive."""
        X = self.genome.designs(genomes) if X is None else X
        details = self.genome.needs_details
        scores = env.evaluate(X, details=details, thorough=True, skip_quality=skip_quality)
        self.spent += len(genomes)
        individuals = self.genome.individuals(genomes, scores)
        return individuals, self.archive.add(scores.losses, scores.feasible, individuals.rows)

    def _new_walkers(self, seeds: Individuals) -> Walkers:
        generations = SHORT_RUN_GENERATIONS if self.is_short else self.budget / self.children
        return Walkers.from_seeds(seeds, self.size, self._spans(), generations, self.rng)

    def _spans(self) -> Floats:
        """The range of each objective over the front, or failing that half its size."""
        known = self.archive.losses if len(self.archive) else self.seeds.losses
        span, size = np.ptp(known, axis=0), np.maximum(np.abs(known).mean(axis=0), 1e-9)
        return np.where(span > LEAST_SPAN * size, span, size / 2)

    def state(self) -> State:
        """Describe the run between two generations, as data."""
        return {
            "rng": self.rng.bit_generator.state,
            "spent": self.spent,
            "cycle": self.cycle,
            "rescalings": self.rescalings,
            "seeds": self.seeds._asdict(),
            "walkers": self.population.state(),
            "archive": self.archive.state(),
            "breeder": self.breeder.state(),
            "feasibility": self.feasibility.state() if self.feasibility else None,
        }

    def restore(self, env: ProblemEnv, budget: int, seed: int, state: State) -> None:
        """Go on with a stored run."""
        self._set_up(env, budget, seed)
        self.rng = restored_generator(state["rng"])
        self.spent, self.cycle = state["spent"], state["cycle"]
        self.rescalings = state["rescalings"]
        self.seeds = Individuals(**state["seeds"])
        self.population = Walkers(**state["walkers"])
        self.archive.restore(state["archive"])
        self.breeder.restore(state["breeder"])
        if state["feasibility"]:
            self.feasibility = FeasibilitySearch(env.view, *self.seeds)
            self.feasibility.restore(state["feasibility"])
