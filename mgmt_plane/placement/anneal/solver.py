"""Shares a slot's effort and time among the numbers of controllers that are allowed."""

import math
import time
from collections.abc import Sequence

import numpy as np

from mgmt_plane.placement.anneal.cooling import TUNED_SATELLITES, anneal
from mgmt_plane.placement.anneal.guide import make_guide
from mgmt_plane.placement.anneal.start import OF_EACH_KIND, cold_likings, first_decision
from mgmt_plane.placement.pieces import cut_hot_switches
from mgmt_plane.placement.problem import Decision, Problem, Stateless
from mgmt_plane.placement.tables import build_tables
from mgmt_plane.placement.warm_up import warm_up_problem
from mgmt_plane.runtime.arrays import Floats
from mgmt_plane.scenario import Scenario

# A reassignment is paid for once and helps for several slots, so the best decision for each slot alone makes
# a worse day. The smallest constellations gain next to nothing from the discount, and get the true optimum.
DISCOUNT, DISCOUNT_FROM_SATELLITES = 0.4, 17

ROUNDS, ROUNDS_EXPONENT = 2200, 1.17  # At the size that was tuned for, and how they grow beyond it
ROUNDS_WHEN_SMALL = 4000
FULL_ROUNDS_UP_TO = 20  # Switches to a controller. A round in larger domains does more, and fewer are made.
# Where K may vary, each candidate gets a short trial, and the best few get the full effort.
MAX_CANDIDATES, TRIAL_SHARE, FINALISTS = 16, 0.15, 3
# Without a previous decision, many controllers get several starts: in each pass so many of the best, with
# this share of the effort.
COLD_FROM_CONTROLLERS, COLD_PASSES = 32, ((2 * OF_EACH_KIND, 0.06), (1, 1.0))


class AnnealingSolver(Stateless):
    def __init__(self, scenario: Scenario, seed: int) -> None:
        self._settings = scenario.anneal
        self._seed = seed
        self._search(warm_up_problem(), 1, math.inf)

    def solve(self, problem: Problem) -> Decision:
        satellites = problem.snapshot.satellites
        rounds = ROUNDS * (satellites / TUNED_SATELLITES) ** ROUNDS_EXPONENT
        rounds *= min(1, FULL_ROUNDS_UP_TO * problem.control.bounds[1] / satellites)
        rounds = max(rounds, ROUNDS if satellites >= DISCOUNT_FROM_SATELLITES else ROUNDS_WHEN_SMALL)
        return self._search(
            problem, self._settings.effort * rounds, (self._settings.budget_ms or math.inf) / 1000
        )

    def _search(self, problem: Problem, rounds: float, budget_s: float) -> Decision:
        deadline = time.perf_counter() + budget_s
        rng = np.random.default_rng([self._seed, problem.snapshot.slot])
        discount = self._settings.reassignment_discount
        if discount is None:
            discount = DISCOUNT if problem.snapshot.satellites >= DISCOUNT_FROM_SATELLITES else 0.0
        pieces, counts = cut_hot_switches(problem), _candidates(problem)
        tables = build_tables(problem, discount, pieces, self._settings.burst)
        guide = make_guide(problem, tables, counts[len(counts) // 2], rng)
        passes = [(len(counts), 1.0)]
        likings: Sequence[Floats | None] = [None]
        if len(counts) > FINALISTS:
            passes = [(len(counts), TRIAL_SHARE), (FINALISTS, 1.0)]
        elif problem.previous is None and len(counts) == 1 and counts[0] >= COLD_FROM_CONTROLLERS:
            likings, passes = cold_likings(tables, counts[0], rng), list(COLD_PASSES)
        found = [
            first_decision(problem, pieces, count, rng, liking) for count in counts for liking in likings
        ]
        left = sum(entrants * share for entrants, share in passes)
        for entrants, share in passes:
            for best in found[:entrants]:
                anneal(tables, guide, best, share * rounds, (deadline - time.perf_counter()) * share / left)
                left -= share
            found.sort(key=lambda best: best.objective[0])
        return pieces.decision(found[0].site.tolist(), found[0].site[found[0].owner].tolist())


def _candidates(problem: Problem) -> list[int]:
    """Every number within narrow bounds. Within wide ones, ever larger steps from the previous number."""
    fewest, most = problem.control.bounds
    fewest, most = (
        max(fewest, len(problem.pinned)),
        min(most, len(problem.hosts)),
    )
    if most - fewest < MAX_CANDIDATES:
        return list(range(fewest, most + 1))
    usual = len(problem.previous.controllers) if problem.previous else math.isqrt(fewest * most)
    steps = [0, *(sign * 2**power for sign in (-1, 1) for power in range(MAX_CANDIDATES // 2))]
    return sorted({min(max(usual + step, fewest), most) for step in steps})
