"""Fits the queuing parameter to pings: those of an emulation, or saved ones."""

import os
from collections.abc import Iterable
from dataclasses import asdict, replace
from datetime import UTC, datetime
from numbers import Integral
from pathlib import Path
from typing import Any

from leoctl.arguments import Source, load_scenario, with_apps
from leoctl.progress import log
from leoctl.values import Location, Overrides, settings, several, whole
from leoctl.wording import names_arguments
from mgmt_plane import __version__
from mgmt_plane.calibration.applied import app_digests
from mgmt_plane.calibration.fit import Fit, fit_rho
from mgmt_plane.calibration.folder import check_writable, write_calibration
from mgmt_plane.calibration.imported import locate, read_samples
from mgmt_plane.calibration.record import Calibration, describe
from mgmt_plane.calibration.samples import PingSample
from mgmt_plane.errors import InputError
from mgmt_plane.formats.notation import fold
from mgmt_plane.results.folder import default_folder
from mgmt_plane.scenario import Scenario

SIZES = (4, 6, 8, 10, 12, 14, 16)
REPEATS = 5
MAX_SIZE = 48
_Result = tuple[Calibration, Fit, list[PingSample]]


@names_arguments
def calibrate(
    scenario: Source = None,
    *,
    overrides: Overrides = None,
    sizes: Iterable[int] | None = None,
    repeats: int | None = None,
    apps: Iterable[Location] | Location | None = None,
    paced: bool = False,
    sources: Iterable[Location] | Location | None = None,
    round_trips: float | None = None,
    out: Location | None = None,
    force: bool = False,
    reference: bool = False,
    controller: str | None = None,
) -> Calibration:
    """Measure ρ and the capacity of the real controller, which needs root, or fit the pings in `sources`.

    With `reference`, the work is timed on the reference processor, so that another run repeats the result.
    `controller` is any other OpenFlow controller: a command with {port} for its port, or tcp:HOST:PORT.
    """
    given = [sources] if isinstance(sources, str | Path) else sources or ()
    files, changes = list(map(str, given)), settings(overrides)
    if files and (scenario or changes or sizes or repeats or apps or paced or reference):
        raise InputError(
            "--from fits saved pings, so it goes without a scenario, --set, --sizes, --repeats, --app, "
            "--paced and --reference; give each file a --from of its own"
        )
    if controller is not None and (files or apps or paced or reference):
        raise InputError(
            "--controller measures that controller as it is, so it goes without --from, --app, --paced "
            "and --reference"
        )
    if round_trips is not None and not (files and 1 <= round_trips <= 1000):
        raise InputError("--round-trips goes with --from, and must be from 1 to 1000")
    chosen, repeats = (
        _sizes(SIZES if sizes is None else several(sizes)),
        whole("repeats", repeats or REPEATS, 1, 100),
    )
    folder = Path(out) if out else default_folder("calibration")
    check_writable(folder, force, [locate(file)[1] for file in files])
    if files:
        calibration, fit, samples = _from_files(files, round_trips)
    elif controller is not None:
        calibration, fit, samples = _by_gate(str(controller), scenario, changes, chosen, repeats)
    else:
        paced = paced or any("capacitypers" in fold(change) for change in changes)
        if paced and reference:
            raise InputError("--reference measures the capacity, and goes without --paced or a set one")
        changes += ["emulation.service=reference"] * reference
        loaded = load_scenario(scenario, with_apps(scenario, changes, apps))
        calibration, fit, samples = _by_ping(loaded, chosen, repeats, paced)
    write_calibration(folder, calibration, fit, samples)
    for warning in calibration.warnings:
        log.warning(warning)
    return calibration


def _sizes(given: Iterable[object]) -> list[int]:
    sizes = sorted({int(size) if isinstance(size, Integral) else 0 for size in given})
    if len(sizes) < 3 or sizes[0] < 2 or sizes[-1] > MAX_SIZE:
        raise InputError(f"--sizes: give three or more different numbers from 2 to {MAX_SIZE}, as in 4,8,12")
    return sizes


