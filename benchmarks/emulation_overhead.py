"""What the emulator adds to a response, and what the network costs to run.

sudo .venv/bin/python -m benchmarks.emulation_overhead [--framework os-ken] [--rate 950] [SCENARIO]
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

from emulation.preflight import check
from emulation.testbed import emulated
from mgmt_plane.daemon.daemon import Daemon
from mgmt_plane.daemon.inbox import Inbox
from mgmt_plane.network.snapshot import Constellation
from mgmt_plane.placement.solvers import DEFAULT_SOLVER
from mgmt_plane.planning.planner import Planner
from mgmt_plane.results.folder import RunFolder
from mgmt_plane.results.reading import open_run
from mgmt_plane.results.summary import summarise
from mgmt_plane.scenario import load_scenario

WINDOW_S = 20


class TimedInbox(Inbox):
    """Notes when the daemon first has a status: every switch then has its master."""

    ready_at = None

    def __setattr__(self, name, value):
        if name == "status" and value is not None and self.ready_at is None:
            self.ready_at = time.monotonic()
        super().__setattr__(name, value)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenario", nargs="?", default="paper-72")
    parser.add_argument("--framework", default="auto")
    parser.add_argument("--rate", type=float, default=950, help="flows/s")
    parser.add_argument("--slots", type=int, default=1, help="with more, the rate is their mean")
    asked = parser.parse_args()
    constellation = Constellation(load_scenario(asked.scenario))
    snapshots = [constellation.snapshot(slot) for slot in range(asked.slots)]
    model_per_s = np.mean([snapshot.requests.sum() / snapshot.duration_s for snapshot in snapshots])
    settings = {
        "window_seconds": WINDOW_S,
        "load_scale": asked.rate / model_per_s,
        "framework": asked.framework,
    }
    overrides = [
        f"time.slots={asked.slots}",
        *(f"emulation.{key}={value}" for key, value in settings.items()),
    ]
    scenario = load_scenario(asked.scenario, overrides)
    planner, inbox = Planner(scenario, DEFAULT_SOLVER, 0), TimedInbox()
    planner.propose(planner.first())  # Compiles the solver, which is no part of the network's start.
    host = check(scenario.emulation, constellation.satellites, scenario.control.bounds[1])
    changes_ms = []
    with (
        tempfile.TemporaryDirectory() as out,
        RunFolder.create(Path(out), scenario, DEFAULT_SOLVER, 0) as folder,
    ):
        started = time.monotonic()
        with emulated(constellation, host.framework, host.links) as testbed:
            psutil.cpu_times_percent()
            Daemon(
                planner, testbed, folder, 1, inbox, lambda _: changes_ms.append(testbed.delay_change_ms)
            ).run()
            stolen = psutil.cpu_times_percent().steal
            processes = [psutil.Process(), *testbed.sandbox.processes()]
            memory_gb = sum(process.memory_full_info().pss for process in processes) / 1e9
        rows = np.genfromtxt(folder.path / "requests.csv", delimiter=",", names=True)
        summary = summarise(open_run(folder.path).slots())
    overhead_ms = rows["response_ms"] - rows["path_ms"] - rows["queue_ms"] - rows["service_ms"]
    seen = summary.measured
    print(f"{asked.scenario}, {host.framework}, {host.links}, {stolen:.0f} % of CPU time stolen")
    print(f"{seen.sent / asked.slots / WINDOW_S:.0f} flows/s, {seen.lost} lost, {seen.duplicated} duplicated")
    figures = [
        ("median overhead, ms", np.nanmedian(overhead_ms), 2),
        ("p99 overhead, ms", np.nanpercentile(overhead_ms, 99), 10),
        ("ready, s", inbox.ready_at - started, 20),
        ("memory (PSS), GB", memory_gb, 2.5),
        (f"changing {len(constellation.links)} delays, worst ms", max(changes_ms), 20),
    ]
    for name, figure, target in figures:
        verdict = f"  target {target}: {'met' if figure <= target else 'MISSED'}" * (
            asked.scenario == "paper-72"
        )
        print(f"{name:32}{figure:8.2f}{verdict}")


if __name__ == "__main__":
    main()
