"""Full-length slots in real time, in stretches that carry their backlog: `expected` against the wire.

sudo .venv/bin/python -m benchmarks.real_time --out DIR [--calibration FILE] [STRETCH...]

A stretch takes about five minutes. With a calibration, service is "cpu" at the calibration's slowdown.
The figures cover every stretch that DIR holds, so an interrupted benchmark can go on.
"""

import argparse
import json
import sys
from pathlib import Path

import numpy as np

import leoctl
from mgmt_plane.results.summary import summarise

SLOTS = 4
NOON = "time.start=2022-01-01T12:00:00Z"
STRETCHES = {  # scenario, solver, settings
    "midnight": ("paper-72", "anneal", []),
    "noon": ("paper-72", "anneal", [NOON]),
    "evening": ("paper-72", "anneal", ["time.start=2022-01-01T21:45:00Z"]),
    "noon-tuned": ("tuned-72", "anneal", [NOON]),
    "noon-ga": ("paper-72", "ga", [NOON, "control.controllers=10"]),
}
MAX_ERROR = {"paced": 0.05, "cpu": 0.10}
MAX_TUNED_MS, MIN_GAIN = 80, 10


def play(name, out, calibration):
    scenario, solver, settings = STRETCHES[name]
    if calibration:
        slowdown = json.loads(calibration.read_text())["conditions"]["cpu_slowdown"]
        settings = [*settings, "emulation.service=cpu", f"emulation.cpu_slowdown={slowdown}"]
    leoctl.emulate(
        scenario, overrides=settings, slots=SLOTS, solver=solver, calibration=calibration, out=out, force=True
    )


def error(record, model):
    return abs(getattr(record, model).response_ms / record.measured.response_ms.mean - 1)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("stretches", nargs="*", metavar="STRETCH", help=", ".join(STRETCHES))
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--calibration", type=Path)
    asked, runs = parser.parse_args(), {}
    for name in STRETCHES:
        out = asked.out / name
        played = list(leoctl.open_run(out).slots()) if out.exists() else []
        if len(played) < SLOTS and name in (asked.stretches or STRETCHES):
            play(name, out, asked.calibration)
            played = list(leoctl.open_run(out).slots())
        if len(played) == SLOTS:
            runs[name], seen = played, summarise(played).measured
            print(
                f"{name}: response predicted {seen.predicted_response_ms:.1f}, expected "
                f"{seen.expected_response_ms:.1f}, measured {seen.response_ms:.1f} ms; service "
                f"{seen.service_ms:.2f} ms; of {seen.sent}, {seen.lost} lost and {seen.duplicated} duplicated"
            )
    records = [record for played in runs.values() for record in played]
    for label, wanted in (("all", (False, True)), ("quiet", (False,)), ("overloaded", (True,))):
        if some := [record for record in records if bool(record.overloaded) in wanted]:
            for model in ("predicted", "expected"):
                errors = [error(record, model) for record in some]
                print(
                    f"{label}, {len(some)} slots, {model}:",
                    f"median error {np.median(errors):.1%}, worst {max(errors):.1%}",
                )
    missed = (
        np.median([error(record, "expected") for record in records])
        > MAX_ERROR["cpu" if asked.calibration else "paced"]
    )
    if {"noon-tuned", "noon-ga"} <= runs.keys() and not asked.calibration:
        tuned_ms, ga_ms = (summarise(runs[name]).measured.response_ms for name in ("noon-tuned", "noon-ga"))
        print(f"tuned-72: {tuned_ms:.1f} ms (target {MAX_TUNED_MS}), ga {ga_ms / tuned_ms:.1f} times that")
        missed |= tuned_ms > MAX_TUNED_MS or ga_ms < MIN_GAIN * tuned_ms
    sys.exit(bool(missed))


if __name__ == "__main__":
    main()
