"""Solvers that behave simply, or badly."""

import time

import numpy as np

from mgmt_plane.placement.problem import Decision


class Careless:
    """Random, and deaf to pins and exclusions. Its generator is a memory that it cannot save."""

    def __init__(self, scenario, seed):
        self.rng = np.random.default_rng(seed)

    def solve(self, problem):
        satellites = problem.snapshot.satellites
        sites = self.rng.choice(satellites, problem.control.bounds[0], replace=False)
        return Decision(tuple(sorted(sites.tolist())), tuple(self.rng.choice(sites, satellites).tolist()))


class Unreliable(Careless):
    def solve(self, problem):
        if problem.snapshot.slot == 1:
            raise ZeroDivisionError("oops")
        if problem.snapshot.slot == 2:
            return Decision((0, 0, 0), ())
        if problem.snapshot.slot == 3:
            time.sleep(3)
        return super().solve(problem)
