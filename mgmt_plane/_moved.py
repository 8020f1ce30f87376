"""Keeps every released import path working.

An old path gives the very module that the new one does, so patching either patches both.
"""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType

# Old → new. A `module:name` that was renamed, or went elsewhere, is listed under the module's new path.
MOVED = {
    "emulation.dilation_timeouts": "emulation.testbed",
    "emulation.namespaces:hurry": "emulation.namespaces:raise_priority",
    "leoctl.calibrating": "leoctl.cli.calibrate",
    "leoctl.cli.compare_output:DEFAULT_SLOTS": "leoctl._experiments:EMULATED_SLOTS",
    "leoctl.cli.compare_output:DEFAULT_WINDOW_S": "leoctl.request:DEFAULT_WINDOW_S",
    "leoctl.cli.display:tracked": "leoctl._progress:tracked",
    "leoctl.cli.experiment_output:choose_runner": "leoctl._experiment_steps:choose_runner",
    "leoctl.cli.experiment_output:choose_variants": "leoctl._experiment_steps:choose_variants",
    "leoctl.cli.experiment_output:write_predicted": "leoctl._experiment_steps:write_predicted",
    "leoctl.collector": "mgmt_plane.garbage_collection",
    "leoctl.comparing": "leoctl.cli.compare_output",
    "leoctl.constellation": "leoctl.cli.constellation",
    "leoctl.display": "leoctl.cli.display",
    "leoctl.emulating": "leoctl.cli.emulate",
    "leoctl.experiments": "leoctl.cli.experiments",
    "leoctl.experiments_running": "leoctl.cli.experiment_output",
    "leoctl.export": "leoctl.cli.export",
    "leoctl.host": "leoctl.cli.host",
    "leoctl.operate": "leoctl.cli.operate",
    "leoctl.operator_view": "leoctl.cli.status_output",
    "leoctl.options": "leoctl.cli.options",
    "leoctl.outcome": "leoctl.cli.run_output",
    "leoctl.runs": "leoctl.cli.runs",
    "leoctl.viewing": "leoctl.cli.view",
    "mgmt_plane.daemon.access": "mgmt_plane.web.access",
    "mgmt_plane.daemon.api": "mgmt_plane.web.api",
    "mgmt_plane.daemon.checkpoint": "mgmt_plane.planning.checkpoint",
    "mgmt_plane.daemon.guard": "mgmt_plane.planning.watchdog",
    "mgmt_plane.daemon.keeper": "mgmt_plane.daemon.reconciler",
    "mgmt_plane.daemon.metrics": "mgmt_plane.web.metrics",
    "mgmt_plane.daemon.plan": "mgmt_plane.planning.plan",
    "mgmt_plane.daemon.planner": "mgmt_plane.planning.planner",
    "mgmt_plane.daemon.reconciler:Keeper": "mgmt_plane.daemon.reconciler:Reconciler",
    "mgmt_plane.daemon.server": "mgmt_plane.web.server",
    "mgmt_plane.experiments.measured": "mgmt_plane.experiments.emulated",
    "mgmt_plane.experiments.measures": "mgmt_plane.experiments.aggregates",
    "mgmt_plane.network.cautions": "mgmt_plane.network.warnings",
    "mgmt_plane.network.elements": "mgmt_plane.elements",
    "mgmt_plane.network.elements.omm": "mgmt_plane.elements.omm",
    "mgmt_plane.network.elements.record": "mgmt_plane.elements.record",
    "mgmt_plane.network.elements.tle": "mgmt_plane.elements.tle",
    "mgmt_plane.network.warnings:cautions": "mgmt_plane.network.warnings:constellation_warnings",
    "mgmt_plane.placement.rehearsal": "mgmt_plane.placement.warm_up",
    "mgmt_plane.placement.warm_up:rehearsal": "mgmt_plane.placement.warm_up:warm_up_problem",
    "mgmt_plane.results.event_log:Happening": "mgmt_plane.results.event_log:Event",
    "mgmt_plane.results.happenings": "mgmt_plane.results.event_log",
    "mgmt_plane.results.report.charts:COST_TITLES": "mgmt_plane.scenario.terms:COST_LABELS",
    "mgmt_plane.results.report.page:MOST_HAPPENINGS": "mgmt_plane.results.report.page:MOST_EVENTS",
}
_WITH_OLD_NAMES = {old.partition(":")[0] for old in MOVED if ":" in old}


class _Finder:
    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name in MOVED:
            return ModuleSpec(name, _Alias(name, ""))
        if name in _WITH_OLD_NAMES and (spec := PathFinder.find_spec(name, path)) and spec.origin:
            spec.loader = _WithOldNames(name, spec.origin)
            return spec
        return None


class _Alias(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        sys.modules[self.name] = import_module(MOVED[self.name])


class _WithOldNames(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = self._old_name
        super().exec_module(module)

    def _old_name(self, name: str) -> object:
        if (new := MOVED.get(f"{self.name}:{name}")) is None:
            raise AttributeError(f"module {self.name!r} has no attribute {name!r}")
        module, _, name = new.partition(":")
        return getattr(import_module(module), name)


# First, or the modules of a moved package would be found through its new folder and loaded twice.
sys.meta_path.insert(0, _Finder())
