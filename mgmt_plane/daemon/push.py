"""Brings the network in line with a decision.

A push starts from what the controllers and switches say, not from what the daemon remembers. The same code
therefore makes the first push, retries one that failed halfway, and adopts a network after a restart.
"""

import logging
import time
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from mgmt_plane.daemon.fleet import Fleet
from mgmt_plane.daemon.northbound import ControllerError, Northbound
from mgmt_plane.errors import RunError
from mgmt_plane.network.snapshot import Snapshot
from mgmt_plane.placement.problem import UNASSIGNED, Decision
from mgmt_plane.results.records import Phases

ATTEMPTS = 4
FLOW_IDLE_S = 30
# A new connection takes two round trips, and Open vSwitch never allows it more than 8 s.
LONGEST_CONNECTING_ROUND_TRIP_MS = 3500
log = logging.getLogger(__name__)


class PushError(RunError):
    """The network is still there, and another push may succeed."""


class Pusher:
    """`reserve` is told each version before it is used, so that it can be stored."""

    def __init__(
        self, fleet: Fleet, version: int = 0, reserve: Callable[[int], None] = lambda _: None
    ) -> None:
        self.fleet, self.version = fleet, version
        self._reserve = reserve
        self._wiring = fleet.testbed.wiring()

    def push(
        self, snapshot: Snapshot, decision: Decision, capacity_per_s: float, dilation: float = 1
    ) -> Phases:
        """The links must already be the snapshot's, at this dilation. The capacity is a real rate."""
        for attempt in range(1, ATTEMPTS + 1):
            try:
                return self._attempt(snapshot, decision, capacity_per_s, dilation)
            except ControllerError as error:
                log.warning(
                    "push failed", extra={"attempt": attempt, "version": self.version, "cause": str(error)}
                )
                cause = error
        raise PushError(f"the push failed {ATTEMPTS} times; the last time, {cause}")

    def most_dilation(self, snapshot: Snapshot, decision: Decision) -> float:
        """At which the connections that the decision lacks can still be made. By the latest stats."""
        stats = self.fleet.stats
        round_trips_ms = [
            2 * float(snapshot.paths.delay_ms[site, switch])
            for site in decision.controllers
            for switch in decision.domain(site)
            if site not in stats or switch not in stats[site].connected
        ]
        return max(1, LONGEST_CONNECTING_ROUND_TRIP_MS / max([1e-9, *round_trips_ms]))

    def in_force(self, decision: Decision) -> bool:
        """By the latest stats."""
        stats = self.fleet.stats
        return all(
            site in stats and stats[site].owned & stats[site].master_of >= set(decision.domain(site))
            for site in decision.controllers
        )

    def tidy(self, decision: Decision) -> bool:
        """Disconnect what has drained, and retire controllers with nothing left. True when done."""
        stats, testbed = self.fleet.stats, self.fleet.testbed

        def needed(switch: int, site: int) -> bool:
            draining = site in stats and switch in stats[site].connected - stats[site].drained
            return draining or site == decision.assignment[switch]

        before = testbed.connections()
        after = {switch: {site for site in sites if needed(switch, site)} for switch, sites in before.items()}
        self._connect(before, after)
        for site in stats.keys() - set(decision.controllers).union(*after.values()):
            self.fleet.stop(site)
        return all(sites <= {decision.assignment[switch]} for switch, sites in after.items())

    def _attempt(
        self, snapshot: Snapshot, decision: Decision, capacity_per_s: float, dilation: float
    ) -> Phases:
        fleet, delay_ms = self.fleet, snapshot.paths.delay_ms
        kept = self._start_controllers(snapshot, decision)
        self.version = 1 + max([self.version, *(stats.version for stats in fleet.stats.values())])
        self._reserve(self.version)
        # Open vSwitch gives a connection one second, then two, then four, with pauses as long between.
        round_trip_s = 2 * dilation * float(delay_ms[np.isfinite(delay_ms)].max()) / 1000
        patience_s = 4 + snapshot.satellites / 36 + 20 * round_trip_s * (round_trip_s > 0.4)

        def step(name: str, bodies: Mapping[int, dict[str, Any]], method: str = "POST") -> dict[int, Any]:
            def call(client: Northbound) -> Any:
                body = {"version": self.version, **bodies[client.satellite]}
                return client.call(method, name, body, 2 * patience_s + 2)

            return fleet.each(bodies, call)

        settings = {
            "capacity_per_s": capacity_per_s,
            "patience_s": patience_s,
            "flow_idle_s": round(FLOW_IDLE_S * dilation),
        }
        step(
            "config",
            {site: settings | config for site, config in self._configs(snapshot, decision).items()},
            "PUT",
        )

        claims = {
            site: set(decision.domain(site)) - (fleet.stats[site].owned & fleet.stats[site].master_of)
            for site in decision.controllers
        }
        releases = {site: stats.master_of - set(decision.domain(site)) for site, stats in fleet.stats.items()}
        started = time.monotonic()
        self._connect(kept, {switch: kept[switch] | {site} for site in claims for switch in claims[site]})
        sources = self._sources(snapshot, decision)
        step("migrate", sources)
        migrated = time.monotonic()
        step("release", _switches(releases))
        step("claim", _switches(claims))
        claimed = time.monotonic()
        # Open vSwitch 3.1 applies a connection's settings only at a change after it is up. Until then, it
        # drops one whose round trip exceeds 5 s. Where an old controller is let go, that is the change.
        fleet.testbed.connect(
            {switch: {site} for site in claims for switch in claims[site] if kept[switch] <= {site}}
        )
        step("sync", {site: {} for site in fleet.clients})
        synced = time.monotonic()
        for site, answer in step("confirm", {site: {} for site in decision.controllers}).items():
            if missing := set(decision.domain(site)) - set(answer["master_of"]):
                raise ControllerError(f"switch {min(missing)} does not have controller {site} as its master")
        fleet.refresh()
        self.tidy(decision)
        to_ms = 1000 / dilation
        return Phases(
            migration_ms=to_ms * (migrated - started) if sources else 0.0,
            handover_ms=to_ms * (claimed - started) if any(claims.values()) else 0.0,
            sync_ms=to_ms * (synced - claimed),
        )

    def _start_controllers(self, snapshot: Snapshot, decision: Decision) -> dict[int, frozenset[int]]:
        """Also cuts the connections to controllers that are dead or out of reach, and returns the rest."""
        fleet = self.fleet
        fleet.refresh()
        before = fleet.testbed.connections()
        kept = {
            switch: frozenset(
                site
                for site in sites
                if site in fleet.clients and np.isfinite(snapshot.paths.delay_ms[site, switch])
            )
            for switch, sites in before.items()
        }
        self._connect(before, kept)
        if missing := set(decision.controllers) - fleet.clients.keys():
            for site in sorted(missing):
                fleet.testbed.start_controller(site)
            fleet.refresh()
        if missing := set(decision.controllers) - fleet.clients.keys():
            raise ControllerError(f"controller {min(missing)} did not start")
        return kept

    def _configs(self, snapshot: Snapshot, decision: Decision) -> dict[int, dict[str, Any]]:
        """Each controller is told of its own domain alone. It learns the rest from its peers."""
        links: list[list[dict[str, float]]] = [[] for _ in self._wiring]
        for (one, other), delay_ms in zip(
            snapshot.links.tolist(), snapshot.link_delay_ms.tolist(), strict=True
        ):
            for near, far in ((one, other), (other, one)):
                links[near].append(
                    {"neighbour": far, "port": self._wiring[near].ports[far], "delay_ms": delay_ms}
                )
        configs = {}
        for site in self.fleet.clients:
            in_reach = np.isfinite(snapshot.paths.delay_ms[site])
            peers = [peer for peer in decision.controllers if peer != site and in_reach[peer]]
            configs[site] = {
                "domain": [
                    {
                        "switch": switch,
                        "version": self.version,
                        "host": self._wiring[switch].host,
                        "host_port": self._wiring[switch].host_port,
                        "links": links[switch],
                    }
                    for switch in decision.domain(site)
                ],
                "peers": [
                    self.fleet.clients[peer].endpoint.peer for peer in peers if site in decision.controllers
                ],
                "unreachable": [*np.flatnonzero(~in_reach).tolist(), *decision.domain(UNASSIGNED)],
            }
        return configs

    def _sources(self, snapshot: Snapshot, decision: Decision) -> dict[int, dict[str, Any]]:
        """For each new controller, the nearest one that has state to give."""
        stats, sources = self.fleet.stats, {}
        for site in decision.controllers:
            delay_ms = snapshot.paths.delay_ms[site]
            older = [
                (delay_ms[old], old) for old in stats if stats[old].has_state and np.isfinite(delay_ms[old])
            ]
            if older and not stats[site].has_state:
                sources[site] = {"source": self.fleet.clients[min(older)[1]].endpoint.peer}
        return sources

    def _connect(self, before: Mapping[int, frozenset[int]], after: Mapping[int, Collection[int]]) -> None:
        if changes := {switch: sites for switch, sites in after.items() if set(sites) != before[switch]}:
            self.fleet.testbed.connect(changes)


def _switches(by_controller: Mapping[int, Collection[int]]) -> dict[int, dict[str, Any]]:
    return {site: {"switches": sorted(switches)} for site, switches in by_controller.items() if switches}
