"""SPDA: one placement for the whole run, with the least mean plus longest delay; each slot, the nearest."""

from bisect import bisect_left
from functools import partial

import numpy as np
from scipy.optimize import linprog

from mgmt_plane.network.snapshot import Constellation
from mgmt_plane.placement.baselines.program import check_size, place, settle
from mgmt_plane.placement.baselines.swaps import cost_of, swap_search
from mgmt_plane.placement.problem import Decision, Problem, need_fixed_count
from mgmt_plane.runtime.arrays import Floats, Ints
from mgmt_plane.scenario import Scenario

STARTS = 100


class SpdaSolver:
    def __init__(self, scenario: Scenario, seed: int) -> None:
        need_fixed_count("spda", scenario.control)
        self._constellation = Constellation(scenario)
        self._slots = np.unique(np.linspace(0, scenario.time.slots - 1, scenario.spda.samples).astype(int))
        pairs = len(self._slots) * self._constellation.satellites**2
        check_size("spda", pairs, "lower spda.samples or use a smaller constellation")
        self._limit_s = scenario.spda.time_limit_s
        self._placements: dict[int, list[int]] = {}  # By the number of controllers

    def solve(self, problem: Problem) -> Decision:
        count = problem.control.bounds[0]
        if count not in self._placements:
            samples = [self._constellation.snapshot(int(slot)).paths.delay_ms for slot in self._slots]
            self._placements[count] = fixed_placement(np.vstack(samples), count, self._limit_s).tolist()
        return problem.assign_nearest(self._placements[count])

    def save_state(self) -> list[list[int]]:
        return list(self._placements.values())

    def load_state(self, state: list[list[int]]) -> None:
        self._placements = {len(sites): sites for sites in state}


def fixed_placement(delay_ms: Floats, count: int, limit_s: float) -> Ints:
    """`delay_ms` has a row for each switch in each sample."""
    reachable = np.isfinite(delay_ms)
    delay_ms = np.where(reachable, delay_ms, max(1.0, delay_ms[reachable].max()))
    cost = partial(cost_of, delay_ms, _mean_plus_longest)
    spare = swap_search(delay_ms, _mean_plus_longest, count, STARTS)
    # No placement as good as the spare one uses a longer pair, so the program can do without them.
    allowed_ms = np.where(delay_ms <= cost(spare), delay_ms, np.inf)
    shares = np.full(len(delay_ms), 1 / len(delay_ms))
    answer = place(allowed_ms, shares, count, limit_s, _least_longest_ms(allowed_ms, count))
    return settle("spda", f"{count} controllers", answer, spare, cost)


def _mean_plus_longest(nearest_ms: Floats) -> Floats:
    return np.asarray(nearest_ms.mean(axis=0) + nearest_ms.max(axis=0))


def _least_longest_ms(delay_ms: Floats, count: int) -> float:
    """The least reach with which even fractions of controllers cover everyone: HiGHS's bound is lower."""

    def covers(reach_ms: float) -> bool:
        within = (delay_ms <= reach_ms).astype(float)
        result = linprog(np.ones(delay_ms.shape[1]), A_ub=-within, b_ub=-np.ones(len(within)))
        return bool(result.success and result.fun <= count + 1e-6)

    reaches_ms = np.unique(delay_ms[np.isfinite(delay_ms)]).tolist()
    return float(reaches_ms[bisect_left(reaches_ms, True, key=covers)])
