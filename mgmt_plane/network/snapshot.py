"""One slot's network and traffic, taken at the slot's start."""

from dataclasses import dataclass
from datetime import datetime

from mgmt_plane.arrays import Floats, Ints
from mgmt_plane.network.grid import plus_grid
from mgmt_plane.network.orbits import positions_km, walker_elements
from mgmt_plane.network.paths import Paths, link_delays_ms, shortest_paths
from mgmt_plane.network.traffic import offered_per_s, share_out, shipped_users
from mgmt_plane.scenario import Scenario


@dataclass(frozen=True)
class Snapshot:
    slot: int
    time: datetime
    duration_s: float
    positions_km: Floats  # (N, 3), Earth-fixed
    links: Ints  # (L, 2): those of the constellation's links that are up
    link_delay_ms: Floats  # (L,)
    paths: Paths
    requests: Floats  # (N,): per satellite, over the whole slot
    offered: float  # Includes the requests of regions that no satellite covers.
    down: frozenset[int] = frozenset()  # Failed satellites: they have no links and no requests.

    @property
    def satellites(self) -> int:
        return len(self.requests)


class Constellation:
    """A scenario's satellites, links and users. Gives the snapshot of any slot."""

    def __init__(self, scenario: Scenario) -> None:
        shape = scenario.constellation
        self.scenario = scenario
        self.elements = walker_elements(shape, scenario.time.start)
        self.satellites = len(self.elements)
        self.planes = [
            list(range(at, at + shape.per_plane)) for at in range(0, self.satellites, shape.per_plane)
        ]
        self.links = plus_grid(shape.planes, shape.per_plane, shape.phasing)
        self.users = shipped_users()
        self.names = [f"satellite {number}" for number in range(self.satellites)]
        self.warnings: list[str] = []

    def snapshot(self, slot: int) -> Snapshot:
        time, duration_s = self.scenario.time.slot_start(slot), self.scenario.time.slot_seconds
        positions = positions_km(self.elements, time)
        delays_ms = link_delays_ms(positions, self.links)
        offered = offered_per_s(self.users, time, self.scenario.traffic) * duration_s
        return Snapshot(
            slot=slot,
            time=time,
            duration_s=duration_s,
            positions_km=positions,
            links=self.links,
            link_delay_ms=delays_ms,
            paths=shortest_paths(self.satellites, self.links, delays_ms),
            requests=share_out(offered, positions, self.scenario.traffic),
            offered=float(offered.sum()),
        )
