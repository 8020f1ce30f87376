"""MDPC: controllers on the density peaks of the path delays, each switch to the nearest."""

import numpy as np

from mgmt_plane.placement.problem import Decision, Problem, Stateless, need_fixed_count
from mgmt_plane.runtime.arrays import Floats, Ints
from mgmt_plane.scenario import Scenario

DIGITS = 9  # A Walker constellation is full of ties, and rounding errors must not be what breaks them.


class MdpcSolver(Stateless):
    def __init__(self, scenario: Scenario, seed: int) -> None:
        need_fixed_count("mdpc", scenario.control)
        self._quantile = scenario.mdpc.cutoff_quantile

    def solve(self, problem: Problem) -> Decision:
        peaks = density_peaks(problem.snapshot.paths.delay_ms, self._quantile)
        return problem.assign_nearest(peaks[: problem.control.bounds[0]])


def density_peaks(delay_ms: Floats, quantile: float) -> Ints:
    """All satellites, by falling product of density and distance to a denser one."""
    if len(delay_ms) == 1:
        return np.zeros(1, np.int64)
    pairs_ms = np.concatenate([row[:at] for at, row in enumerate(delay_ms)])
    cutoff_ms = np.quantile(pairs_ms, quantile, overwrite_input=True)
    density = np.array([np.exp(-((row / cutoff_ms) ** 2)).sum() - 1 for row in delay_ms]).round(DIGITS)
    densest = np.argsort(-density, kind="stable")
    apart_ms = np.empty(len(delay_ms))
    for rank, site in enumerate(densest):
        apart_ms[site] = delay_ms[site, densest[:rank]].min() if rank else delay_ms[site].max()
    return np.lexsort((-apart_ms.round(DIGITS), -(density * apart_ms).round(DIGITS)))
