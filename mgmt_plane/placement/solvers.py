"""Finds a solver by name."""

from importlib import import_module

from mgmt_plane.errors import InputError
from mgmt_plane.placement.problem import Solver
from mgmt_plane.scenario import Scenario

DEFAULT_SOLVER = "ga"
BUILT_IN = {"ga": "mgmt_plane.placement.ga:GeneticSolver"}


def make_solver(name: str, scenario: Scenario, seed: int) -> Solver:
    if name not in BUILT_IN:
        raise InputError(f"--solver {name}: unknown solver; choose from {', '.join(BUILT_IN)}")
    module, _, attribute = BUILT_IN[name].partition(":")
    solver: Solver = getattr(import_module(module), attribute)(scenario, seed)
    return solver
