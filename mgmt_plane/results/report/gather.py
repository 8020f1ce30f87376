"""Finds the runs for a report, and groups those that differ in their seed alone."""

import json
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from mgmt_plane.errors import InputError, reading
from mgmt_plane.network.snapshot import Constellation
from mgmt_plane.results.columns import Columns
from mgmt_plane.results.comparing.contenders import Contender, held
from mgmt_plane.results.comparing.responses import MAX_REQUESTS as MAX_REQUESTS
from mgmt_plane.results.comparing.responses import REQUEST_DELAYS as REQUEST_DELAYS
from mgmt_plane.results.comparing.responses import Responses, sampled_requests
from mgmt_plane.results.reading import Run, open_run, read_json
from mgmt_plane.results.samples import Tally, tallies
from mgmt_plane.results.summary import Summary, spoiled_slots, summarise_runs
from mgmt_plane.results.visuals.timeline import Timeline
from mgmt_plane.runtime.arrays import Floats

DEEPEST = 3
MAX_VARIANTS = 64
MANIFEST = "experiment.json"


@dataclass(frozen=True)
class RunGroup:
    label: str
    settings: dict[str, str]
    constellation: Constellation
    timelines: list[Timeline]  # One for each seed.
    leave_out: frozenset[tuple[int, int]] = frozenset()  # The (seed, slot) that are spoiled in any variant.

    @property
    def runs(self) -> list[Run]:
        return [timeline.run for timeline in self.timelines]

    @cached_property
    def summary(self) -> Summary:
        return summarise_runs(self.runs, self.leave_out)

    @cached_property
    def contender(self) -> Contender:
        return Contender.read(self.label, self.runs)

    @cached_property
    def responses(self) -> Responses | None:
        """None for a plan."""
        return Responses.read(self.runs, self.leave_out) if self.summary.measured else None

    def table(self, column: str) -> Floats:
        """A column of the slot table, shape (runs, slots). NaN where a run has no value."""
        table = np.full((len(self.timelines), max(len(one.entries) for one in self.timelines)), np.nan)
        for row, timeline in zip(table, self.timelines, strict=True):
            row[: len(timeline.entries)] = np.array([one.numbers[column] for one in timeline.entries], float)
            if column.startswith("measured_") and column.endswith("_ms"):
                row[
                    [slot for seed, slot in self.leave_out if seed == timeline.run.seed and slot < len(row)]
                ] = np.nan
        return table

    def series(self, column: str) -> Floats:
        """The mean over the runs, by slot."""
        return np.asarray(np.ma.masked_invalid(self.table(column)).mean(axis=0).filled(np.nan))

    @cached_property
    def measurements(self) -> list[Columns]:
        """The pings and transfers of each run."""
        return [timeline.run.measurement_columns() for timeline in self.timelines]

    @cached_property
    def tallies(self) -> list[Tally]:
        """Empty for a plan."""
        return tallies(self.constellation.scenario, self.measurements) if self.summary.measured else []

    @cached_property
    def requests_ms(self) -> Floats:
        """The delays of answered requests, shape (requests, 2), in the order of REQUEST_DELAYS."""
        if self.responses:
            return self.responses.requests[:, :2]
        return np.vstack([sampled_requests(run, self.leave_out)[:, :2] for run in self.runs])


@dataclass(frozen=True)
class Gathered:
    variants: list[RunGroup]
    varied: list[str]  # The settings in which they differ.
    empty: list[Path]  # Runs without a finished slot.
    missing: Sequence[str] = ()  # Experiments' warnings, such as of the runs that they lack.


