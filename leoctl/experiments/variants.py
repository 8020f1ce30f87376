"""What an experiment compares: solvers and settings, each run with several seeds."""

import itertools
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from leoctl.experiments.jobs import Job
from mgmt_plane.errors import InputError
from mgmt_plane.network.sizing import load_sized_scenario
from mgmt_plane.planning.planner import Planner
from mgmt_plane.scenario import Scenario

MAX_RUNS = 10_000
EXAMPLE = "--vary control.controllers=5,8,10"


@dataclass(frozen=True)
class Variant:
    label: str
    jobs: tuple[Job, ...]  # One for each seed
    settings: dict[str, str] = field(default_factory=dict)  # What a sweep varied, as the user wrote it

    def check(self) -> list[str]:
        """Raises InputError if it cannot run, and gives its warnings. Also compiles its solver."""
        job = self.jobs[0]
        try:
            return list(Planner(job.scenario, job.solver, job.seed).constellation.warnings)
        except InputError as error:
            raise InputError(f"{self.label}: {error}" if self.settings else str(error)) from None


def grid(
    source: str | Path | Scenario,
    overrides: Sequence[str],
    axes: Sequence[str],
    solvers: Sequence[str],
    seeds: range,
    kind: str = "plan",
) -> list[Variant]:
    """Every solver at every combination of values. An axis is written `section.key=value,value`."""
    values: dict[str, list[str]] = {}
    for axis in axes:
        key, _, listed = (part.strip() for part in axis.partition("="))
        if key in values:
            raise InputError(f"--vary {key}: is given twice; list all its values at once, as in {EXAMPLE}")
        values[key] = list(dict.fromkeys(split_list(listed)))
        if not (key and all(values[key])):
            raise InputError(f"--vary {axis}: write section.key=value,value, as in {EXAMPLE}")
    if (runs := math.prod(map(len, values.values())) * len(solvers) * len(seeds)) > MAX_RUNS:
        raise InputError(f"that is {runs:,} runs, and the limit is {MAX_RUNS:,}")
    variants = []
    for combination in itertools.product(*values.values()):
        settings = dict(zip(values, combination, strict=True))
        written = [f"{key}={value}" for key, value in settings.items()]
        try:
            scenario = load_sized_scenario(source, [*overrides, *written])
        except InputError as error:
            message = str(error)
            for key in settings:
                message = re.sub(rf"--set(?=:? {re.escape(key)})", "--vary", message)
            raise InputError(message) from None
        for solver in solvers:
            label = ", ".join([solver] * (len(solvers) > 1 or not settings) + written)
            jobs = tuple(Job(scenario, solver, seed, kind) for seed in seeds)
            variants.append(Variant(label, jobs, settings))
    return variants


def split_list(text: str) -> list[str]:
    """At the commas that are outside brackets and quotes, so that a value may be a TOML array or table."""
    items, depth, quote = [""], 0, ""
    for letter in text:
        if quote:
            quote = "" if letter == quote else quote
        elif letter in "\"'":
            quote = letter
        elif letter == "," and not depth:
            items.append("")
            continue
        else:
            depth += (letter in "[{") - (letter in "]}")
        items[-1] += letter
    return [item.strip() for item in items]
