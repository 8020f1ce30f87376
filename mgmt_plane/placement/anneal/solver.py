"""Shares a slot's effort and time among the numbers of controllers that are allowed."""

import math
import time

import numpy as np

from mgmt_plane.placement.anneal.cooling import TUNED_SATELLITES, anneal
from mgmt_plane.placement.anneal.guide import make_guide
from mgmt_plane.placement.anneal.start import first_decision
from mgmt_plane.placement.problem import Decision, Problem, Stateless
from mgmt_plane.placement.tables import build_tables, to_decision
from mgmt_plane.placement.warm_up import warm_up_problem
from mgmt_plane.scenario import Scenario

# A reassignment is paid for once and helps for several slots, so the best decision for each slot alone makes
# a worse day. The smallest constellations gain next to nothing from the discount, and get the true optimum.
DISCOUNT, DISCOUNT_FROM_SATELLITES = 0.33, 17

ROUNDS, ROUNDS_EXPONENT = 3800, 1.28  # At the size that was tuned for, and how they grow beyond it
# Where K may vary, each candidate gets a short trial, and the best few get the full effort.
MOST_CANDIDATES, TRIAL_SHARE, FINALISTS = 16, 0.15, 3
# Many controllers gather in one part of the sky, and cannot leave it one by one. So a search without a
# previous decision tries several starts: in each pass so many of the best, with this share of the effort.
COLD_FROM_CONTROLLERS, COLD_PASSES = 32, ((10, 0.03), (3, 0.08), (1, 0.4))


class AnnealingSolver(Stateless):
    def __init__(self, scenario: Scenario, seed: int) -> None:
        self._settings = scenario.anneal
        self._seed = seed
        self._search(warm_up_problem(), 1, math.inf)

    def solve(self, problem: Problem) -> Decision:
        rounds = ROUNDS * max(1, problem.snapshot.satellites / TUNED_SATELLITES) ** ROUNDS_EXPONENT
        return self._search(
            problem, self._settings.effort * rounds, (self._settings.budget_ms or math.inf) / 1000
        )

    def _search(self, problem: Problem, rounds: float, budget_s: float) -> Decision:
        deadline = time.perf_counter() + budget_s
        rng = np.random.default_rng([self._seed, problem.snapshot.slot])
        discount = self._settings.reassignment_discount
        if discount is None:
            discount = DISCOUNT if problem.snapshot.satellites >= DISCOUNT_FROM_SATELLITES else 0.0
        tables, counts = build_tables(problem, discount), _candidates(problem)
        guide = make_guide(problem, tables, counts[len(counts) // 2], rng)
        passes = [(len(counts), 1.0)]
        if len(counts) > FINALISTS:
            passes = [(len(counts), TRIAL_SHARE), (FINALISTS, 1.0)]
        elif problem.previous is None and len(counts) == 1 and counts[0] >= COLD_FROM_CONTROLLERS:
            counts, passes = counts * COLD_PASSES[0][0], list(COLD_PASSES)
        found = [first_decision(problem, count, rng) for count in counts]
        left = sum(entrants * share for entrants, share in passes)
        for entrants, share in passes:
            for best in found[:entrants]:
                anneal(tables, guide, best, share * rounds, (deadline - time.perf_counter()) * share / left)
                left -= share
            found.sort(key=lambda best: best.objective[0])
        return to_decision(found[0].site, found[0].owner)


def _candidates(problem: Problem) -> list[int]:
    """Every number within narrow bounds. Within wide ones, ever larger steps from the previous number."""
    fewest, most = problem.control.bounds
    fewest, most = (
        max(fewest, len(problem.pinned)),
        min(most, problem.snapshot.satellites - len(problem.excluded)),
    )
    if most - fewest < MOST_CANDIDATES:
        return list(range(fewest, most + 1))
    usual = len(problem.previous.controllers) if problem.previous else math.isqrt(fewest * most)
    steps = [0, *(sign * 2**power for sign in (-1, 1) for power in range(MOST_CANDIDATES // 2))]
    return sorted({min(max(usual + step, fewest), most) for step in steps})
