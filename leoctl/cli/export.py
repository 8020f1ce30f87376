"""The command that writes a constellation or a run in forms that other tools read."""

import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from leoctl.cli.display import show, warn
from leoctl.cli.options import Between, Overrides
from mgmt_plane.errors import InputError

if TYPE_CHECKING:
    from mgmt_plane.network.snapshot import Constellation
    from mgmt_plane.results.reading import Run

Source = Annotated[
    str | None,
    typer.Argument(
        metavar="[SOURCE]", help="A scenario, an element file or a run folder.", show_default="paper-72"
    ),
]


def export(
    source: Source = None,
    czml: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a run for any Cesium viewer.")
    ] = None,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a run's table of slots.")] = None,
    tle: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the orbits as TLE.")] = None,
    hypatia: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write Hypatia's tles.txt, isls.txt and stations.")
    ] = None,
    graphml: Annotated[Path | None, typer.Option(metavar="FILE", help="Write one slot's network.")] = None,
    slot: Annotated[
        int | None, typer.Option(min=0, metavar="N", help="The slot for --graphml.", show_default="0")
    ] = None,
    overrides: Overrides = None,
    force: Annotated[bool, typer.Option("--force", help="Replace files that exist.")] = False,
    steady_links: Annotated[
        bool, typer.Option("--steady-links", help="With --hypatia: leave out links that are down at times.")
    ] = False,
    between: Between = None,
) -> None:
    """Write a constellation or a run in a form that other tools read."""
    from mgmt_plane.network.export import hypatia_texts, hypatia_warnings, tle_text
    from mgmt_plane.network.snapshot import Constellation
    from mgmt_plane.results.reading import open_run
    from mgmt_plane.scenario.loading import DEFAULT_SCENARIO, load_scenario

    if not (czml or csv or tle or hypatia or graphml):
        raise InputError(
            "say what to write: --czml FILE, --csv FILE, --tle FILE, --hypatia DIR or --graphml FILE"
        )
    if slot is not None and not graphml:
        raise InputError("--slot goes with --graphml")
    if between and not czml:
        raise InputError("--between goes with --czml")
    if steady_links and not hypatia:
        raise InputError("--steady-links goes with --hypatia")
    run = open_run(Path(source)) if source and os.path.isfile(Path(source, "run.json")) else None  # noqa: PTH113
    if (czml or csv) and not run:
        raise InputError(
            f"{source or DEFAULT_SCENARIO}: --czml and --csv need a run folder; `leoctl plan` makes one"
        )
    if run and overrides:
        raise InputError(f"{source}: a run keeps its own settings, so --set cannot change them")
    scenario = run.scenario if run else load_scenario(source or DEFAULT_SCENARIO, overrides or [])
    constellation = Constellation(scenario)
    for warning in constellation.warnings:
        warn(warning)
    files: list[tuple[Path, str]] = []
    if run and (czml or csv):
        files += _run_files(constellation, run, czml, csv, force, between)
    if tle:
        files.append((tle, tle_text(constellation)))
    if hypatia:
        files += [(hypatia / name, text) for name, text in hypatia_texts(constellation, steady_links).items()]
        for warning in hypatia_warnings(constellation, steady_links):
            warn(warning)
    if graphml:
        files.append((graphml, _graphml(constellation, run, slot or 0)))
    check_targets([path for path, _ in files], force)
    write_files(dict(files))


def _run_files(
    constellation: "Constellation",
    run: "Run",
    czml: Path | None,
    csv: Path | None,
    force: bool,
    between: Sequence[str] | None,
) -> Iterator[tuple[Path, str]]:
    from mgmt_plane.results.czml import czml_text
    from mgmt_plane.results.slot_table import csv_text
    from mgmt_plane.results.timeline import finished_timeline

    check_targets([path for path in (czml, csv) if path], force)  # A long run takes a while to convert.
    timeline = finished_timeline(run, constellation.satellites)
    if czml:
        yield czml, czml_text(timeline, constellation, between)
    if csv:
        yield csv, csv_text(timeline.records())


def _graphml(constellation: "Constellation", run: "Run | None", slot: int) -> str:
    """A run's slot is shown as it was played: with its failures, its requests and its decision."""
    from dataclasses import replace

    import numpy as np

    from mgmt_plane.network.export import graphml_text

    if run is None:
        if slot >= (slots := constellation.scenario.time.slots):
            raise InputError(f"--slot {slot}: the scenario has slots 0 to {slots - 1}")
        return graphml_text(constellation, constellation.snapshot(slot))
    record = next((record for record in run.slots() if record.slot == slot), None)
    if record is None:
        raise InputError(f"--slot {slot}: {run.path} has no such slot")
    snapshot = replace(
        record.faults.degrade(constellation.snapshot(slot)), requests=np.array(record.requests)
    )
    return graphml_text(constellation, snapshot, record.assignment)


def check_targets(paths: Sequence[Path], force: bool) -> None:
    """Before anything is written, so that a refusal leaves no half of an export."""
    places = [os.path.realpath(path) for path in paths]
    for path, place in zip(paths, places, strict=True):
        if places.count(place) > 1:
            raise InputError(f"{path}: is named for two exports")
        if os.path.exists(place) and not os.path.isfile(place):  # noqa: PTH110, PTH113 - these never raise
            raise InputError(f"{path}: is not a plain file; give the name of a file to write")
        if os.path.lexists(path) and not force:
            raise InputError(f"{path}: exists already; add --force to replace it")


def write_files(files: Mapping[Path, str]) -> None:
    from mgmt_plane.results.folder import write_whole

    for path, text in files.items():
        try:
            write_whole(path, text.encode())
        except OSError as error:
            raise InputError(f"{path}: cannot write it: {error.strerror}") from None
        show(f"Wrote {path}")