def gather(paths: Sequence[Path]) -> Gathered:
    groups: dict[str, list[Run]] = {}
    empty = []
    for folder in {folder.resolve(): folder for path in paths for folder in _find(path)}.values():
        run = held(open_run(folder))
        if next(run.lines("slots.jsonl"), None) is None:
            empty.append(folder)
            continue
        # The same seed again is a repeat that the user wants to see beside the first.
        keys = (f"{repeat} {_settings(run)}" for repeat in range(len(groups) + 1))
        key = next(key for key in keys if all(other.seed != run.seed for other in groups.get(key, ())))
        groups.setdefault(key, []).append(run)
    if not groups:
        raise InputError(f"{empty[0]}: the run has no finished slot")
    if len(groups) > MAX_VARIANTS:
        raise InputError(
            f"{paths[0]}: {len(groups)} different settings are over a report's limit of {MAX_VARIANTS}; "
            "name fewer run folders"
        )
    settings = [_settings(runs[0]) for runs in groups.values()]
    names = dict.fromkeys(name for one in settings for name in one)
    varied = [name for name in names if len({one.get(name) for one in settings}) > 1]
    labels = [_label(one, varied) for one in settings]
    leave_out = frozenset(spoiled_slots(run for runs in groups.values() for run in runs))
    repeats = Counter(labels)
    variants: list[RunGroup] = []
    for label, own, runs in zip(labels, settings, groups.values(), strict=True):
        constellation = Constellation(runs[0].scenario)
        timelines = [Timeline(run, constellation.satellites) for run in runs]
        label += f" ({runs[0].path.resolve().name})" if repeats[label] > 1 else ""
        label += f" #{len(variants) + 1}" * any(label == other.label for other in variants)
        variants.append(RunGroup(label, own, constellation, timelines, leave_out))
    experiments = {folder.resolve() for path in paths for folder in folders_with(MANIFEST, path)}
    missing = [text for folder in sorted(experiments) for text in _warnings_of(folder)]
    return Gathered(variants, varied, empty, missing)


def _find(path: Path) -> list[Path]:
    if not os.path.isdir(path):  # noqa: PTH112 - this never raises
        raise InputError(f"{path}: no such folder")
    if not (found := list(folders_with("run.json", path))):
        raise InputError(f"{path}: not a run folder, and holds none: there is no run.json")
    return found


def folders_with(name: str, path: Path, depth: int = DEEPEST) -> Iterator[Path]:
    """The folder itself if it has such a file, or else those below it. A run holds no others."""
    with reading(path):
        if (path / name).exists():
            yield path
        elif depth and not (path / "run.json").exists():
            for child in sorted(path.iterdir()):
                if child.is_dir() and not child.name.startswith("."):
                    yield from folders_with(name, child, depth - 1)


def _settings(run: Run) -> dict[str, str]:
    """By dotted key. A file is named without its folder, since a report is for sharing."""
    flat = {"solver": run.solver, "kind": run.kind}
    for section, values in run.scenario.model_dump(mode="json", exclude_none=True).items():
        keyed = values.items() if isinstance(values, dict) else [("", values)]
        flat |= {f"{section}.{key}".rstrip("."): _text(value) for key, value in keyed if value != []}
    if "auto_dilation" in run.head:  # What it came to differs from run to run, and is no setting.
        flat["emulation.time_dilation"] = "auto"
    if apps := run.scenario.control.apps:
        flat["control.apps"] = ", ".join(Path(app).name for app in apps)
    return flat | {key: Path(copy).name for key, copy in run.head["inputs"].items()}


def _text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.12g}"
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _label(settings: dict[str, str], varied: list[str]) -> str:
    words = [settings[name] for name in ("name", "solver", "kind") if name in varied]
    others = [name for name in varied if name not in ("name", "solver", "kind")]
    if "name" not in varied and len(others) <= 3:
        words += [f"{name.partition('.')[2] or name} {settings.get(name, 'unset'):.24}" for name in others]
    return ", ".join(words) or settings["solver"]


def _warnings_of(folder: Path) -> Iterator[str]:
    """An experiment's folder."""
    name = folder.resolve().name
    try:
        manifest = read_json(folder / MANIFEST)
        yield from map(str, manifest.get("warnings", ()))
        for variant in manifest["variants"]:
            runs = variant["runs"]
            if missing := sum(not os.path.isfile(folder / "runs" / run / "run.json") for run in runs):  # noqa: PTH113
                yield f"the experiment {name} lacks {missing} of the {len(runs)} runs of {variant['label']}"
    except (InputError, AttributeError, KeyError, TypeError):
        yield f"{name}/{MANIFEST} is damaged, so the experiment may lack runs"
