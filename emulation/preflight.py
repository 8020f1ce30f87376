"""Whether this machine can run an emulation, found out before anything starts."""

import logging
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import psutil

from controllers.hosting import framework
from controllers.hosting.files import users_folder
from emulation import limits
from emulation.processes.sandbox import search_path
from emulation.processes.shared_pages import can_share
from mgmt_plane.errors import InputError
from mgmt_plane.runtime.speed import allowed_s, can_time_work
from mgmt_plane.scenario.emulation import EmulationSettings

if TYPE_CHECKING:
    from mgmt_plane.network.snapshot import Constellation

TOOLS = {"ping": "iputils-ping", "iperf3": "iperf3", "traceroute": "traceroute"}  # For measurements alone.
PROGRAMS = {  # and their Debian packages
    "mnexec": "mininet",
    "ovs-vswitchd": "openvswitch-switch",
    "ovsdb-server": "openvswitch-switch",
    "ovsdb-tool": "openvswitch-switch",
    "ovs-ofctl": "openvswitch-switch",
    "ovs-appctl": "openvswitch-switch",
    "ip": "iproute2",
    "ifconfig": "net-tools",
    "unshare": "util-linux",
    "nsenter": "util-linux",
    "mount": "mount",
}
MAX_SITE_LANES = 3000
MAX_STATIONS = 500
TRY_APPS_WITHIN_S = allowed_s(60)
_CAUTION = "caution"  # The subject of a finding that a run repeats as a warning.
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Finding:
    subject: str
    ok: bool
    detail: str


@dataclass(frozen=True)
class Machine:
    """What `auto` settings came to on this machine, and what run.json says of it."""

    framework: str
    links: str
    open_vswitch: str
    memory_mb: int


def examine(
    settings: EmulationSettings, apps: Sequence[str] = (), options: Sequence[str] = ()
) -> list[Finding]:
    if sys.platform != "linux":
        return [Finding("system", False, "the emulation needs Linux; on this system, use the Vagrant VM")]
    root = os.geteuid() == 0
    findings = [Finding("root", root, "yes" if root else "the emulation needs root: run it with sudo")]
    missing = [program for program in PROGRAMS if not shutil.which(program, path=search_path())]
    findings.append(
        Finding("programs", not missing, _advice(missing, PROGRAMS) if missing else _open_vswitch())
    )
    chosen = next(iter(_frameworks(settings)), "")
    advice = (
        f"{settings.framework} is not installed: run scripts/setup, or use --set emulation.framework=auto"
    )
    findings.append(Finding("framework", bool(chosen), chosen or advice))
    if settings.service in ("cpu", "reference") and not can_time_work():
        advice = (
            'use another kernel, --paced for calibrate, or else the emulation.service "paced" or "replay"'
        )
        cause = "this kernel counts CPU time in ticks, which are too long to time a controller's work"
        findings.append(Finding("clock", False, f"{cause}: {advice}"))
    if root and not missing:
        findings.append(_namespaces())
        findings += _links(settings)
    if apps and all(finding.ok for finding in findings):
        chosen, refusal = _framework_for(apps, settings, options)
        findings = [
            Finding(one.subject, True, chosen) if one.subject == "framework" else one for one in findings
        ]
        findings.append(Finding("apps", not refusal, refusal or ", ".join(apps)))
    return findings


def check(
    settings: EmulationSettings,
    satellites: int,
    controllers: int,
    built: bool = False,
    apps: Sequence[str] = (),
    options: Sequence[str] = (),
) -> Machine:
    """Raises InputError with the first thing that is wrong."""
    return _machine(_findings(settings, satellites, controllers, built, apps, 0, options))


def check_scenario(constellation: "Constellation", built: bool = False) -> Machine:
    """As `check`, and for the stations and the measurements too."""
    from mgmt_plane.network.motion import check_updates  # Slow to import.

    check_updates(constellation.scenario)
    return _machine(scenario_findings(constellation, built))


