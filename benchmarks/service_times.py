"""Whether the mean service time is the same on a quiet machine, a busy one, at a low load and dilated.

sudo .venv/bin/python -m benchmarks.service_times [--framework NAME] [--service KIND] [WORK...]

Each figure is one window of `teaching`, with some 360 requests. By default they are taken on Ryu, with the
reference processor.
"""

import argparse
import logging
import tempfile
from itertools import product
from pathlib import Path

import leoctl
from benchmarks.aims import aim
from benchmarks.busy import memory_hungry
from tests.support import apps

CONDITIONS = {  # Memory-hungry processes, and keys of [emulation].
    "quiet": (0, {"window_seconds": 6}),
    "busy": (2, {"window_seconds": 6}),
    "a tenth of the load": (0, {"window_seconds": 60, "load_scale": 0.0025}),
    "dilation 10": (0, {"window_seconds": 6, "time_dilation": 10}),
}
WORKS = ("routing", "parsing", "computing")
MAX_SPREAD, MAX_DOUBLING_ERROR = 0.07, 0.10


def service_ms(label, settings, condition, *added):
    """At the full load, so that the conditions can be compared."""
    hogs, keys = CONDITIONS[condition]
    with tempfile.TemporaryDirectory() as out, memory_hungry(hogs):
        changes = {"emulation": settings | keys}
        run = leoctl.emulate("teaching", overrides=changes, slots=1, solver="mdpc", apps=added, out=out)
        (seen,) = (record.measured for record in run.slots())
    mean_ms = seen.service_ms.mean * run.scenario.emulation.load_scale
    print(
        f"  {label}, {condition}: {mean_ms:.4f} ms over {seen.answered} requests, {seen.lost} lost; the "
        f"longest took {seen.service_ms.max / seen.service_ms.p50:.1f} medians",
        *([f"; speed {seen.reference.speed:.2f}, {seen.reference.stalls} stalls"] if seen.reference else []),
        sep="",
        flush=True,
    )
    return mean_ms


def judge(work, settings, folder):
    if work == "computing":
        # Half the load, since these controllers are so much slower.
        settings = settings | {"load_scale": 0.0125}
        files = {f"{times} times": apps.computing(folder, times) for times in range(3)}
        none, once, twice = (service_ms(label, settings, "quiet", file) for label, file in files.items())
        ratio = (twice - none) / (once - none)
        text = f"twice the work adds {ratio:.2f} times as much (aim 2 ± {MAX_DOUBLING_ERROR:.0%})"
        aim(text, abs(ratio / 2 - 1) <= MAX_DOUBLING_ERROR)
        return
    added = [apps.parsing(folder)] * (work == "parsing")
    means_ms = [service_ms(work, settings, condition, *added) for condition in CONDITIONS]
    spread = max(means_ms) / min(means_ms) - 1
    aim(
        f"{work}: the largest mean is {spread:.1%} above the smallest (aim {MAX_SPREAD:.0%})",
        spread <= MAX_SPREAD,
        limit="a busy machine's stalls inside an application count as its work" if added else None,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("works", nargs="*", metavar="WORK", help=", ".join(WORKS))
    parser.add_argument("--framework", action="append", choices=["ryu", "os-ken"])
    parser.add_argument("--service", action="append", choices=["reference", "cpu"])
    logging.getLogger("leoctl").setLevel(logging.ERROR)  # The scenario's capacity is not the real one.
    asked = parser.parse_args()
    services, frameworks = asked.service or ["reference"], asked.framework or ["ryu"]
    with tempfile.TemporaryDirectory() as folder:
        for service, framework, work in product(services, frameworks, asked.works or WORKS):
            print(f"{service}, {framework}, {work}:")
            judge(work, {"service": service, "framework": framework}, Path(folder))


if __name__ == "__main__":
    main()
