"""How long a slot takes for the round trips between all pairs of 100 stations, over 1,156 satellites.

.venv/bin/python -m benchmarks.ground

Exits 1 if the target is missed.
"""

import statistics
import sys
import time

import numpy as np

from mgmt_plane.network.ground import routes
from mgmt_plane.network.snapshot import Constellation
from mgmt_plane.scenario import load_scenario
from mgmt_plane.scenario.ground import Station

STATIONS, SLOTS = 100, 100
TARGET_S = 0.1


def main() -> None:
    places = np.random.default_rng(0).uniform([-50, -180], [50, 180], (STATIONS, 2))
    stations = [
        Station(name=str(at), latitude_deg=lat, longitude_deg=lon) for at, (lat, lon) in enumerate(places)
    ]
    slowest_s = 0.0
    for attach in ("nearest", "longest", "any"):
        constellation = Constellation(
            load_scenario("kuiper", [f"ground.attach={attach}", f"time.slots={SLOTS}"])
        )
        steps_s, reachable, started = [], [], time.perf_counter()
        for found in routes(constellation, stations):
            steps_s.append(time.perf_counter() - started)
            reachable.append(np.isfinite(found.rtt_ms).mean())
            started = time.perf_counter()
        print(
            f"{attach}: median {statistics.median(steps_s):.3f} s a slot, slowest {max(steps_s):.3f} s "
            f"(target {TARGET_S}); {np.mean(reachable):.0%} of pairs are reachable"
        )
        slowest_s = max(slowest_s, *steps_s)
    sys.exit(slowest_s > TARGET_S)


if __name__ == "__main__":
    main()
