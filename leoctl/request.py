"""The flags that `plan` and `emulate` share, resolved into one run: a new one, or one to continue."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from leoctl.cli.display import warn
from mgmt_plane.calibration.applied import Applied, read_calibration
from mgmt_plane.errors import InputError
from mgmt_plane.placement.solvers import DEFAULT_SOLVER
from mgmt_plane.planning.planner import Planner
from mgmt_plane.results.folder import RunFolder, check_free, default_folder
from mgmt_plane.results.reading import input_files, open_run
from mgmt_plane.scenario import Scenario, load_scenario
from mgmt_plane.scenario.loading import DEFAULT_SCENARIO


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
        source: str | None,
        overrides: list[str] | None,
        slots: int | None,
        solver: str | None,
        seed: int | None,
        out: Path | None,
        force: bool,
        resume: bool,
        calibration_file: Path | None = None,
    ) -> Self:
        calibration = read_calibration(calibration_file) if calibration_file else None
        measured = calibration.overrides() if calibration else []  # First, so that --set has the last word.
        settings = [*(overrides or []), *([f"time.slots={slots}"] if slots else [])]
        if not resume:
            scenario = load_scenario(source or DEFAULT_SCENARIO, measured + settings)
            out = out or default_folder(scenario.name)
            check_free(out, force)
            return cls(
                kind, scenario, solver or DEFAULT_SOLVER, seed or 0, out, force, calibration=calibration
            )
        if out is None or force:
            raise InputError(
                "--resume needs --out, the folder of the run to continue, and goes without --force"
            )
        run = open_run(out)
        if run.kind != kind:
            raise InputError(f"{out}: continue this run with `leoctl {run.kind}`")
        # Repeating the first command line is fine; asking for something else is not.
        asked: dict[str, tuple[object, object]] = {
            "--solver": (solver, run.solver),
            "--seed": (seed, run.seed),
        }
        stored = _flat(run.scenario)
        if source or settings:
            given = _flat(load_scenario(source or DEFAULT_SCENARIO, measured + settings))
            if "auto_dilation" in run.head and given["emulation.time_dilation"] == "auto":
                given["emulation.time_dilation"] = stored["emulation.time_dilation"]
            asked |= {
                key: (given[key], stored[key]) for key in stored.keys() - input_files(run.scenario).keys()
            }
        elif calibration:
            asked |= {key: (new, stored[f"control.{key}"]) for key, new in calibration.values.items()}
        for key, (new, old) in sorted(asked.items()):
            if new is not None and new != old:
                raise InputError(f"{out}: the run has {key} = {old}, not {new}; --resume needs only --out")
        finished = sum(1 for _ in run.lines("slots.jsonl"))
        return cls(kind, run.scenario, run.solver, run.seed, out, resume=True, finished=finished)

    def planner(self) -> Planner:
        planner = Planner(self.scenario, self.solver, self.seed)
        cautions = self.calibration.cautions(self.scenario.control) if self.calibration else []
        for warning in (*planner.constellation.warnings, *cautions):
            warn(warning)
        return planner

    def open_folder(self, facts: Mapping[str, Any] | None = None) -> RunFolder:
        if self.resume:
            return RunFolder.reopen(self.out)[0]
        folder = RunFolder.create(
            self.out, self.scenario, self.solver, self.seed, force=self.force, kind=self.kind, facts=facts
        )
        if self.calibration:
            applied = self.calibration.in_force(self.scenario.control)
            note = {"calibration": {"file": str(self.calibration.path.absolute()), "applied": applied}}
            folder.replace("run.json", json.dumps(open_run(self.out).head | note, indent=2) + "\n")
        return folder


def _flat(scenario: Scenario) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in scenario.model_dump(mode="json").items():
        flat |= (
            {f"{name}.{key}": item for key, item in value.items()}
            if isinstance(value, dict)
            else {name: value}
        )
    return flat