def scenario_findings(constellation: "Constellation", built: bool = False) -> list[Finding]:
    scenario, control = constellation.scenario, constellation.scenario.control
    stations = len(constellation.ground.stations)
    findings = _findings(
        scenario.emulation,
        constellation.satellites,
        control.bounds[1],
        built,
        control.apps,
        stations,
        control.manager_options,
    )
    if (lanes := scenario.site_count * constellation.satellites) > MAX_SITE_LANES:
        limit = (
            f"the emulation has a lane from each site to each satellite, and its limit is {MAX_SITE_LANES:,}"
        )
        findings.insert(0, Finding("sites", False, f"sites: they would need {lanes:,} lanes; {limit}"))
    if back_end := _detail(findings, "links"):
        lanes += 2 * len(constellation.links) + stations
        findings.append(
            _descriptors(constellation.satellites + scenario.site_count + stations, lanes, back_end)
        )
    if stations:
        findings.insert(0, _stations(stations, scenario.ground.attach))
    return [*findings, _tools({one.tool for one in scenario.measurements})]


def _stations(count: int, attach: str) -> Finding:
    refusal = ""
    if attach == "any":
        advice = 'an emulated station has one link, so use "nearest" or "longest"'
        refusal = f'ground.attach: "any" is for `leoctl rtt`; {advice}'
    elif count > MAX_STATIONS:
        refusal = f"ground: {count:,} stations are over the emulation's limit of {MAX_STATIONS}"
    return Finding("stations", not refusal, refusal or str(count))


def _tools(needed: set[str]) -> Finding:
    missing = [tool for tool in TOOLS if not shutil.which(tool, path=search_path())]
    return Finding(
        "tools", needed.isdisjoint(missing), _advice(missing, TOOLS) if missing else ", ".join(TOOLS)
    )


def _advice(missing: Sequence[str], packages: Mapping[str, str]) -> str:
    wanted = " ".join(dict.fromkeys(packages[program] for program in missing))
    return f"cannot find {', '.join(missing)}: run scripts/setup, or `apt-get install {wanted}`"


def _machine(found: Sequence[Finding]) -> Machine:
    findings = {finding.subject: finding for finding in found}
    for finding in findings.values():
        if not finding.ok:
            raise InputError(finding.detail)
    if _CAUTION in findings:
        log.warning(findings[_CAUTION].detail)
    total_mb = psutil.virtual_memory().total // 2**20
    return Machine(
        findings["framework"].detail, findings["links"].detail, findings["programs"].detail, total_mb
    )


