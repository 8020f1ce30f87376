"""How much of a slot it takes to plan a large constellation, and whether memory stays level.

.venv/bin/python -m benchmarks.constellation_scale [1584] [4408] [--slots N]

Exits 1 if a target is missed.
"""

import argparse
import multiprocessing
import resource
import statistics
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import dijkstra

from mgmt_plane.network.paths import shortest_paths
from mgmt_plane.network.snapshot import Snapshot
from mgmt_plane.placement.solvers import DEFAULT_SOLVER
from mgmt_plane.planning.plan import plan
from mgmt_plane.planning.planner import Planner
from mgmt_plane.results.folder import RunFolder
from mgmt_plane.scenario import Scenario, load_scenario

SATELLITES_PER_CONTROLLER = 20
MAX_GROWTH = 1.05


@dataclass(frozen=True)
class Case:
    planes: int
    per_plane: int
    slots: int
    most_of_slot: float
    most_mb: float


CASES = {"1584": Case(72, 22, 24, 1 / 20, 1000), "4408": Case(76, 58, 8, 1 / 3, 4000)}


def scenario_for(planes: int, per_plane: int, slots: int) -> Scenario:
    settings = {
        "constellation.planes": planes,
        "constellation.per_plane": per_plane,
        "constellation.phasing": planes // 2,
        "control.controllers": planes * per_plane // SATELLITES_PER_CONTROLLER,
        "time.start": "2022-01-01T10:00:00Z",  # Near the day's peak.
        "time.slots": slots,
    }
    return load_scenario("starlink", [f"{key}={value}" for key, value in settings.items()])


def measure(case: Case, slots: int) -> bool:
    for _ in plan(Planner(scenario_for(12, 12, 2), DEFAULT_SOLVER, 0)):  # Compiles the kernels.
        pass
    scenario = scenario_for(case.planes, case.per_plane, slots)
    planner = Planner(scenario, DEFAULT_SOLVER, 0)
    whole_s, busy_s, solving_s, peaks_mb = [], [], [], []
    with (
        tempfile.TemporaryDirectory() as out,
        RunFolder.create(Path(out), scenario, DEFAULT_SOLVER, 0) as folder,
    ):
        started, used = time.perf_counter(), time.process_time()
        for record in plan(planner, folder):
            whole_s.append(time.perf_counter() - started)
            busy_s.append(time.process_time() - used)
            solving_s.append(record.solve_ms / 1000)
            peaks_mb.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6)
            started, used = time.perf_counter(), time.process_time()
    share, growth = max(whole_s) / scenario.time.slot_seconds, peaks_mb[-1] / peaks_mb[slots // 4]
    used = time.process_time()
    snapshot = planner.constellation.snapshot(0)
    snapshot_s = time.process_time() - used
    met = share <= case.most_of_slot and peaks_mb[-1] <= case.most_mb and growth <= MAX_GROWTH
    print(
        f"{snapshot.satellites} satellites, {scenario.control.controllers} controllers, {slots} slots: "
        f"{'met' if met else 'MISSED'}\n"
        f"  whole slot: median {statistics.median(whole_s):.2f} s, slowest {max(whole_s):.2f} s, which is "
        f"1/{1 / share:.1f} of the slot (target 1/{1 / case.most_of_slot:.0f})\n"
        f"  of that, solving: median {statistics.median(solving_s):.2f} s\n"
        f"  CPU time: median {statistics.median(busy_s):.2f} s, slowest {max(busy_s):.2f} s; "
        f"a snapshot takes {snapshot_s:.2f} s, with paths "
        f"{speed_against_scipy(snapshot):.1f} times as fast as SciPy's Dijkstra\n"
        f"  peak memory: {peaks_mb[-1]:.0f} MB (target {case.most_mb:.0f}), {growth:.3f} times that after "
        f"slot {slots // 4} (target {MAX_GROWTH})",
        flush=True,
    )
    return met


def speed_against_scipy(snapshot: Snapshot) -> float:
    graph = csr_matrix((snapshot.link_delay_ms, tuple(snapshot.links.T)), shape=(snapshot.satellites,) * 2)
    started = time.process_time()
    dijkstra(graph, directed=False, return_predecessors=True)
    middle = time.process_time()
    shortest_paths(snapshot.satellites, snapshot.links, snapshot.link_delay_ms)
    return (middle - started) / (time.process_time() - middle)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("sizes", nargs="*", metavar="SATELLITES", help=" or ".join(CASES))
    parser.add_argument("--slots", type=int)
    asked = parser.parse_args()
    if unknown := set(asked.sizes) - CASES.keys():
        parser.error(f"no case has {', '.join(unknown)} satellites")
    met = []
    for case in (CASES[size] for size in asked.sizes or CASES):
        # Peak memory is kept per process, so each case gets its own.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            met.append(pool.submit(measure, case, asked.slots or case.slots).result())
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
