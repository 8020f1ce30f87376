"""Keeps a user's solver away from what its decisions are scored on, and says where it failed."""

import copy
import sysconfig
import traceback
from dataclasses import dataclass
from pathlib import Path

from mgmt_plane.placement.problem import Decision, Problem, Solver

_OURS = [str(Path(__file__).parents[2] / package) for package in ("mgmt_plane", "leoctl")]
_LIBRARIES = [sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib")]


@dataclass(frozen=True)
class Isolated:
    """The solver gets a copy of each problem, which it may edit."""

    solver: Solver

    def solve(self, problem: Problem) -> Decision:
        return self.solver.solve(copy.deepcopy(problem))


def place_of(error: BaseException) -> str:
    """The last line of the user's that led to it, in brackets. Empty if there is none."""
    frames = traceback.extract_tb(error.__traceback__)
    outside = [one for one in frames if not any(map(Path(one.filename).is_relative_to, _OURS))]
    outside = [one for one in outside if not one.filename.startswith("<frozen")]
    own = [one for one in outside if not any(map(Path(one.filename).is_relative_to, _LIBRARIES))]
    installed = [one for one in outside if one.name == "solve"]
    return next((f" ({one.filename}, line {one.lineno})" for one in reversed(own or installed)), "")
