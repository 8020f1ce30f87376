"""One run of an experiment, and how it is carried out on the model alone."""

import hashlib
import json
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from mgmt_plane import __version__
from mgmt_plane.errors import InputError
from mgmt_plane.placement.solvers import source_file
from mgmt_plane.planning.plan import plan
from mgmt_plane.planning.planner import Planner
from mgmt_plane.results.folder import RunFolder
from mgmt_plane.results.reading import input_files, open_run
from mgmt_plane.scenario import Scenario

CONVERGENCE = "convergence.json"


@dataclass(frozen=True)
class Job:
    scenario: Scenario
    solver: str
    seed: int
    kind: str = "plan"  # As in run.json
    traced: bool = False  # Also record the best objective of each generation, in CONVERGENCE.

    @cached_property
    def name(self) -> str:
        """Its folder's name. Jobs that must give the same result have the same one, and are run once."""
        settings = self.scenario.model_dump(mode="json")
        for key, path in input_files(self.scenario).items():
            section, _, setting = key.partition(".")
            settings[section][setting] = _digest(path)
        if source := source_file(self.solver):
            settings["solver_source"] = _digest(source)
        # Read back as floats, for a default of 1 and a written 1.0 are the same setting.
        alike = json.loads(json.dumps(settings), parse_int=float)
        identity = json.dumps([__version__, alike, self.solver, self.kind, self.traced], sort_keys=True)
        solver = re.sub(r"[^A-Za-z0-9]+", "-", self.solver)[:40]
        return f"{solver}-{hashlib.sha256(identity.encode()).hexdigest()[:10]}-seed{self.seed}"

    def is_finished(self, path: Path) -> bool:
        if not (path / "run.json").exists() or (self.traced and not (path / CONVERGENCE).exists()):
            return False
        return sum(1 for _ in open_run(path).lines("slots.jsonl")) >= self.scenario.time.slots


def _digest(path: Path) -> str:
    try:
        return hashlib.sha256(path.read_bytes()).hexdigest()
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}") from None


Execute = Callable[[Job, Path], None]  # Leaves the job's finished run in the folder.


def plan_job(job: Job, path: Path) -> None:
    """A run that the folder already holds is continued."""
    planner = Planner(job.scenario, job.solver, job.seed)
    solver = planner.solver(job.solver).inner
    if job.traced and not hasattr(solver, "history"):
        raise InputError(f"solver {job.solver} keeps no history of generations")
    if (path / "run.json").exists() and not job.traced:
        folder = RunFolder.reopen(path)[0]
    else:
        folder = RunFolder.create(path, job.scenario, job.solver, job.seed, force=True)
    with folder:
        histories = [list(getattr(solver, "history", ())) for _ in plan(planner, folder) if job.traced]
        if job.traced:
            folder.replace(CONVERGENCE, json.dumps(histories) + "\n")
