"""Plans a slot's search, and watches the clock."""

import math
import time

import numpy as np

from mgmt_plane.placement.anneal.guide import make_guide
from mgmt_plane.placement.anneal.search import Best, restart, search
from mgmt_plane.placement.anneal.start import first_decision
from mgmt_plane.placement.anneal.state import NONE, WAIT, State, empty_state
from mgmt_plane.placement.problem import Decision, Problem, Stateless
from mgmt_plane.placement.rehearsal import rehearsal
from mgmt_plane.placement.tables import Tables, build_tables
from mgmt_plane.scenario import Scenario

# A reassignment is paid for once and helps for several slots. Charged in full, idle switches pile up under
# a few controllers and later slots suffer. The smallest constellations have too few switches for that.
DISCOUNT, DISCOUNT_FROM_SATELLITES = 0.33, 17

ROUNDS_AT_72 = 3800
ROUNDS_PER_LOOK = 250  # at the clock
HOT, COLD = 0.09, 0.04  # times a domain's share of the objective
SETTLING = 0.04  # The share of the rounds, at either end, that only go downhill


class AnnealingSolver(Stateless):
    def __init__(self, scenario: Scenario, seed: int) -> None:
        self._settings = scenario.anneal
        self._seed = seed
        self._search(rehearsal(), 1, math.inf)

    def solve(self, problem: Problem) -> Decision:
        settings = self._settings
        rounds = settings.effort * ROUNDS_AT_72 * max(1, problem.snapshot.satellites / 72) ** 1.28
        return self._search(problem, math.ceil(rounds), (settings.budget_ms or math.inf) / 1000)

    def _search(self, problem: Problem, rounds: int, budget_s: float) -> Decision:
        deadline, satellites = time.perf_counter() + budget_s, problem.snapshot.satellites
        rng = np.random.default_rng([self._seed, problem.snapshot.slot])
        discount = self._settings.reassignment_discount
        if discount is None:
            discount = DISCOUNT if satellites >= DISCOUNT_FROM_SATELLITES else 0.0
        tables, best = build_tables(problem, discount), first_decision(problem, rng)
        guide = make_guide(problem, tables, int((best.site != NONE).sum()), rng)
        state = empty_state(satellites, len(best.site))
        restart(tables, state, best)
        stages = _stages(satellites)
        for number, (share, hot, cold) in enumerate(stages):
            unit = _domain_share(problem, tables, state, best) if hot else 0.0
            length, started, done = math.ceil(share * rounds), time.perf_counter(), 0
            allowed_s = (deadline - started) * share / sum(stage[0] for stage in stages[number:])
            while done < length and (spent_s := time.perf_counter() - started) < allowed_s:
                # The clock has a say only in the second half of the time, and only if the rounds lag.
                progress = max(done / length, 2 * spent_s / allowed_s - 1)
                now = min(ROUNDS_PER_LOOK, length - done)
                cooling = cold / hot if hot else 1.0
                heat = unit * hot * cooling**progress
                search(tables, state, guide, best, now, heat, cooling ** (1 / length))
                done += now
            restart(tables, state, best)
        sites = best.site[best.site != NONE]
        return Decision(tuple(sorted(sites.tolist())), tuple(best.site[best.owner].tolist()))


def _stages(satellites: int) -> list[tuple[float, float, float]]:
    """Each stage's share of the rounds, and its first and last heat.

    A small constellation freezes early, so it is cooled several times, from different heats.
    """
    times = max(1, min(12, 72 // satellites))
    coolings = [((1 - 2 * SETTLING) / times, HOT * 3 ** (again % 4), COLD) for again in range(times)]
    return [(SETTLING, 0.0, 0.0), *coolings, (SETTLING, 0.0, 0.0)]


def _domain_share(problem: Problem, tables: Tables, state: State, best: Best) -> float:
    """The scale of the hills to climb. Left out are costs that can be huge whatever the decision."""
    sites = best.site[best.site != NONE]
    sync = tables.sync_weight * tables.delay_ms[sites[:, None], sites].sum()
    fixed = state.domains[WAIT].sum() + len(sites) * problem.control.controller_cost
    return max(0.0, float(best.objective[0] - fixed - sync + sync / len(sites))) / len(sites)
