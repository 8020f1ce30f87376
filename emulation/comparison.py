"""One run of `compare --emulate`: an emulation, with flows between domains timed after each window."""

from collections.abc import Callable
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from emulation.host import Host
from emulation.pinger import Pair, Pinger
from emulation.runner import emulate
from emulation.testbed import EmulatedTestbed
from mgmt_plane.daemon.pace import Pace
from mgmt_plane.experiments.jobs import Job
from mgmt_plane.placement.problem import UNASSIGNED, Decision, Problem
from mgmt_plane.planning.planner import Planner
from mgmt_plane.results import flows
from mgmt_plane.results.folder import RunFolder
from mgmt_plane.results.records import SlotRecord

FLOWS_PER_SLOT = 10
GAP_IN_SERVICES, MOST_GAP_S = 5, 0.2  # Between two pings, so that they seldom meet in a queue.


def emulate_job(host: Host, on_slot: Callable[[Job, SlotRecord], None], job: Job, path: Path) -> None:
    """A run that was cut short starts again. Ctrl-C ends the whole comparison."""
    planner = Planner(job.scenario, job.solver, job.seed)
    testbeds: list[EmulatedTestbed] = []
    with RunFolder.create(
        path, job.scenario, job.solver, job.seed, force=True, kind=job.kind, facts=asdict(host)
    ) as folder:

        def after_window(record: SlotRecord) -> None:
            folder.append(flows.FILE_NAME, flows.csv_rows(time_flows(testbeds[0], planner, record)))
            on_slot(job, record)

        folder.append(flows.FILE_NAME, flows.CSV_HEADER)
        if not emulate(planner, folder, host, on_network=testbeds.append, on_slot=after_window):
            (path / "run.json").unlink()  # Or a last slot that was played in part would count as finished.
            raise KeyboardInterrupt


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
