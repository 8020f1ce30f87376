"""The most flows a second that this machine carries on 72 satellites, undilated.

sudo .venv/bin/python -m benchmarks.top_rate [--framework os-ken]
"""

import argparse

import numpy as np

from emulation.calibration.rig import rigged
from emulation.preflight import check
from mgmt_plane.daemon.scaling import Scaling
from mgmt_plane.placement.solvers import DEFAULT_SOLVER
from mgmt_plane.planning.planner import Planner
from mgmt_plane.scenario import load_scenario

WINDOW_S, FIRST_PER_S, STEP, TRIES = 4, 550, 1.2, 2
MAX_MEDIAN_MS, MAX_P99_MS = 2, 10


def carries(rig, planner, proposal, rate_per_s):
    snapshot = proposal.problem.snapshot
    scale = rate_per_s * snapshot.duration_s / snapshot.requests.sum()
    changes = [f"emulation.load_scale={scale}", f"emulation.window_seconds={WINDOW_S}"]
    scaling = Scaling(load_scenario(planner.scenario, changes), 1)
    rig.apply(snapshot, proposal.decision, planner.scenario.control.capacity_per_s * scale)
    seen = rig.play(scaling.load(snapshot, 0, 0))
    lost, (median_ms, p99_ms) = (seen.controller < 0).sum(), np.nanpercentile(seen.overhead_ms, [50, 99])
    print(
        f"{rate_per_s:5.0f} flows/s: {lost} lost, overhead {median_ms:.2f} ms, p99 {p99_ms:.2f}", flush=True
    )
    return not lost and median_ms <= MAX_MEDIAN_MS and p99_ms <= MAX_P99_MS


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--framework", default="auto")
    planner = Planner(
        load_scenario("paper-72", [f"emulation.framework={parser.parse_args().framework}"]), DEFAULT_SOLVER, 0
    )
    proposal, host = planner.propose(planner.first()), check(planner.scenario.emulation, 72, 8)
    carried_per_s, rate_per_s = 0, FIRST_PER_S
    with rigged(planner.constellation, host) as rig:
        while any(carries(rig, planner, proposal, rate_per_s) for _ in range(TRIES)):
            carried_per_s, rate_per_s = rate_per_s, STEP * rate_per_s
    print(f"{host.framework}, {host.links}: {carried_per_s:.0f} flows/s")


if __name__ == "__main__":
    main()
