"""One run of a measured experiment: an emulation, with flows between domains timed after each window."""

import platform
import re
import shutil
import tempfile
from collections.abc import Callable
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from emulation.host import Host
from emulation.pinger import Pair, Pinger
from emulation.runner import emulate
from emulation.testbed import EmulatedTestbed
from mgmt_plane.daemon.pace import Pace
from mgmt_plane.experiments._parts import FOLDER, Parts, packed
from mgmt_plane.experiments.jobs import Job
from mgmt_plane.placement.problem import UNASSIGNED, Decision, Problem
from mgmt_plane.planning.planner import Planner
from mgmt_plane.results import flows
from mgmt_plane.results.folder import RunFolder
from mgmt_plane.results.records import SlotRecord

FLOWS_PER_SLOT = 10
GAP_IN_SERVICES, MOST_GAP_S = 5, 0.2  # Between two pings, so that they seldom meet in a queue.


def emulate_job(host: Host, on_slot: Callable[[Job, SlotRecord], None], job: Job, path: Path) -> None:
    """A run that was cut short starts again, but keeps a cluster's parts. Ctrl-C ends the experiment."""
    parts, recorded = Parts(job, path), partial(on_slot, job)
    if not parts.finished_slots:
        _play(Planner(job.scenario, job.solver, job.seed), job, host, recorded, path)
        shutil.rmtree(path / FOLDER, ignore_errors=True)
        return
    for part in parts.missing():
        with tempfile.TemporaryDirectory(prefix="leoctl-") as scratch:
            parts.add(part, _play_part(part.planner(), part.job, host, recorded, Path(scratch)))
    parts.join()


def _play_part(
    planner: Planner,
    job: Job,
    host: Host,
    on_slot: Callable[[SlotRecord], None],
    path: Path,
    worker: str | None = None,
) -> bytes:
    _play(planner, job, host, on_slot, path, _machine(host) | {"worker": worker})
    return packed(path)


def _play(
    planner: Planner,
    job: Job,
    host: Host,
    on_slot: Callable[[SlotRecord], None],
    path: Path,
    facts: dict[str, Any] | None = None,
) -> None:
    testbeds: list[EmulatedTestbed] = []
    with RunFolder.create(
        path, job.scenario, job.solver, job.seed, force=True, kind=job.kind, facts=facts or asdict(host)
    ) as folder:

        def after_window(record: SlotRecord) -> None:
            folder.append(flows.FILE_NAME, flows.csv_rows(time_flows(testbeds[0], planner, record)))
            on_slot(record)

        folder.append(flows.FILE_NAME, flows.CSV_HEADER)
        if not emulate(planner, folder, host, on_network=testbeds.append, on_slot=after_window):
            (path / "run.json").unlink()  # Or a last slot that was played in part would count as finished.
            raise KeyboardInterrupt


def _machine(host: Host) -> dict[str, Any]:
    found = re.search(
        r"^model name\s*: (.*)", Path("/proc/cpuinfo").read_text(errors="replace"), re.MULTILINE
    )
    return asdict(host) | {"name": platform.node(), "processor": found[1] if found else platform.machine()}


def _needs(job: Job) -> object:
    """Jobs with the same ask the same of a machine, so one check does for them all."""
    scenario = job.scenario
    software = scenario.emulation.framework, scenario.emulation.links, scenario.control.apps
    size = scenario.constellation, scenario.ground, scenario.control.bounds[1]
    return repr((software, size, sorted({one.tool for one in scenario.measurements})))


def _slot_line(record: SlotRecord) -> str:
    seen = record.measured
    response = f"{seen.response_ms.mean:.1f} ms" if seen and seen.response_ms else "none"
    return f"slot {record.slot}: measured response {response}"


def time_flows(testbed: EmulatedTestbed, planner: Planner, record: SlotRecord) -> list[flows.Flow]:
    """The slot's links and decision must still be in force. Set-up is what a cold ping adds to its path."""
    first, pace = planner.first(), Pace.of(planner.scenario)
    problem = planner.pose(
        replace(first, slot=record.slot, policy=replace(first.policy, faults=record.faults))
    )
    decision = record.decision
    pairs = pairs_across_domains(problem, decision, np.random.default_rng([planner.seed, record.slot, 2]))
    if not pairs:
        return []
    service_ms = 1000 / (problem.control.capacity_per_s * planner.scenario.emulation.load_scale)
    predicted_ms = [flows.predicted_setup_ms(problem, decision, pair, service_ms) for pair in pairs]
    path_ms = np.array([problem.snapshot.paths.delay_ms[pair] for pair in pairs])
    real_s_per_ms = pace.dilation / 1000
    with Pinger(testbed.sandbox, problem.snapshot.satellites) as pinger:
        pinger.empty_flow_tables(range(problem.snapshot.satellites))
        echoes = pinger.ping(
            pairs,
            patience_s=2 + 4 * real_s_per_ms * (max(predicted_ms) + path_ms.max()),
            gap_s=min(MOST_GAP_S, GAP_IN_SERVICES * service_ms * real_s_per_ms),
        )
    measured_ms = (echoes.rtt_ms / pace.dilation / 2 - path_ms).tolist()
    return [
        flows.Flow(record.slot, *pair, predicted, measured)
        for pair, predicted, measured in zip(pairs, predicted_ms, measured_ms, strict=True)
    ]


def pairs_across_domains(problem: Problem, decision: Decision, rng: np.random.Generator) -> list[Pair]:
    """The first that fit, of candidates that do not depend on the decision, so solvers share most of them."""
    masters, delay_ms = decision.assignment, problem.snapshot.paths.delay_ms
    candidates = np.sort(rng.integers(len(masters), size=(20 * FLOWS_PER_SLOT, 2))).tolist()
    return [
        (one, other)
        for one, other in dict.fromkeys(map(tuple, candidates))
        if UNASSIGNED != masters[one] != masters[other] != UNASSIGNED and np.isfinite(delay_ms[one, other])
    ][:FLOWS_PER_SLOT]