def room(satellites: int, controllers: int, built: bool = False) -> Finding:
    """With `built`, the network may be running already, and so count against the free memory."""
    free_gb = limits.free_memory_mb(built) / 2**10
    needed_gb = limits.needed_memory_mb(satellites, controllers, can_share()) / 2**10
    cores, needed_cores = os.cpu_count() or 1, -(-satellites // limits.MAX_SATELLITES_PER_CORE)
    detail = (
        f"emulating {satellites} satellites needs about {needed_gb:.1f} GB of memory and {needed_cores} "
        f"core{'s' * (needed_cores > 1)}; this machine has {free_gb:.1f} GB free and {cores}"
    )
    return Finding("room", needed_gb <= free_gb and needed_cores <= cores, detail)


def _findings(
    settings: EmulationSettings,
    satellites: int,
    controllers: int,
    built: bool = False,
    apps: Sequence[str] = (),
    stations: int = 0,
    options: Sequence[str] = (),
) -> list[Finding]:
    findings = [*examine(settings, apps, options), room(satellites, controllers, built)]
    if sys.platform == "linux":
        findings.append(_threads(limits.THREADS_PER_SATELLITE * satellites + stations, built))
    # The largest domain is no smaller than this. The decision's own is checked when it is pushed.
    domain, chosen = -(-satellites // max(1, controllers)), _detail(findings, "framework")
    if refusal := limits.too_many_switches(chosen, domain, 1):
        findings.append(
            Finding("connections", False, f"a domain would have {domain:,} switches, and {refusal}")
        )
    return findings


def _detail(findings: Sequence[Finding], subject: str) -> str:
    return next((one.detail for one in findings if one.subject == subject), "")


def _threads(needed: int, built: bool) -> Finding:
    free, setting = limits.free_threads(built)
    advice = f", and {setting} leaves {free:,.0f}: raise it" * (needed > free)
    return Finding("threads", not advice, f"the network needs about {needed:,} threads{advice}")


def _descriptors(routers: int, lanes: int, back_end: str) -> Finding:
    """Of the process that holds the most: two sockets for each router, or the relay's two devices a lane."""
    import resource  # Windows lacks it.

    needed = limits.SPARE_DESCRIPTORS + 2 * max(routers, lanes * (back_end == "relay"))
    most = min(resource.getrlimit(resource.RLIMIT_NOFILE)[1], limits.MAX_DESCRIPTORS)
    advice = f", and may have {most:,}" + ": raise `ulimit -Hn`" * (most < limits.MAX_DESCRIPTORS)
    detail = f"a process of the network needs {needed:,} open files"
    return Finding("open files", needed <= most, detail + advice * (needed > most))


def _framework_for(
    apps: Sequence[str], settings: EmulationSettings, options: Sequence[str]
) -> tuple[str, str]:
    """The first that starts the applications, in a process with no network; or the first one's refusal."""
    for app in apps:
        if app.endswith(".py") and not os.path.isfile(app):  # noqa: PTH113 - Path.is_file can raise.
            return _frameworks(settings)[0], f"control.apps: {app}: no such file"
    refusals = []
    isolated = ["unshare", "--net", "--pid", "--fork", "--kill-child"]
    program = [sys.executable, "-P", "-m", "controllers.hosting.applications"]
    for name in _frameworks(settings):
        command = [*isolated, *program, name, str(users_folder()), *apps, "--", *options]
        try:
            with tempfile.TemporaryDirectory() as folder:
                tried = _run(*command, folder=folder, within_s=TRY_APPS_WITHIN_S)
        except subprocess.TimeoutExpired:
            return name, f"control.apps: {', '.join(apps)}: not started after {TRY_APPS_WITHIN_S} s"
        if not tried.returncode:
            return name, ""
        cause = tried.stderr.strip().rpartition("\n")[2] or f"{', '.join(apps)}: ended its process"
        refusals.append((name, cause if cause.startswith("control.") else f"control.apps: {cause}"))
    return refusals[0]


def _frameworks(settings: EmulationSettings) -> list[str]:
    return [name for name in framework.installed() if settings.framework in ("auto", name)]


def _run(
    *command: str, folder: str | None = None, within_s: float | None = None
) -> subprocess.CompletedProcess[str]:
    variables = os.environ | {"PATH": search_path()}
    return subprocess.run(
        command,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        errors="replace",
        env=variables,
        cwd=folder,
        timeout=within_s,
    )


def _open_vswitch() -> str:
    return "Open vSwitch " + _run("ovs-vswitchd", "--version").stdout.partition("\n")[0].rpartition(" ")[2]


def waits_for_connections(open_vswitch: str) -> bool:
    """Whether that version honours `max_backoff` for a new connection. Others give it 8 s at the most."""
    version = tuple(map(int, re.findall(r"\d+", open_vswitch)[:3]))
    return version >= (3, 3) or (3, 1, 3) <= version < (3, 2) or (2, 17, 9) <= version < (3,)


def _namespaces() -> Finding:
    tried = _run(
        "unshare", "--net", "--pid", "--mount", "--mount-proc", "--fork", "ip", "link", "add", "type", "veth"
    )
    if tried.returncode:
        cause = tried.stderr.strip()
        return Finding(
            "namespaces", False, f"cannot make private namespaces ({cause}); a container must be privileged"
        )
    if not Path("/dev/net/tun").exists():
        return Finding("namespaces", False, "/dev/net/tun is missing: run `modprobe tun`")
    return Finding("namespaces", True, "network, process and mount; veth and TAP")


def _links(settings: EmulationSettings) -> list[Finding]:
    from emulation.links.choice import choose_with_reason

    try:
        choice = choose_with_reason(settings.links)
    except InputError as error:
        return [Finding("links", False, str(error))]
    return [
        Finding("links", True, choice.back_end),
        Finding(_CAUTION if choice.warns else "reason", True, choice.reason),
    ]
