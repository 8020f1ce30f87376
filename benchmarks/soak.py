"""100 slots of paper-72 under operator actions, link failures and daemon kills. About seven minutes.

sudo .venv/bin/python -m benchmarks.soak [SEED]
"""

import sys
import tempfile
from pprint import pprint

from harness.soak import soak

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as out:
        seed = int(sys.argv[1]) if sys.argv[1:] else 0
        pprint(soak(out, ["--set", "time.slot_seconds=3"], slots=100, handovers=1000, kills=5, seed=seed))
