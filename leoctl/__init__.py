"""Script experiments on controller placement. docs/python.md is the reference.

Each name is imported when it is first used, so that the commands start at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from mgmt_plane import __version__

if TYPE_CHECKING:
    from leoctl.api.calibration import calibrate
    from leoctl.api.client import Client
    from leoctl.api.emulation import Emulation
    from leoctl.api.experiments import Experiment, compare, sweep
    from leoctl.api.runs import emulate, plan
    from leoctl.arguments import load_scenario, open_run
    from leoctl.experiments.cluster.scheduler import Scheduler
    from mgmt_plane.errors import InputError, RunError
    from mgmt_plane.placement.costs import evaluate
    from mgmt_plane.placement.problem import Decision, Problem
    from mgmt_plane.results.reading import Run
    from mgmt_plane.scenario import Scenario

_HOMES = {
    "leoctl.api.calibration": ("calibrate",),
    "leoctl.api.client": ("Client",),
    "leoctl.api.emulation": ("Emulation",),
    "leoctl.api.experiments": ("Experiment", "compare", "sweep"),
    "leoctl.api.runs": ("emulate", "plan"),
    "leoctl.arguments": ("load_scenario", "open_run"),
    "leoctl.experiments.cluster.scheduler": ("Scheduler",),
    "mgmt_plane.errors": ("InputError", "RunError"),
    "mgmt_plane.placement.costs": ("evaluate",),
    "mgmt_plane.placement.problem": ("Decision", "Problem"),
    "mgmt_plane.results.reading": ("Run",),
    "mgmt_plane.scenario": ("Scenario",),
}
__all__ = [
    "Client",
    "Decision",
    "Emulation",
    "Experiment",
    "InputError",
    "Problem",
    "Run",
    "RunError",
    "Scenario",
    "Scheduler",
    "__version__",
    "calibrate",
    "compare",
    "emulate",
    "evaluate",
    "load_scenario",
    "open_run",
    "plan",
    "sweep",
]


def __dir__() -> list[str]:
    return __all__


if not TYPE_CHECKING:  # Or a misspelt name would pass a type check.

    def __getattr__(name: str) -> object:
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(module), name)
        raise AttributeError(f"module 'leoctl' has no attribute {name!r}")
