"""paper-72 under operator actions, link failures and daemon kills. It fails at the first fault.

sudo .venv/bin/python -m benchmarks.soak [--seed N] [--handovers 800] [FRAMEWORK...]

`early` and `late` are (memory in MB, threads, descriptors), after half the hand-overs and after all.
A controller's memory grows a little, as closed connections wait for a full garbage collection.
"""

import argparse
import tempfile
from pprint import pprint

from tests.support.soak import soak

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("frameworks", nargs="*", default=["ryu"])
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--handovers", type=int, default=800)
    asked = parser.parse_args()
    for framework in asked.frameworks:
        with tempfile.TemporaryDirectory() as out:
            settings = ["--set", "time.slot_seconds=6", "--set", f"emulation.framework={framework}"]
            pprint(
                (
                    framework,
                    soak(out, settings, slots=20, handovers=asked.handovers, kills=2, seed=asked.seed),
                )
            )
