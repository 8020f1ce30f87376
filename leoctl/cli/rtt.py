"""The command that predicts the round trip between two ground stations."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from statistics import median
from typing import TYPE_CHECKING, Annotated

import typer

from leoctl.cli.display import counted, show, show_json, show_table, warn
from leoctl.cli.export import check_targets
from leoctl.cli.options import Force, Json, Overrides, ScenarioArgument, Slots
from mgmt_plane.errors import InputError

if TYPE_CHECKING:
    from mgmt_plane.scenario import Scenario

MAX_ROWS = 40


@dataclass(frozen=True)
class _Trip:
    slot: int
    rtt_ms: float | None
    path: list[int]


def rtt(
    between: Annotated[tuple[str, str], typer.Option(metavar="A B", help="Two ground stations, by name.")],
    source: ScenarioArgument = None,
    slots: Slots = None,
    overrides: Overrides = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write the plot and its numbers there.")
    ] = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Predict the round trip and the path between two ground stations over time."""
    from mgmt_plane.network.describe import check_events
    from mgmt_plane.network.ground import find_station, routes
    from mgmt_plane.network.readers.stations import load_stations
    from mgmt_plane.network.snapshot import Constellation
    from mgmt_plane.scenario.loading import DEFAULT_SCENARIO, load_scenario

    scenario = load_scenario(
        source or DEFAULT_SCENARIO, [*(overrides or []), *[f"time.slots={slots}"] * bool(slots)]
    )
    stations = load_stations(scenario.ground)
    pair = [find_station(stations, name) for name in between]
    if pair[0] == pair[1]:
        raise InputError(f"--between names {pair[0].name} twice; give two stations")
    if out:
        check_targets([out / f"rtt.{suffix}" for suffix in ("png", "pdf", "csv")], force)
    constellation = Constellation(scenario)
    check_events(constellation)
    trips, uncovered = [], [0, 0]
    for found in routes(constellation, pair):
        rtt_ms = float(found.rtt_ms[0, 1])
        trips.append(_Trip(found.slot, round(rtt_ms, 6) if math.isfinite(rtt_ms) else None, found.path(0, 1)))
        uncovered = [count + (not covered) for count, covered in zip(uncovered, found.covered, strict=True)]
    for warning in constellation.warnings:
        warn(warning)
    for station, count in zip(pair, uncovered, strict=True):
        if count:
            warn(f"{station.name} sees no satellite in {count} of {counted(len(trips), 'slot')}")
    title = f"{pair[0].name} to {pair[1].name}"
    if out:
        _draw(out, title, scenario, trips)
    if as_json:
        show_json(trips)
    else:
        _show(title, trips)
        show(f"The plot is {out / 'rtt.png'}" if out else "Add --out DIR for a plot")


def _changes(trips: Sequence[_Trip]) -> list[_Trip]:
    return [after for before, after in pairwise(trips) if after.path != before.path]


def _show(title: str, trips: Sequence[_Trip]) -> None:
    shown = trips if len(trips) <= MAX_ROWS else [trips[0], *_changes(trips)][:MAX_ROWS]
    rows = [
        (one.slot, "unreachable" if one.rtt_ms is None else f"{one.rtt_ms:.3f}", " ".join(map(str, one.path)))
        for one in shown
    ]
    show_table(["slot", "predicted round trip, ms", "satellites on the path"], rows)
    if len(shown) < len(trips):
        show(f"These are the first {counted(len(shown), 'path')}; --json lists every slot")
    times_ms = [one.rtt_ms for one in trips if one.rtt_ms is not None]
    line = f"{title}: reachable in {len(times_ms)} of {counted(len(trips), 'slot')}"
    if times_ms:
        line += f", in {min(times_ms):.2f} to {max(times_ms):.2f} ms with a median of {median(times_ms):.2f}"
    show(f"{line}; {counted(len(_changes(trips)), 'change')} of path")


def _draw(out: Path, title: str, scenario: "Scenario", trips: Sequence[_Trip]) -> None:
    from leoctl.experiments.figures import figure
    from leoctl.experiments.output import Output
    from mgmt_plane.results.drawing import COLOURS

    step_s = scenario.time.slot_seconds
    rows = (
        {
            "slot": one.slot,
            "time_s": one.slot * step_s,
            "rtt_ms": one.rtt_ms,
            "path": " ".join(map(str, one.path)),
        }
        for one in trips
    )
    unit, unit_s = next(
        one for one in (("hours", 3600), ("minutes", 60), ("seconds", 0)) if len(trips) * step_s > 5 * one[1]
    )
    step = step_s / (unit_s or 1)
    edges = [slot * step for slot in range(len(trips) + 1)]
    title += ": predicted round trip, propagation only"
    with (
        Output(out) as output,
        figure(output, "rtt", title, rows, (2, 1), 5, sharex=True, height_ratios=(3, 1)) as (top, bottom),
    ):
        top.stairs(
            [one.rtt_ms or math.nan for one in trips], edges, baseline=None, color=COLOURS[0], linewidth=1.3
        )
        bottom.stairs(
            [len(one.path) or math.nan for one in trips],
            edges,
            baseline=None,
            color=COLOURS[2],
            linewidth=1.3,
        )
        if gaps := [(one.slot * step, step) for one in trips if one.rtt_ms is None]:
            top.broken_barh(
                gaps,
                (0, 1),
                transform=top.get_xaxis_transform(),
                facecolor="#e4e4e4",
                antialiased=False,
                label="unreachable",
            )
            top.figure.legend(loc="outside lower center")
        top.set(ylabel="round trip, ms", xlim=(0, edges[-1]))
        bottom.set(ylabel="satellites", xlabel=f"{unit} from the start")
        bottom.locator_params(axis="y", integer=True, min_n_ticks=1)
