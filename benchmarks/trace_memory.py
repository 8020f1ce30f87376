"""How much memory and time it takes to read a trace of about 13 MB.

.venv/bin/python -m benchmarks.trace_memory
"""

import resource
import tempfile
import time
from pathlib import Path

from mgmt_plane.network.readers.trace import Trace

SLOTS, SATELLITES = 1440, 720


def peak_mb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "trace.csv")
        with path.open("w") as file:
            file.write("slot,satellite,requests\n")
            for slot in range(SLOTS):
                file.writelines(f"{slot},{at},{(slot * 31 + at * 17) % 5000}\n" for at in range(SATELLITES))
        size_mb, before_mb, started = path.stat().st_size / 1e6, peak_mb(), time.process_time()
        Trace(path, [f"satellite {at}" for at in range(SATELLITES)], SLOTS)
    print(
        f"{size_mb:.0f} MB in {time.process_time() - started:.1f} s of CPU time; the peak rose from "
        f"{before_mb:.0f} to {peak_mb():.0f} MB, by {(peak_mb() - before_mb) / size_mb:.1f} times the file"
    )


if __name__ == "__main__":
    main()
