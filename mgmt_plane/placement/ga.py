"""The paper's genetic algorithm: each slot's first population, seeded from the slot before."""

import numpy as np

from mgmt_plane.arrays import Ints
from mgmt_plane.placement.evolution import Rates, evolve
from mgmt_plane.placement.kmedoids import k_medoids
from mgmt_plane.placement.problem import Decision, Problem
from mgmt_plane.placement.tables import build_tables, to_decision
from mgmt_plane.scenario import Scenario


class GeneticSolver:
    def __init__(self, scenario: Scenario, seed: int) -> None:
        self._settings = scenario.ga
        self._seed = seed
        self._last: tuple[Ints, Ints] | None = None
        self.history = np.empty(0)  # The best objective after each generation of the latest slot.

    def solve(self, problem: Problem) -> Decision:
        rng = np.random.default_rng([self._seed, problem.snapshot.slot])
        sites, genes = self._first_population(problem, rng)
        rates = Rates(**{name: getattr(self._settings, name) for name in Rates._fields})
        sites, genes, self.history = evolve(
            build_tables(problem), sites, genes, rates, int(rng.integers(2**32))
        )
        self._last = sites, genes
        return to_decision(sites[0], genes[0])

    def _first_population(self, problem: Problem, rng: np.random.Generator) -> tuple[Ints, Ints]:
        size, prior = self._settings.population, self._settings.prior
        satellites, count = problem.snapshot.satellites, problem.control.controllers
        sites = np.array([rng.choice(satellites, count, replace=False) for _ in range(size)])
        genes = rng.integers(count, size=(size, satellites))
        if self._last is not None and prior:
            kept = np.append(0, 1 + rng.choice(size - 1, prior - 1, replace=False))
            sites[:prior], genes[:prior] = self._last[0][kept], self._last[1][kept]
        elif self._last is None and self._settings.kmedoids_start:
            delay_ms = problem.snapshot.paths.delay_ms
            sites[0] = k_medoids(delay_ms, count, rng)
            genes[0] = delay_ms[sites[0]].argmin(axis=0)
        return sites, genes
