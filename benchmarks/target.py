"""`elastic-72` on real controllers: whether it holds its target, also with an application, and meets a surge.

sudo .venv/bin/python -m benchmarks.target --out DIR [--slot-seconds 20] [noon] [application] [surge]

DIR keeps the runs, so an interrupted benchmark can go on.
"""

import argparse
import logging
from pathlib import Path

import numpy as np

import leoctl
from benchmarks.aims import aim
from mgmt_plane.results.summary import summarise
from tests.support import apps

TARGET_MS, SLOTS, JUDGED, MIN_WITHIN, MAX_EXTRA = 50, 10, 8, 7, 2
NOON = "time.start=2022-01-01T12:00:00Z"
SURGE = "surges=[{latitude_deg=48, longitude_deg=10, requests_per_s=12000, first_slot=1, last_slot=2}]"
MAX_RECOVERY_S, MIN_GAIN = 10, 20


class Bench:
    def __init__(self, asked):
        self.asked, self.clean = asked, True

    def play(self, name, *settings, slots=SLOTS, scenario="elastic-72", **options):
        out, settings = self.asked.out / name, [f"time.slot_seconds={self.asked.slot_seconds}", *settings]
        if not out.exists() or leoctl.open_run(out).finished_slots() < slots:
            leoctl.emulate(scenario, overrides=settings, slots=slots, out=out, force=True, **options)
        run = leoctl.open_run(out)
        records = list(run.slots())
        seen = summarise(records).measured
        self.clean &= not (seen.lost or seen.duplicated)
        print(f"{name}: {seen.response_ms:.1f} ms; of {seen.sent}, {seen.lost} lost, {seen.duplicated} twice")
        print("  controllers", *(len(one.controllers) for one in records))
        print("  response, ms", *(round(one.measured.response_ms.mean) for one in records))
        print("  learned", *(round(one.learned_capacity_per_s or 0) for one in records))
        print("  reactions in slots", *(one["slot"] for one in run.actions()))
        print("  overhead, ms", *(round(one.measured.overhead_ms.mean) for one in records))
        print(
            "  hand-over, ms",
            *(round(one.measured.phases.handover_ms or 0) for one in records[1:]),
            flush=True,
        )
        return run, records

    def noon(self, name="noon", real_per_s=4000, **options):
        told = NOON, f"control.capacity_per_s={2 * real_per_s}"
        records = self.play(name, *told, **options)[1][-JUDGED:]
        counts = [len(one.controllers) for one in records]
        # If so few fail, the smallest fixed number that holds is at most two below the most used.
        few = max(counts) - MAX_EXTRA - 1
        fixed = self.play(f"{name}-{few}", *told, f"control.controllers={few}", **options)[1][-JUDGED:]
        aim(
            f"{name}: {within(records)} of {JUDGED} slots hold the target (aim {MIN_WITHIN})",
            within(records) >= MIN_WITHIN,
        )
        aim(
            f"{name}: a fixed {few} controllers are too few, and hold {within(fixed)}",
            within(fixed) < MIN_WITHIN,
        )
        if name == "noon":
            count = round(np.mean(counts))
            real = "emulation.service=reference", f"emulation.cpu_slowdown={slowdown()}"
            ga = self.play(
                "ga", NOON, *real, f"control.controllers={count}", scenario="paper-72", solver="ga"
            )[1]
            ours_ms, ga_ms = (summarise(some).measured.response_ms for some in (records, ga[-JUDGED:]))
            aim(
                f"{ours_ms:.1f} ms; ga with {count} takes {ga_ms:.0f}, "
                f"or {ga_ms / ours_ms:.1f} times that (aim {MIN_GAIN})",
                ga_ms >= MIN_GAIN * ours_ms,
            )

    def application(self):
        """Handing each Packet-In to any application adds a third to a half to the work."""
        self.noon("application", 3000, apps=apps.computing(self.asked.out, 1, length=50))

    def surge(self):
        run, records = self.play("surge", SURGE, slots=12)
        requests, recovery_s = run.request_columns(), 0
        for slot in (1, 2):  # In the second, the surge may meet other satellites.
            sent_at, response_ms = (
                requests[name][requests["slot"] == slot] for name in ("sent_at", "response_ms")
            )
            seconds = (sent_at - sent_at.min()).astype(int)
            means_ms = np.bincount(seconds, response_ms) / np.bincount(seconds)
            print(f"  slot {slot} by second, ms", *means_ms.round().astype(int))
            recovery_s = max(recovery_s, 1 + np.flatnonzero(means_ms > 2 * TARGET_MS).max(initial=-1))
        counts = [len(one.controllers) for one in records]
        aim(
            f"surge: under twice the target after {recovery_s} s (aim {MAX_RECOVERY_S})",
            recovery_s <= MAX_RECOVERY_S,
        )
        aim("surge: the extra controllers are retired again", counts[-1] <= counts[0] + 1 < max(counts))


def within(records):
    return sum(one.measured.response_ms.mean <= TARGET_MS for one in records)


def slowdown():
    return leoctl.load_scenario("elastic-72").emulation.cpu_slowdown


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["noon", "application", "surge"])
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--slot-seconds", type=float, default=20)
    logging.getLogger("leoctl").setLevel(logging.ERROR)  # It is told a wrong capacity on purpose.
    bench = Bench(asked := parser.parse_args())
    asked.out.mkdir(parents=True, exist_ok=True)
    for part in asked.parts:
        getattr(bench, part)()
    aim("no request is lost or duplicated", bench.clean)


if __name__ == "__main__":
    main()
