"""How much of a slot it takes to plan a large constellation, and whether memory stays level.

.venv/bin/python -m benchmarks.constellation_scale [1584] [4408] [--slots N]
"""

import argparse
import multiprocessing
import resource
import statistics
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from benchmarks.aims import aim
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


def measure(case: Case, slots: int) -> None:
    for _ in plan(Planner(scenario_for(12, 12, 2), DEFAULT_SOLVER, 0)):  # Compiles the kernels.
        pass
    scenario = scenario_for(case.planes, case.per_plane, slots)
    planner = Planner(scenario, DEFAULT_SOLVER, 0)
    whole_s, solving_s, peaks_mb = [], [], []
    with (
        tempfile.TemporaryDirectory() as out,
        RunFolder.create(Path(out), scenario, DEFAULT_SOLVER, 0) as folder,
    ):
        started = time.perf_counter()
        for record in plan(planner, folder):
            whole_s.append(time.perf_counter() - started)
            solving_s.append(record.solve_ms / 1000)
            peaks_mb.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6)
            started = time.perf_counter()
    size = f"{case.planes * case.per_plane} satellites"
    print(
        f"{size}, {scenario.control.controllers} controllers, {slots} slots: a whole slot takes "
        f"{statistics.median(whole_s):.2f} s in the median, "
        f"of which {statistics.median(solving_s):.2f} s are the solver's"
    )
    most_s = case.most_of_slot * scenario.time.slot_seconds
    aim(f"{size}: the slowest slot takes {max(whole_s):.2f} s (aim {most_s:g})", max(whole_s) <= most_s)
    aim(f"{size}: peak memory is {peaks_mb[-1]:.0f} MB (aim {case.most_mb})", peaks_mb[-1] <= case.most_mb)
    growth = peaks_mb[-1] / peaks_mb[slots // 4]
    aim(
        f"{size}: it grows {growth:.3f} times after the first quarter (aim {MAX_GROWTH})",
        growth <= MAX_GROWTH,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("sizes", nargs="*", metavar="SATELLITES", help=" or ".join(CASES))
    parser.add_argument("--slots", type=int)
    asked = parser.parse_args()
    if unknown := set(asked.sizes) - CASES.keys():
        parser.error(f"no case has {', '.join(unknown)} satellites")
    for case in (CASES[size] for size in asked.sizes or CASES):
        # Peak memory is kept per process, so each case gets its own.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            pool.submit(measure, case, asked.slots or case.slots).result()


if __name__ == "__main__":
    main()
