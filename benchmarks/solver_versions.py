"""Whole slots of large constellations, by the clock, against a checkout of version 0.1.0.

.venv/bin/python -m benchmarks.solver_versions CHECKOUT

Both get the same settings. It needs two idle cores, and exits 1 if a target is missed.
"""

import argparse
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np

from mgmt_plane.network.sizing import scaled_weights
from mgmt_plane.runtime.arrays import Floats

MIN_SPEED_UP, MAX_LOSS = 3, 0.01
PAPERS_WEIGHTS = {"migration": 0.002, "reassignment": 0.002, "sync": 0.002}
# By the import paths that both versions have. The small plan comes first, to compile the kernels.
PLAN = """
import json, sys, time
from mgmt_plane.daemon.plan import plan
from mgmt_plane.daemon.planner import Planner
from mgmt_plane.scenario import load_scenario

list(plan(Planner(load_scenario("paper-72", ["time.slots=2"]), "anneal", 0)))
planner = Planner(load_scenario("starlink", sys.argv[1:]), "anneal", 0)
started, used = time.perf_counter(), time.process_time()
for record in plan(planner):
    print(json.dumps([time.perf_counter() - started, time.process_time() - used, record.costs.objective]))
    started, used = time.perf_counter(), time.process_time()
"""


def slots(checkout: Path, shape: tuple[int, int], controllers: int, weights: dict[str, float]) -> Floats:
    """Seconds by the clock, seconds of CPU and objectives of five slots near the peak, shape (3, 5)."""
    settings = {
        "constellation.planes": shape[0],
        "constellation.per_plane": shape[1],
        "constellation.phasing": shape[0] // 2,
        "control.controllers": controllers,
        "time.start": "2022-01-01T10:00:00Z",
        "time.slots": 5,
    } | {f"weights.{name}": weight for name, weight in weights.items()}
    command = [sys.executable, "-c", PLAN, *(f"{key}={value}" for key, value in settings.items())]
    lines = subprocess.check_output(command, cwd=checkout, env=os.environ | {"PYTHONPATH": str(checkout)})
    return np.array([json.loads(line) for line in lines.splitlines()]).T


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("checkout", type=Path)
    earlier, here, checks = parser.parse_args().checkout.resolve(), Path(__file__).resolve().parents[1], {}
    for name, weights in (("the paper's", PAPERS_WEIGHTS), ("scaled", scaled_weights(4408, 220))):
        old_s, old_cpu_s, old = slots(earlier, (76, 58), 220, weights)
        new_s, new_cpu_s, new = slots(here, (76, 58), 220, weights)
        speed_up, loss = np.median(old_s) / np.median(new_s), new.mean() / old.mean() - 1
        text = (
            f"4,408 satellites, {name} weights: median {np.median(new_s):.2f} s against "
            f"{np.median(old_s):.2f} ({speed_up:.1f} times as quick), first slot {new_s[0]:.2f} against "
            f"{old_s[0]:.2f}, CPU {np.median(new_cpu_s):.2f} against {np.median(old_cpu_s):.2f}, "
            f"objective {loss:+.2%}"
        )
        checks[text] = speed_up >= MIN_SPEED_UP and loss <= MAX_LOSS
    few_s, many_s = (np.median(slots(here, (60, 50), count, PAPERS_WEIGHTS)[0]) for count in (8, 150))
    checks[f"3,000 satellites: {few_s:.2f} s with 8 controllers, {many_s:.2f} s with 150"] = few_s <= many_s
    for text, met in checks.items():
        print("met   " if met else "MISSED", text)
    return 0 if all(checks.values()) else 1


if __name__ == "__main__":
    sys.exit(main())