def _by_ping(scenario: Scenario, sizes: list[int], repeats: int, paced: bool) -> _Result:
    from emulation.calibration.experiment import check_duration, measure
    from emulation.preflight import check
    from emulation.runner import interrupts

    emulation, control = scenario.emulation, scenario.control
    # The default of 1 suits a thinned load, and calibration is never thinned.
    given = "time_dilation" in emulation.model_fields_set
    dilation = emulation.time_dilation if given and emulation.time_dilation != "auto" else None
    if emulation.cpu_slowdown == "auto":
        raise InputError(
            'emulation.cpu_slowdown: "auto" sets the capacity that calibrate measures; give a number'
        )
    if paced:
        check_duration(control.capacity_per_s, sizes, dilation)
    if not (control.routing or control.apps):
        raise InputError("control.routing is off and no --app is given, so nothing would forward the pings")
    service = "paced" if paced else "reference" if emulation.service == "reference" else "cpu"
    played = emulation.model_copy(update={"service": service})
    machine = check(played, 1 + sizes[-1], 1, apps=control.apps, options=control.manager_options)
    what = {
        "paced": f"paced at {control.capacity_per_s:g} requests/s",
        "cpu": "as it really works",
        "reference": "as it works on the reference processor",
    }[service]
    log.info(f"Calibrating a controller {what} ({machine.framework})")
    with interrupts():
        set_per_s = control.capacity_per_s if paced else None
        work = control, emulation.cpu_slowdown, service == "reference"
        found = measure(machine, set_per_s, sizes, repeats, dilation, log.info, *work)
    conditions = {
        **_conditions("emulation"),
        "scenario": scenario.name,
        "service": service,
        "capacity_per_s": set_per_s or found.served_per_s,
        "served_per_s": found.served_per_s,
        "cpu_slowdown": None if paced else emulation.cpu_slowdown,
        "apps": list(control.apps),
        "app_digests": app_digests(control.apps),
        "routing": control.routing,
        "time_dilation": found.time_dilation,
        "repeats": repeats,
        "cores": os.cpu_count(),
        **asdict(machine),
    }
    fit = fit_rho(found.samples)
    calibration = describe(fit, found.samples, conditions, found.drain_ratio)
    calibration = replace(calibration, top_rate_per_s=found.top_rate_per_s, **asdict(found.delays))
    keys: dict[str, Any] = {"service": service}
    if times := found.service_times:
        keys |= {"cpu_slowdown": emulation.cpu_slowdown, "service_times": times.model_dump(mode="json")}
    capacity_per_s = None if paced else found.served_per_s
    calibration = replace(
        calibration,
        capacity_per_s=capacity_per_s,
        emulation=keys,
        reference=found.reference,
        packet_ins_per_ping=found.packet_ins_per_ping,
    )
    return calibration, fit, found.samples


def _by_gate(text: str, source: Source, changes: list[str], sizes: list[int], repeats: int) -> _Result:
    from emulation.calibration.foreign import measure_foreign
    from emulation.calibration.lan import lan
    from emulation.calibration.program import parse
    from emulation.preflight import check
    from emulation.runner import interrupts

    controller = parse(text)
    if source or any(fold(change.partition("=")[0]) != fold("emulation.links") for change in changes):
        raise InputError(
            "--controller measures that controller as it is, so it goes without a scenario, "
            "and --set can change only emulation.links"
        )
    machine = check(load_scenario(None, changes).emulation, 1 + sizes[-1], 1)
    log.info(f"Calibrating `{controller}`")
    with interrupts(), lan(sizes[-1], machine) as network:
        found = measure_foreign(network, controller, sizes, repeats, log.info)
    series = found.series
    conditions = {
        **_conditions("gate"),
        "controller": str(controller),
        "openflow": found.openflow,
        "new_addresses": found.new_addresses,
        "capacity_per_s": series.served_per_s,
        "repeats": repeats,
        "cores": os.cpu_count(),
        **{key: value for key, value in asdict(machine).items() if key != "framework"},
    }
    fit = fit_rho(series.samples)
    calibration = describe(fit, series.samples, conditions)
    calibration = replace(
        calibration,
        warnings=(*found.warnings, *calibration.warnings, *found.gate.warnings),
        capacity_per_s=series.served_per_s,
        emulation={"service": "replay", "service_times": found.service_times.model_dump(mode="json")},
        packet_ins_per_ping=series.packet_ins_per_ping,
        gate=found.gate,
    )
    return calibration, fit, series.samples


def _from_files(sources: list[str], round_trips: float | None) -> _Result:
    samples = read_samples(sources, round_trips)
    try:
        fit = fit_rho(samples)
    except InputError as error:
        raise InputError(f"{', '.join(sources):.300}: {error}") from None
    return describe(fit, samples, _conditions("files") | {"files": sources}), fit, samples


def _conditions(source: str) -> dict[str, Any]:
    created = datetime.now(UTC).isoformat(timespec="seconds")
    return {"source": source, "created": created, "leoctl": __version__}
