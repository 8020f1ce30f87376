"""The command that fits the queuing parameter by ping."""

import os
import re
import shlex
from dataclasses import asdict, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from leoctl.cli.display import say, show, show_json, show_table, warn
from leoctl.cli.options import Force, Json, Out, Overrides, ScenarioArgument
from mgmt_plane import __version__
from mgmt_plane.errors import InputError

if TYPE_CHECKING:
    from mgmt_plane.calibration.fit import Fit
    from mgmt_plane.calibration.record import Calibration
    from mgmt_plane.calibration.samples import Sample

    Result = tuple[Calibration, Fit, list[Sample]]

SIZES = "4,6,8,10,12,14,16"
REPEATS = 5
LARGEST_SIZE = 48

commands = typer.Typer()


@commands.command()
def calibrate(
    scenario: ScenarioArgument = None,
    overrides: Overrides = None,
    sizes: Annotated[
        str | None, typer.Option(metavar="M,M,M", help="The domain sizes to measure.", show_default=SIZES)
    ] = None,
    repeats: Annotated[
        int | None, typer.Option(min=1, max=100, help="Bursts at each size.", show_default=str(REPEATS))
    ] = None,
    sources: Annotated[
        list[str] | None,
        typer.Option(
            "--from", metavar="[M=]FILE", help="Fit saved ping output or CSV, and run nothing. Repeatable."
        ),
    ] = None,
    round_trips: Annotated[
        float | None,
        typer.Option(metavar="N", help="With --from: a ping's trips to the controller.", show_default="2"),
    ] = None,
    out: Out = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Measure the queuing parameter ρ with bursts of pings. Needs root, except with --from."""
    if sources and (scenario or overrides or sizes or repeats):
        raise InputError(
            "--from fits saved pings, so it goes without a scenario, --set, --sizes and --repeats; "
            "give each file a --from of its own"
        )
    if round_trips is not None and not (sources and 1 <= round_trips <= 1000):
        raise InputError("--round-trips goes with --from, and must be from 1 to 1000")
    chosen = _sizes(sizes or SIZES)

    from mgmt_plane.calibration.applied import FILE_NAME
    from mgmt_plane.calibration.folder import check_writable, write_calibration
    from mgmt_plane.calibration.imported import locate
    from mgmt_plane.results.folder import default_folder

    out = out or default_folder("calibration")
    check_writable(out, force, [locate(source)[1] for source in sources or ()])
    calibration, fit, samples = (
        _from_files(sources, round_trips) if sources else _by_ping(scenario, overrides, chosen, repeats)
    )
    write_calibration(out, calibration, fit, samples)
    for warning in calibration.warnings:
        warn(warning)
    if as_json:
        show_json({"out": str(out)} | asdict(calibration))
    else:
        _show(calibration, out / FILE_NAME)


def _sizes(text: str) -> list[int]:
    words = re.split(r"[\s,;]+", text.strip(" ,;"))
    sizes = sorted({int(word) if word.isdecimal() and len(word) < 9 else 0 for word in words})
    if len(sizes) < 3 or sizes[0] < 2 or sizes[-1] > LARGEST_SIZE:
        raise InputError(
            f"--sizes {text:.60}: give three or more different numbers from 2 to {LARGEST_SIZE}, as in 4,8,12"
        )
    return sizes


def _by_ping(
    source: str | None, overrides: list[str] | None, sizes: list[int], repeats: int | None
) -> "Result":
    from emulation.calibration.experiment import check_duration, measure
    from emulation.host import check
    from emulation.runner import interrupts
    from mgmt_plane.calibration.fit import fit_rho
    from mgmt_plane.calibration.record import describe
    from mgmt_plane.scenario.loading import DEFAULT_SCENARIO, load_scenario

    scenario = load_scenario(source or DEFAULT_SCENARIO, overrides or [])
    settings, capacity_per_s, repeats = (
        scenario.emulation,
        scenario.control.capacity_per_s,
        repeats or REPEATS,
    )
    # The default of 1 suits a thinned load, and calibration is never thinned.
    given = "time_dilation" in settings.model_fields_set
    dilation = settings.time_dilation if given and settings.time_dilation != "auto" else None
    check_duration(capacity_per_s, sizes, dilation)
    host = check(settings, 1 + sizes[-1], 1)
    say(f"Calibrating a controller that serves {capacity_per_s:g} requests/s ({host.framework})")
    with interrupts():
        found = measure(host, capacity_per_s, sizes, repeats, dilation, say)
    conditions = {
        **_conditions("emulation"),
        "scenario": scenario.name,
        "capacity_per_s": capacity_per_s,
        "time_dilation": found.time_dilation,
        "repeats": repeats,
        "cores": os.cpu_count(),
        **asdict(host),
    }
    fit = fit_rho(found.samples)
    calibration = describe(fit, found.samples, conditions, found.drain_ratio)
    return (
        replace(calibration, top_rate_per_s=found.top_rate_per_s, **asdict(found.delays)),
        fit,
        found.samples,
    )


def _from_files(sources: list[str], round_trips: float | None) -> "Result":
    from mgmt_plane.calibration.fit import fit_rho
    from mgmt_plane.calibration.imported import read_samples
    from mgmt_plane.calibration.record import describe

    samples = read_samples(sources, round_trips)
    try:
        fit = fit_rho(samples)
    except InputError as error:
        raise InputError(f"{', '.join(sources):.300}: {error}") from None
    return describe(fit, samples, _conditions("files") | {"files": sources}), fit, samples


def _conditions(source: str) -> dict[str, Any]:
    created = datetime.now(UTC).isoformat(timespec="seconds")
    return {"source": source, "created": created, "leoctl": __version__}


def _show(calibration: "Calibration", file: Path) -> None:
    low_ms, high_ms = calibration.rho_ci_ms
    show(
        f"ρ = {calibration.rho_ms:.4g} ms (95 % interval {low_ms:.4g} to {high_ms:.4g}), "
        f"from {calibration.pings_sent} pings of which {calibration.pings_lost} were lost"
    )
    keys = ("r_squared", "exponent", "processing_ms", "forwarding_ms", "transmission_ms", "top_rate_per_s")
    values = {key: getattr(calibration, key) for key in keys}
    show_table(
        ["", "measured"], [(key, f"{value:.4g}") for key, value in values.items() if value is not None]
    )
    show(f"To use it: leoctl plan --calibration {shlex.quote(str(file))}")
