"""How long a drain and the repair of a dead controller take, on 72 satellites under load.

sudo .venv/bin/python -m benchmarks.operator_actions
"""

import os
import signal
import tempfile
import time

import numpy as np

from benchmarks.aims import aim
from tests.support.daemon import emulation, eventually, totals

REPEATS = 5


def busiest(run):
    return max(run.status()["domains"], key=lambda domain: domain["predicted_load_per_s"])


def main():
    drains_s, kills = [], []
    with tempfile.TemporaryDirectory() as out, emulation(out) as run:
        run.start("--set", "time.slot_seconds=600")
        for _ in range(REPEATS):
            time.sleep(1)
            site, began = busiest(run)["controller"], time.monotonic()
            run.act("drain", satellite=site)
            drains_s.append(time.monotonic() - began)
        run.assert_switches_follow(run.status()["assignment"])
        for _ in range(REPEATS):
            time.sleep(2)
            domain = busiest(run)
            kills.append((time.time(), domain["switches"]))
            os.kill(domain["pid"], signal.SIGKILL)
            eventually(lambda site=domain["controller"]: site not in run.status()["controllers"])
        time.sleep(2)
        run.stop()
        counts = totals(run.slots())
        rows = np.genfromtxt(run.out / "requests.csv", delimiter=",", names=True)
    lost = rows[np.isnan(rows["controller"])]
    outages_s, explained = [], 0
    for (killed_at, switches), until in zip(kills, [at for at, _ in kills[1:]] + [np.inf], strict=True):
        theirs = lost[
            np.isin(lost["switch"], switches)
            & (lost["sent_at"] > killed_at - 1)
            & (lost["sent_at"] < until - 1)
        ]
        outages_s.append(theirs["sent_at"].max() - killed_at)
        explained += len(theirs)
    print(f"{counts['sent']} requests, {counts['duplicated']} duplicated")
    aim(f"a drain returns within 2 s: {np.round(drains_s, 2)}", max(drains_s) <= 2)
    aim(
        f"after kill -9, requests are answered again within 3 s: {np.round(outages_s, 2)}",
        max(outages_s) <= 3,
    )
    print(f"lost: {explained} with the killed controllers, {counts['lost'] - explained} otherwise")


if __name__ == "__main__":
    main()
