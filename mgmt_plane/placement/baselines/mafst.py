"""MAFST: each slot, the placement and assignment with the least request-weighted path delay."""

from functools import partial

import numpy as np

from mgmt_plane.network.snapshot import Constellation
from mgmt_plane.placement.baselines.program import check_size, place, settle
from mgmt_plane.placement.baselines.swaps import cost_of, swap_search
from mgmt_plane.placement.problem import Decision, Problem, Stateless, need_fixed_count
from mgmt_plane.runtime.arrays import Floats
from mgmt_plane.scenario import Scenario


class MafstSolver(Stateless):
    def __init__(self, scenario: Scenario, seed: int) -> None:
        need_fixed_count("mafst", scenario.control)
        check_size("mafst", Constellation(scenario).satellites ** 2, "use a smaller constellation")
        self._limit_s = scenario.mafst.time_limit_s

    def solve(self, problem: Problem) -> Decision:
        snapshot, count = problem.snapshot, problem.control.bounds[0]
        requests = snapshot.requests if snapshot.requests.any() else np.ones(snapshot.satellites)
        busy = np.flatnonzero(requests)
        delay_ms, shares = snapshot.paths.delay_ms[busy], requests[busy] / requests.sum()

        def cost(nearest_ms: Floats) -> Floats:
            return np.asarray(shares @ nearest_ms)

        answer = place(delay_ms, shares, count, self._limit_s)
        sites = answer.sites
        if sites is None or not answer.optimal:
            spare = swap_search(delay_ms, cost, count, starts=1)
            sites = settle("mafst", f"slot {snapshot.slot}", answer, spare, partial(cost_of, delay_ms, cost))
        # The nearest controller is the program's own choice, and a sound one for the idle switches too.
        return problem.assign_nearest(sites)
