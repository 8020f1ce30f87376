"""Each slot's first population, seeded from the slot before."""

import numpy as np

from mgmt_plane.placement.ga.evolution import Population, Rates, evolve, random_population
from mgmt_plane.placement.ga.kmedoids import k_medoids
from mgmt_plane.placement.kernels import new_stream
from mgmt_plane.placement.problem import Decision, Problem, need_fixed_count
from mgmt_plane.placement.tables import Genes, build_tables, to_decision
from mgmt_plane.placement.warm_up import warm_up_problem
from mgmt_plane.scenario import Scenario

Saved = dict[str, list[list[int]]] | None


class GeneticSolver:
    def __init__(self, scenario: Scenario, seed: int) -> None:
        need_fixed_count("ga", scenario.control)
        self._settings = scenario.ga
        self._seed = seed
        self._rates = Rates(
            **{name: kind(getattr(scenario.ga, name)) for name, kind in Rates.__annotations__.items()}
        )
        self._prior: tuple[Genes, Genes] | None = None  # The last best, then others of its generation
        self.history = np.empty(0)  # The best objective after each generation of the latest slot
        stream = new_stream(np.random.default_rng(seed))
        evolve(
            build_tables(warm_up_problem()),
            random_population(stream, 2, 2, 3),
            self._rates._replace(generations=0),
            stream,
        )

    def solve(self, problem: Problem) -> Decision:
        rng = np.random.default_rng([self._seed, problem.snapshot.slot])
        first = self.first_population(problem, rng)
        last, self.history = evolve(build_tables(problem), first, self._rates, new_stream(rng))
        best = int(last.fitness.argmin())
        others = rng.permutation(np.delete(np.arange(len(last.fitness)), best))
        kept = np.append(best, others)[: self._settings.prior]
        self._prior = last.sites[kept], last.genes[kept]
        return to_decision(last.sites[best], last.genes[best])

    def first_population(self, problem: Problem, rng: np.random.Generator) -> Population:
        satellites, count = problem.snapshot.satellites, problem.control.bounds[0]
        population = random_population(new_stream(rng), self._settings.population, count, satellites)
        sites, genes, _ = population
        if self._prior is not None and not self._settings.prior:
            return population
        if self._prior is not None and self._prior[0].shape[1] == count:
            sites[: self._settings.prior], genes[: self._settings.prior] = self._prior
        elif self._settings.kmedoids_start:  # Also after K has changed, when no prior individual fits.
            delay_ms = problem.snapshot.paths.delay_ms
            sites[0] = k_medoids(delay_ms, count, rng)
            genes[0] = delay_ms[sites[0]].argmin(axis=0)
        return population

    def save_state(self) -> Saved:
        if self._prior is None:
            return None
        return {"sites": self._prior[0].tolist(), "genes": self._prior[1].tolist()}

    def load_state(self, state: Saved) -> None:
        self._prior = None
        if state is not None:
            self._prior = np.array(state["sites"], np.uint16), np.array(state["genes"], np.uint16)
