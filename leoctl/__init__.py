"""Script experiments on controller placement. docs/python.md is the reference.

Each name is imported when it is first used, so that the commands start at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from mgmt_plane import __version__ as __version__

if TYPE_CHECKING:
    from leoctl.api.calibration import calibrate as calibrate
    from leoctl.api.client import Client as Client
    from leoctl.api.emulation import Emulation as Emulation
    from leoctl.api.experiments import Experiment as Experiment
    from leoctl.api.experiments import compare as compare
    from leoctl.api.experiments import sweep as sweep
    from leoctl.api.runs import emulate as emulate
    from leoctl.api.runs import plan as plan
    from leoctl.arguments import load_scenario as load_scenario
    from leoctl.arguments import open_run as open_run
    from leoctl.experiments.cluster.scheduler import Scheduler as Scheduler
    from mgmt_plane.errors import InputError as InputError
    from mgmt_plane.errors import RunError as RunError
    from mgmt_plane.placement.costs import evaluate as evaluate
    from mgmt_plane.placement.problem import Decision as Decision
    from mgmt_plane.placement.problem import Problem as Problem
    from mgmt_plane.results.reading import Run as Run
    from mgmt_plane.scenario import Scenario as Scenario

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


if not TYPE_CHECKING:  # Or a misspelt name would pass a type check.
    __all__ = sorted(["__version__", *(name for names in _HOMES.values() for name in names)])
    __dir__ = __all__.copy

    def __getattr__(name: str) -> object:
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(module), name)
        raise AttributeError(f"module 'leoctl' has no attribute {name!r}")
