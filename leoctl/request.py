"""The one run that the arguments of `plan` or `emulate` come to: a new one, or one to continue."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from pydantic_core import to_jsonable_python

from leoctl.arguments import Arguments, Source, load_scenario
from leoctl.progress import log
from leoctl.provenance.origin import UsedCode, amend, command_line, keep_calibration, note_changes
from leoctl.values import Location, Overrides, settings, whole
from mgmt_plane.calibration.applied import Applied
from mgmt_plane.errors import InputError
from mgmt_plane.formats.notation import fold
from mgmt_plane.network.snapshot import Constellation
from mgmt_plane.placement.given import named
from mgmt_plane.placement.solvers import DEFAULT_SOLVER, unread_options
from mgmt_plane.planning.planner import Planner
from mgmt_plane.results.folder import RunFolder, check_free
from mgmt_plane.results.reading import open_run
from mgmt_plane.results.visuals.timeline import Timeline
from mgmt_plane.scenario import Scenario
from mgmt_plane.scenario.loading import input_files, is_element_file, shipped_names

DEFAULT_WINDOW_S = 5.0


@dataclass(frozen=True)
class RunRequest:
    kind: str
    scenario: Scenario
    solver: str
    seed: int
    out: Path
    force: bool = False
    resume: bool = False
    finished: int = 0  # Slots that the folder already holds.
    calibration: Applied | None = None

    @classmethod
    def parse(
        cls,
        kind: str,
        source: Source,
        overrides: Overrides,
        slots: int | None,
        solver: object,
        seed: int | None,
        out: Location | None,
        force: bool,
        resume: bool,
        calibration_file: Location | None = None,
        windowed: bool = False,
        full_load: bool = False,
    ) -> Self:
        """With `windowed`, the load must pause between slots, so a scenario without a window gets one."""
        arguments = Arguments.parse(
            kind, source, overrides, slots, out, force, resume, calibration_file, full_load
        )
        calibration, changes = arguments.calibration, arguments.overrides or []
        name = None if solver is None else named(solver)
        seed = None if seed is None else whole("seed", seed, 0, 2**32 - 1)

        def load() -> Scenario:
            scenario = load_scenario(source, arguments.settings)
            return load_scenario(scenario, default_window(scenario)) if windowed else scenario

        if not resume:
            scenario = load()
            out = arguments.folder(scenario.name)
            check_free(out, force)
            return cls(kind, scenario, name or DEFAULT_SOLVER, seed or 0, out, force, calibration=calibration)
        if force:
            raise InputError("--resume continues the run in --out, so it goes without --force")
        run = open_run(out := arguments.folder())
        if run.kind != kind or (windowed and default_window(run.scenario)):
            raise InputError(f"{out}: continue this run with `leoctl {run.kind}`")
        # Repeating the first command line is fine; asking for something else is not.
        asked: dict[str, tuple[object, object]] = {"--solver": (name, run.solver), "--seed": (seed, run.seed)}
        stored = _flat(run.scenario)
        if source:
            given, defaults = _flat(load()), _flat(Scenario())
            # A key that came after the run began was not on its first command line.
            later = stored.keys() - _flat(run.head["scenario"]).keys()
            given |= {key: stored[key] for key in later if given[key] == defaults[key]}
            if later and (
                source in shipped_names() or (isinstance(source, str | Path) and is_element_file(source))
            ):
                # Nor were the settings that we ship, or choose for an element file, what they are now.
                written = {fold(change.partition("=")[0]) for change in changes}
                retuned = (
                    key for key in stored if key.startswith(("weights.", "anneal.", "control.controllers"))
                )
                given |= {key: stored[key] for key in retuned if fold(key) not in written}
        else:  # What is not given is the run's own, and not the default scenario's.
            implied = settings({"control": calibration.values}) if calibration else []
            implied += ["emulation.load_scale=1"] * full_load + changes
            given = _flat(load_scenario(run.scenario, implied)) if implied else stored
        if "auto_dilation" in run.head and given["emulation.time_dilation"] == "auto":
            given["emulation.time_dilation"] = stored["emulation.time_dilation"]
        asked |= {key: (given[key], stored[key]) for key in stored.keys() - input_files(run.scenario).keys()}
        for key, (new, old) in sorted(asked.items()):
            if new is not None and new != old:
                cause = f"has {key} = {old}, not {new}"
                if key == "time.slots" and given[key] > stored[key]:
                    cause = f"has {key} = {old}, and cannot be made longer"
                raise InputError(f"{out}: the run {cause}; --resume needs only --out")
        finished = run.finished_slots()
        request = cls(kind, run.scenario, name or run.solver, run.seed, out, resume=True, finished=finished)
        Timeline(run, request.constellation.satellites)  # Refuses records that are missing or do not fit.
        return request

    @cached_property
    def constellation(self) -> Constellation:
        return Constellation(self.scenario)

    def planner(self) -> Planner:
        planner = Planner(self.scenario, self.solver, self.seed, self.constellation)
        cautions = *self._calibration_cautions(), *unread_options(self.scenario, [self.solver])
        for warning in (*self.constellation.warnings, *cautions):
            log.warning(warning)
        return planner

    def _calibration_cautions(self) -> list[str]:
        return self.calibration.cautions_for(self.scenario, self.kind) if self.calibration else []

    def open_folder(self, facts: Mapping[str, Any] | None = None) -> RunFolder:
        """After `planner`, which loads the solver."""
        code = UsedCode.of(self.scenario, self.solver, self.kind)
        if self.resume:
            folder = RunFolder.reopen(self.out)[0]
            if self.finished < self.scenario.time.slots:
                note_changes(self.out, self.finished, code)
            return folder
        run, inputs = (self.out, self.scenario, self.solver, self.seed), self.constellation.inputs
        folder = RunFolder.create(*run, force=self.force, kind=self.kind, facts=facts, inputs=inputs)
        notes: dict[str, object] = {"command_line": command_line()}
        if self.calibration:
            applied = self.calibration.in_force(self.scenario.control)
            file, cautions = str(self.calibration.path.absolute()), self._calibration_cautions()
            notes["calibration"] = {"file": file, "applied": applied, "warnings": cautions}
        amend(self.out, notes)
        keep_calibration(self.out, self.calibration)
        if code:
            code.keep(self.out)
        return folder


def default_window(scenario: Scenario) -> list[str]:
    """The setting that a scenario lacks to be played in windows, if any."""
    if scenario.emulation.window_seconds is not None:
        return []
    return [f"emulation.window_seconds={min(DEFAULT_WINDOW_S, scenario.time.slot_seconds)}"]


def _flat(scenario: Scenario | dict[str, Any]) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in to_jsonable_python(scenario).items():
        flat |= (
            {f"{name}.{key}": item for key, item in value.items()}
            if isinstance(value, dict) and name != "solver_options"  # Its keys differ from run to run.
            else {name: value}
        )
    return flat
