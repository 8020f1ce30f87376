"""Scores every decision. Only for tiny constellations, where it is the yardstick for the other solvers."""

import math
from itertools import combinations

import numpy as np

from mgmt_plane.errors import InputError, RunError
from mgmt_plane.network.snapshot import Constellation
from mgmt_plane.placement.kernels import inner
from mgmt_plane.placement.problem import Decision, Problem, Stateless
from mgmt_plane.placement.tables import Genes, Tables, build_tables, score, to_decision
from mgmt_plane.runtime.arrays import Floats, compiled
from mgmt_plane.scenario import Scenario

MAX_DECISIONS = 200_000_000  # Some seconds a slot


class ExactSolver(Stateless):
    def __init__(self, scenario: Scenario, seed: int) -> None:
        satellites = Constellation(scenario).satellites
        hosts = satellites * scenario.control.uses_satellites + scenario.site_count
        if reason := _too_large(satellites, hosts, *scenario.control.bounds):
            raise InputError(f"solver exact: {reason}; 12 satellites with 3 controllers are within reach")

    def solve(self, problem: Problem) -> Decision:
        satellites, (fewest, most) = problem.snapshot.satellites, problem.control.bounds
        if reason := _too_large(satellites, len(problem.hosts), fewest, most):
            raise RunError(reason)
        tables, pinned = build_tables(problem), sorted(problem.pinned)
        free = sorted(set(problem.hosts) - problem.pinned)
        found = []
        for count in range(max(fewest, len(pinned)), min(most, len(pinned) + len(free)) + 1):
            placements = np.array(
                [[*pinned, *rest] for rest in combinations(free, count - len(pinned))], np.uint16
            )
            objective, row, genes = _best(tables, placements)
            found.append((objective, to_decision(placements[row], genes)))
        return min(found, key=lambda entry: entry[0])[1]


def _too_large(satellites: int, hosts: int, fewest: int, most: int) -> str | None:
    decisions = 0
    for count in range(fewest, min(most, hosts) + 1):
        decisions += math.comb(hosts, count) * count**satellites
        if decisions > MAX_DECISIONS:
            return f"{satellites} satellites with {count} controllers allow over {MAX_DECISIONS:,} decisions"
    return None


@compiled
def _best(tables: Tables, placements: Genes) -> tuple[float, int, Genes]:
    count = placements.shape[1]
    genes, load, size = np.zeros(len(tables.requests), np.uint16), np.empty(count), np.empty(count)
    least, best_row, best_genes = np.inf, 0, genes.copy()
    for row in range(len(placements)):
        objective = _best_assignment(tables, placements[row], genes, load, size, least, best_genes)
        if objective < least:
            least, best_row = objective, row
    return least, best_row, best_genes


@inner
def _best_assignment(
    tables: Tables, sites: Genes, genes: Genes, load: Floats, size: Floats, least: float, best: Genes
) -> float:
    """Counts `genes` up from all zeros and round again. One that beats `least` is copied to `best`."""
    place = 0
    while place < len(genes):
        objective = score(tables, sites, genes, load, size)
        if objective < least:
            least = objective
            for switch in range(len(genes)):
                best[switch] = genes[switch]
        place = 0
        while place < len(genes) and genes[place] == len(sites) - 1:
            genes[place] = 0
            place += 1
        if place < len(genes):
            genes[place] += 1
    return least
