"""The busiest slot of the paper's day, unthinned, at the dilation that `auto` picks.

sudo .venv/bin/python -m benchmarks.full_load [--window-seconds 2]
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.aims import aim
from emulation.dilation import busiest
from mgmt_plane.network.snapshot import Constellation
from mgmt_plane.results.reading import open_run
from mgmt_plane.scenario import load_scenario

MAX_OVERHEAD_MS = 0.2


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--window-seconds", type=float, default=2)
    window_s = parser.parse_args().window_seconds
    peak = busiest(Constellation(load_scenario("paper-72")))
    with tempfile.TemporaryDirectory() as scratch:
        # A run begins at slot 0, so a trace brings the busiest slot's requests there.
        trace, out = Path(scratch, "peak.csv"), Path(scratch, "run")
        rows = (f"0,{satellite},{count:.6f}\n" for satellite, count in enumerate(peak.requests))
        trace.write_text("slot,satellite,requests\n" + "".join(rows))
        settings = [
            f"traffic.trace={trace}",
            "emulation.requests=echo",
            "emulation.load_scale=1",
            "emulation.time_dilation=auto",
            f"emulation.window_seconds={window_s}",
        ]
        command = ["emulate", "--slots", "1", "--out", out, *(f"--set={setting}" for setting in settings)]
        started = time.monotonic()
        subprocess.run([sys.executable, "-m", "leoctl", *command], check=True)
        seen = next(open_run(out).slots()).measured
    print(
        f"slot {peak.slot}, {peak.requests.sum() / peak.duration_s:,.0f} requests/s for {window_s:g} s, "
        f"in {time.monotonic() - started:.0f} s: {seen.lost} of {seen.sent} lost, overhead median "
        f"{seen.overhead_ms.p50:.3f} ms, p99 {seen.overhead_ms.p99:.3f} ms"
    )
    aim("no request is lost or duplicated", not (seen.lost or seen.duplicated))
    aim(f"the median overhead is at most {MAX_OVERHEAD_MS} ms", seen.overhead_ms.p50 <= MAX_OVERHEAD_MS)


if __name__ == "__main__":
    main()
