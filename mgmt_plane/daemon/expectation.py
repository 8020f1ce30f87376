"""`expected`: what the wire should show for a slot as it was played.

The slot's seeded arrivals go through a first-come, first-served queue at each controller. Nothing that was
timed enters it, but for the moments at which the load began and each decision came into force.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mgmt_plane.daemon.scaling import Scaling
from mgmt_plane.daemon.testbed import Load
from mgmt_plane.placement.costs import Prediction, transit_ms
from mgmt_plane.placement.problem import UNASSIGNED, Decision, Problem
from mgmt_plane.runtime.arrays import Floats, Ints


@dataclass(frozen=True)
class Epoch:
    since: float
    problem: Problem
    decision: Decision


def expect(
    scaling: Scaling, load: Load, end: float, epochs: Sequence[Epoch], busy_until: dict[int, float]
) -> tuple[Prediction, dict[int, float]]:
    """`busy_until` says when each controller is rid of its backlog, before the slot and after it."""
    sent, real_s_per_ms = load.start + load.times_s, scaling.dilation / 1000
    which = np.maximum(np.searchsorted([epoch.since for epoch in epochs], sent, "right") - 1, 0)
    which[sent > end] = -1  # The run was stopped.
    servers, one_way_s, software_s = np.full(len(sent), UNASSIGNED), np.zeros(len(sent)), np.zeros(len(sent))
    for number, epoch in enumerate(epochs):
        mine = np.flatnonzero(which == number)
        servers[mine] = _servers(epoch.decision, load.switches[mine], np.random.default_rng(load.slot))
        mine = mine[servers[mine] != UNASSIGNED]
        delay_ms = epoch.problem.snapshot.paths.delay_ms[servers[mine], load.switches[mine]]
        one_way_s[mine] = delay_ms * real_s_per_ms
        # The software's time is not dilated.
        software_s[mine] = (
            transit_ms(epoch.problem, servers[mine], load.switches[mine])[0] - 2 * delay_ms
        ) / 1000
    served = servers != UNASSIGNED
    if not served.any():
        return Prediction(0.0, 0.0), busy_until
    service_s = 1 / (epochs[-1].problem.control.capacity_per_s * scaling.rate_factor)
    further = _further_packet_ins(load, epochs, which, servers, real_s_per_ms)
    table = np.array(further).reshape(-1, 3)
    sites, after, gap_s = np.append(servers, table[:, 0]).astype(int), table[:, 1].astype(int), table[:, 2]
    arrived = np.append(sent + one_way_s, np.full(len(further), np.inf))
    done = _departures(sites, arrived, service_s, busy_until)
    while np.isinf(arrived).any():  # Each round takes the sampled flows one domain further.
        arrived[len(sent) :] = done[after] + gap_s
        done = _departures(sites, arrived, service_s, busy_until)
    in_slot = (sites != UNASSIGNED) & (arrived <= end + one_way_s.max())
    left = {int(site): float(done[in_slot & (sites == site)].max()) for site in np.unique(sites[in_slot])}
    stay_s = (done - arrived)[: len(sent)][served].mean()
    response_s = stay_s + (2 * one_way_s + software_s)[served].mean()
    expected = Prediction(
        float(response_s / real_s_per_ms), max(0.0, float(stay_s - service_s) / real_s_per_ms)
    )
    return expected, {site: until for site, until in (busy_until | left).items() if until > end}


def _servers(decision: Decision, switches: Ints, rng: np.random.Generator) -> Ints:
    servers, drawn = np.array(decision.assignment)[switches], rng.random(len(switches))
    for share in decision.shares:
        mine = switches == share.switch
        servers[mine & (drawn >= 0) & (drawn < share.fraction)] = share.controller
        drawn[mine] -= share.fraction
    return servers


def _further_packet_ins(
    load: Load, epochs: Sequence[Epoch], which: Ints, servers: Ints, real_s_per_ms: float
) -> list[tuple[int, int, float]]:
    """(controller, the index of the Packet-In before it, the time from that one's answer to its arrival)."""
    if load.sampled is None or load.destinations is None:
        return []
    further: list[tuple[int, int, float]] = []
    for number in load.sampled[servers[load.sampled] != UNASSIGNED].tolist():
        epoch = epochs[which[number]]
        paths, masters = epoch.problem.snapshot.paths, epoch.decision.assignment
        at, end, asked = int(load.switches[number]), int(load.destinations[number]), {int(servers[number])}
        before, gap_ms = number, paths.delay_ms[servers[number], at]
        while at != end and (following := int(paths.towards[end, at])) >= 0:
            at, gap_ms = following, gap_ms + paths.delay_ms[at, following]
            if (master := masters[at]) not in asked and master != UNASSIGNED:
                further.append((master, before, (gap_ms + paths.delay_ms[master, at]) * real_s_per_ms))
                before, gap_ms = len(servers) + len(further) - 1, paths.delay_ms[master, at]
                asked.add(master)  # It installs the whole path in its domain.
    return further


def _departures(sites: Ints, arrived: Floats, service_s: float, busy_until: dict[int, float]) -> Floats:
    """Lindley's recursion, unrolled: done[n] is the latest of arrived[k] + (n − k + 1) services."""
    done = arrived.copy()
    for site in set(np.unique(sites).tolist()) - {UNASSIGNED}:
        mine = np.flatnonzero(sites == site)
        mine = mine[np.argsort(arrived[mine], kind="stable")]
        ahead_s = service_s * np.arange(len(mine))
        begun = np.maximum(np.maximum.accumulate(arrived[mine] - ahead_s), busy_until.get(site, -np.inf))
        done[mine] = begun + ahead_s + service_s
    return done
