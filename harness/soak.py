"""A seeded run of operator actions, link failures and daemon kills. benchmarks/soak.py is its long form."""

import random
import signal
import threading
import time
from collections import Counter
from contextlib import suppress

import psutil
import requests

from harness.daemon import emulation, eventually, totals
from mgmt_plane.daemon.pace import Pace
from mgmt_plane.network.snapshot import Constellation
from mgmt_plane.results.reading import open_run

# Memory settles by steps, as allocators take what the busiest moment needs.
GROWTH_ALLOWED = 1.1


def footprint(run):
    """(memory in MB, descriptors) of the daemon, the pinned controller, and the rest of the network."""
    # Connections are still closing just after a push, so the least of several readings counts.
    readings = []
    for _ in range(5):
        pinned = next(domain["pid"] for domain in run.status()["domains"] if domain["controller"] == 0)
        network = [each for each in run.processes() if not each.name().startswith("controller")]
        groups = [psutil.Process(run.process.pid)], [psutil.Process(pinned)], network
        readings.append(
            [
                (sum(each.memory_info().rss for each in group) / 1e6, sum(each.num_fds() for each in group))
                for group in groups
            ]
        )
        time.sleep(0.2)
    least = [tuple(map(min, zip(*group, strict=True))) for group in zip(*readings, strict=True)]
    return dict(zip(("daemon", "controller", "network"), least, strict=True))


def soak(out, arguments, slots, handovers, kills, seed=0):
    """Asserts as it goes, and returns what it saw."""
    rng, done, seen, failed = random.Random(seed), Counter(), Counter(), []
    with emulation(out) as run:
        run.start(*arguments, "--forever", "--seed", seed).act("pin", satellite=0)
        sky = Constellation(open_run(run.out).scenario)
        others, ending = range(1, sky.satellites), threading.Event()

        def watch_masters():
            while not ending.wait(1):
                seen.update(map(len, run.masters()))

        def shuffle():
            sites = [0, *rng.sample([site for site in others if site not in run.status()["drained"]], 3)]
            return {"placement": sites, "assignment": [rng.choice(sites) for _ in range(sky.satellites)]}

        def act(name, **body):
            done[name] += 1
            done["hand-overs"] += len(run.act(name, **body)["moves"])

        def operate():
            act("replace", **shuffle())
            site = rng.choice(others)
            act("release" if site in run.status()["drained"] else "drain", satellite=site)
            for drained in run.status()["drained"][3:]:
                act("release", satellite=drained)
            if len(failed) == 2:  # Three could cut a satellite off.
                act("restore", link=failed.pop(0))
            failed.append(rng.choice([link for link in sky.links.tolist() if link not in failed]))
            act("fail", link=failed[-1])

        def kill_in_a_push():
            timer = threading.Timer(rng.uniform(0.1, 1.0), run.process.kill)
            timer.start()
            with suppress(requests.ConnectionError):
                run.act("replace", **shuffle())
            timer.join()
            assert run.wait() == -signal.SIGKILL
            run.start("--resume")
            done["daemon kills"] += 1

        def settled_footprint():
            act("replace", assignment=[0] * sky.satellites)
            return footprint(run)

        watcher = threading.Thread(target=watch_masters)
        watcher.start()
        try:
            # The kills come first, so that one daemon then lives long enough to show a leak.
            for _ in range(kills):
                operate()
                kill_in_a_push()
            act("replace", **shuffle())
            early, from_slot = settled_footprint(), run.status()["slot"]
            while done["hand-overs"] < handovers or run.status()["slot"] < max(slots, from_slot + 2):
                operate()
            late = settled_footprint()
        finally:
            ending.set()
            watcher.join()
        eventually(lambda: run.status()["in_force"])
        assert run.stop() == 0
        records, pace = run.slots(), Pace(sky.scenario, 1)
        rows = Counter(line.partition(",")[0] for line in (run.out / "requests.csv").read_text().splitlines())

    assert seen[1] and max(seen) == 1
    assert [record["slot"] for record in records] == list(range(len(records)))
    for slot, record in enumerate(records):
        measured = record["measured"]
        assert measured["sent"] == measured["answered"] == rows[str(slot)], (slot, measured)
        assert measured["duplicated"] == 0
        if measured["seconds"] == pace.played_s:
            assert measured["sent"] == len(pace.load(sky.snapshot(slot), seed, 0).switches)
    for group, (memory_mb, descriptors) in late.items():
        assert memory_mb <= GROWTH_ALLOWED * early[group][0], (group, early, late)
        # The API's clients come and go, and a slot may begin during a reading.
        assert descriptors <= early[group][1] + 8, (group, early, late)
    return {"slots": len(records), **done, **totals(records), "early": early, "late": late}
