"""A three-satellite problem. Solving it loads or compiles a solver's code before the first slot is timed."""

from functools import cache

import numpy as np

from mgmt_plane.network.snapshot import Constellation
from mgmt_plane.placement.problem import Problem
from mgmt_plane.scenario import Scenario


@cache
def warm_up_problem() -> Problem:
    ring = {"planes": 1, "per_plane": 3, "altitude_km": 20_000}  # So high that the Earth blocks no link
    settings = {"constellation": ring, "control": {"controllers": 2}}
    scenario = Scenario.model_validate(settings)
    return Problem(Constellation(scenario).snapshot(0), scenario.control, scenario.weights, None, np.zeros(3))
